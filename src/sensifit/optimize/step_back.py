"""What to do with a step that leaves the bounds.

It is replaced by whichever of these candidates has the lowest model value:

- the constrained Cauchy step, the minimiser along the negative scaled gradient, which is always
  a candidate because the proof of convergence rests on it;
- the step truncated at the first bound;
- the step reflected: at each bound the offending component changes sign, and the path is followed
  to the model's first minimum;
- the step projected: only the offending components are shortened.

Candidates stay within the trust region and go at most the share max(0.95, 1 - optimality) of the
way to a bound. That keeps iterates interior, and tends to 1 so that convergence stays fast.

Coleman and Li (1996), SIAM J. Optim. 6, 418-445.
Fröhlich and Sorger (2022), PLoS Comput. Biol. 18, e1010322, for multiple reflections.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple, Protocol

from sensifit.arrays import FloatArray
from sensifit.optimize import _steps
from sensifit.optimize.model import ScaledModel

_MIN_REACH = 0.95
# A path between two close bounds could otherwise bounce almost for ever.
_MANY_REFLECTIONS = 100


class StepKind(IntEnum):
    """How a step was brought within the bounds.

    INSIDE needed no change, TRUNCATED is cut off at the first bound, REFLECTED goes on from
    there, PROJECTED has only its offending components shortened, and CAUCHY follows the scaled
    gradient.

    Example:
        >>> from sensifit.optimize import StepKind
        >>> StepKind(2).name
        'REFLECTED'
    """

    # In the order of `StepKind` in csrc/trust_region/steps.h.
    INSIDE = 0
    TRUNCATED = 1
    REFLECTED = 2
    PROJECTED = 3
    CAUCHY = 4


class Step(NamedTuple):
    """A step within the bounds.

    Attributes:
        scaled: The step in the scaled variables.
        kind: A `StepKind`.
        reflections: How often it was reflected at a bound.

    Example:
        >>> from sensifit.optimize import Step, StepKind
        >>> Step(np.array([0.5]), StepKind.INSIDE).reflections
        0
    """

    scaled: FloatArray
    kind: int
    reflections: int = 0


class StepBack(Protocol):
    """A rule that brings steps within the bounds, which `TrustRegion` takes as `step_back=`.

    Example:
        >>> from sensifit.optimize import Step, StepKind
        >>> class Clip:
        ...     def restrict(self, model, step, radius):
        ...         lowest, highest = 0.95 * model.vectors[3:]
        ...         return Step(np.clip(step, lowest, highest), StepKind.PROJECTED)
        >>> clipped = sensifit.fit(problem, starts=[problem.nominal], step_back=Clip(), workers=1)
    """

    def restrict(self, model: ScaledModel, step: FloatArray, radius: float) -> Step:
        """Is called for every step, also for one that is within the bounds.

        Args:
            model: The quadratic model.
            step: The subproblem's solution, which must not be changed in place.
            radius: The radius of the trust region.

        Returns:
            The `Step` to try.
        """


@dataclass(frozen=True)
class BestCandidate:
    """Chooses among the Cauchy step and the candidates that are switched on."""

    truncate: bool = True
    max_reflections: int = 0
    project: bool = False

    def restrict(self, model: ScaledModel, step: FloatArray, radius: float) -> Step:
        step = step.copy()
        kind, reflections = _steps.step_back(
            model.vectors,
            model.curvature,
            step,
            radius,
            max(_MIN_REACH, 1 - model.optimality),
            self.truncate,
            self.project,
            self.max_reflections,
        )
        return Step(step, kind, reflections)


STEP_BACKS: dict[str, StepBack] = {
    "reflect_or_project": BestCandidate(max_reflections=_MANY_REFLECTIONS, project=True),
    "reflect": BestCandidate(max_reflections=_MANY_REFLECTIONS),
    "reflect_once": BestCandidate(max_reflections=1),
    "truncate": BestCandidate(),
    "cauchy": BestCandidate(truncate=False),
}
