"""When a trust-region run has converged.

A small change is no proof of convergence: it also comes from a radius that is still growing, from
a step cut short by a bound, or from a radius that collapsed on a noisy objective. The tests here
tell these apart.
"""

from dataclasses import dataclass
from typing import NamedTuple

from sensifit.arrays import FloatArray
from sensifit.optimize.model import ScaledModel
from sensifit.optimize.solver import Status
from sensifit.optimize.step_back import Step

# Relative to 1 + |value|: a change that no error of integration or rounding should explain.
_CLEAR_CHANGE = 1e-5
# Below this radius the squares of a step's components approach underflow.
_MIN_RADIUS = 1e-100
_NEGATIVE_CURVATURE = 1e-10


class Trial(NamedTuple):
    """A step and what came of it."""

    model: ScaledModel
    #: The subproblem's solution, before the step-back.
    proposal: FloatArray
    step: Step
    x: FloatArray
    radius: float
    length: float
    predicted: float
    actual: float

    @property
    def ratio(self) -> float:
        return self.actual / self.predicted if self.predicted > 0 else 0.0


def clear_change(value: float) -> float:
    return _CLEAR_CHANGE * (1 + abs(value))


@dataclass(frozen=True)
class StoppingRules:
    value: float
    step: float
    gradient: float
    max_iterations: int

    def is_stationary(self, model: ScaledModel) -> bool:
        """Whether the gradient vanishes, other than at a saddle that the model can see."""
        if model.optimality > self.gradient:
            return False
        lowest, highest = model.eigenvalue_range()
        return not lowest < -_NEGATIVE_CURVATURE * abs(highest)

    def verdict(self, trial: Trial, value: float, next_radius: float) -> Status | None:
        """The reason to stop after this trial, if there is one."""
        if next_radius > trial.radius:
            return None
        negligible = self.value * (1 + abs(value))
        if (
            trial.predicted <= negligible
            and trial.actual <= negligible
            and trial.model.measure(trial.proposal)[0] <= negligible
        ):
            status = Status.VALUE
        elif next_radius < _MIN_RADIUS or self._is_short(trial):
            status = Status.STEP
        else:
            return None
        # If a collapsed radius is all that holds the step back, this is no optimum.
        if trial.model.gradient_gain(1.0) > max(clear_change(value), 100 * negligible):
            return Status.STALLED
        return status

    def _is_short(self, trial: Trial) -> bool:
        # Unlike array operations, this usually ends at the first parameter.
        scale, tolerance = trial.model.scale, self.step
        return all(
            abs(scale[i] * trial.proposal[i]) <= tolerance * (tolerance + abs(trial.x[i]))
            for i in range(trial.x.size)
        )
