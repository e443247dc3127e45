"""The stages of a local search that the user has left to us. Workers import this module.

Far from the data, the first steps of an optimiser throw parameters onto plateaus: a rate becomes so
fast or so slow that nothing depends on it, and no gradient leads back. A *guided* stage prevents
that. It minimises f + strength * P for falling strengths, where the penalty P is least at an anchor
well inside the bounds, so a parameter leaves the anchor only as far as the data demand. With u for
a parameter's place in its range, from 0 to 1, and a for the anchor's,

    barrier:   P = -2 sum [a log(u / a) + (1 - a) log((1 - u) / (1 - a))]
    proximal:  P = 4 sum (u - a)^2,

which have the same curvature at the centre. The barrier is that of interior-point methods (Fiacco
and McCormick 1968) if a = 1/2. The *descent* that follows ends as soon as its progress is too slow
to matter, since most iterations of a full run change the value by less than a plateau's width.
Both integrate with rough tolerances, which take half the time or less.
"""

import copy
import itertools
import math
import time
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.errors import SimulationError
from sensifit.fitting.default_scheme import default_scheme
from sensifit.fitting.hierarchical.inner_problem import InnerProblem, Reduced, first_stage
from sensifit.fitting.space import Space
from sensifit.matrices import DiagonalMatrix
from sensifit.objective import (
    BaseObjective,
    Penalised,
    ProximalPenalty,
    StructuredEvaluation,
    StructuredObjective,
)
from sensifit.optimize import TrustRegion
from sensifit.optimize.evaluator import StopByValue
from sensifit.optimize.solver import BaseSolver, LocalResult, Status, joined
from sensifit.problem import Problem

#: The first strength for a start that is far away, for each measurement per parameter.
FULL_STRENGTH = 10.0
_WEAKENING, _WEAKEST, _MOST_STRENGTHS = 5.0, 0.05, 8
# As in interior-point methods, each strength is kept only until two steps gain a share of it.
_STEPS_PER_STRENGTH, _GAIN_PER_STRENGTH = 2, 0.3
# Short first steps keep a parameter from being thrown across its range on a poor model's word.
_GUIDED = TrustRegion(
    max_iterations=15, value_tolerance=1e-5, coarse_first=False, initial_radius=0.3
)
_LEADING = replace(_GUIDED, max_iterations=100, value_tolerance=1e-4)
# A start that is still fast after this many iterations is far from the end of a long valley.
_DESCENT = TrustRegion(max_iterations=300, coarse_first=False)
# The guided stage and most descents need no more accuracy than this.
_ROUGH_RTOL = 1e-4
# A descent has converged once a step promises about this much, if the noise levels suit the data.
_NEGLIGIBLE, _FEW_MEASUREMENTS = 1e-3, 50
# Below this mean squared residual they do not, and changes that look negligible are not.
_LEAST_MISFIT = 0.1
# Limits on the steps between two measurements. One suits if half of the probes need under half.
_STEP_LIMITS, _PROBES = (600, 3000), 8
# How far inside its range a parameter is put before a barrier acts on it.
_MARGIN = 0.01


class Patience(NamedTuple):
    """A descent has slowed once this many accepted steps have gained less than this together."""

    steps: int = 10
    gain: float = 0.05
    #: It is also given up if `_HORIZON` times that gain would not bring it below this value.
    rival: float = math.inf


_HORIZON = 20
_FEWEST_ITERATIONS = 3


class Barrier(StructuredObjective):
    """The barrier of the module's description. It leaves out parameters with an infinite bound."""

    may_have_kinks = False

    def __init__(self, space: Space, anchor: FloatArray, strength: float) -> None:
        self._space, self._weights = space, 2 * strength * space.is_bounded
        self._anchor = space.places(anchor).clip(_MARGIN, 1 - _MARGIN)

    def value(self, x: FloatArray) -> float:
        return self.evaluate_structured(x).value

    def evaluate_structured(
        self, x: FloatArray, hessian: str | None = None
    ) -> StructuredEvaluation:
        u, a = self._space.places(x).clip(1e-14, 1 - 1e-14), self._anchor
        rates = self._space.place_derivatives(x)
        value = -self._weights @ (a * np.log(u / a) + (1 - a) * np.log((1 - u) / (1 - a)))
        gradient = self._weights * ((1 - a) / (1 - u) - a / u) * rates
        diagonal = self._weights * (a / u**2 + (1 - a) / (1 - u) ** 2) * rates**2
        matrix = None if hessian is None else DiagonalMatrix(diagonal)
        return StructuredEvaluation(float(value), gradient, matrix)


class Stages:
    """What the local searches on one problem share."""

    def __init__(
        self, problem: Problem, space: Space, inner: InnerProblem | None, *, is_hierarchical: bool
    ) -> None:
        """`inner` gives start values in closed form, and a stage if `is_hierarchical`."""
        self.problem, self.space, self.inner = problem, space, inner
        self.is_hierarchical, self.scheme = is_hierarchical, default_scheme(problem)
        self.loose = problem.coarser or problem
        self.rough = problem.tightened(min(problem.options["rtol"] / _ROUGH_RTOL, 1))
        self.measurements_per_parameter = problem.n_measurements / len(problem.lower)

    def impatient(self) -> "Stages":
        """With integrations that fail once they take far more steps than is usual for the problem.

        A few wild points, where the solution oscillates fast, can cost more than all the others.
        """
        random = np.random.default_rng(0)
        probes = [self.space.towards_centre(self.space.drawn(random), 0.5) for _ in range(_PROBES)]
        for limit in _STEP_LIMITS:
            strict = self.loose.with_fewer_steps(limit // 2)
            finite = (x for x in probes if math.isfinite(strict.value(x)))
            if len(list(itertools.islice(finite, _PROBES // 2))) == _PROBES // 2:
                limited = copy.copy(self)
                limited.loose = self.loose.with_fewer_steps(limit)
                limited.rough = self.rough.with_fewer_steps(limit)
                return limited
        return self


@dataclass
class Course:
    """One local search. Each stage takes up the point `x` where the one before it has left it."""

    stages: Stages
    x: FloatArray
    max_seconds: float
    max_evaluations: float = math.inf
    trace: bool = False

    def __post_init__(self) -> None:
        self._deadline = time.monotonic() + self.max_seconds
        #: The last stage's result, with the work of all.
        self.result = LocalResult(self.x, math.inf, self.x, Status.FAILED, "", 0, 0, 0)

    @property
    def seconds_left(self) -> float:
        return max(self._deadline - time.monotonic(), 0)

    @property
    def is_spent(self) -> bool:
        """Whether too little time or too few evaluations are left for another stage."""
        return not self.seconds_left or self._iterations(_FEWEST_ITERATIONS, 1) < _FEWEST_ITERATIONS

    def count_values(self, count: int) -> None:
        self.result = replace(self.result, n_values=self.result.n_values + count)

    def value(self, x: FloatArray) -> float:
        self.count_values(1)
        return self.stages.rough.value(x)

    def patient_value(self, x: FloatArray) -> float:
        """With as many steps as the problem allows."""
        self.count_values(1)
        problem = self.stages.problem
        return (problem.coarser or problem).value(x)

    def fit_inner_parameters(self) -> None:
        """Gives scales, offsets and sigmas their best values for the other parameters."""
        if inner := self.stages.inner:
            reduced, outer = Reduced(self.stages.rough, inner), self.x[inner.outer]
            self.count_values(1)
            if math.isfinite(reduced.value(outer)):
                self.x = reduced.completed(outer)

    def misfit(self) -> float:
        """The mean squared residual in noise levels, or 1 if it cannot be computed."""
        self.count_values(1)
        try:
            return float(np.mean(self.stages.rough.weighted_residuals(self.x) ** 2))
        except SimulationError:
            return 1

    def guide(self, anchor: FloatArray, strength: float, *, by_barrier: bool) -> None:
        """`strength` is the first one, for each measurement per parameter."""
        space, rough = self.stages.space, self.stages.rough
        if by_barrier:
            self.x = space.inside(self.x, _MARGIN)
        strength *= self.stages.measurements_per_parameter
        weakest = max(_WEAKEST, strength / _WEAKENING**_MOST_STRENGTHS)
        while strength > weakest and self.seconds_left:
            penalty: BaseObjective = (
                Barrier(space, anchor, strength)
                if by_barrier
                else ProximalPenalty(
                    space.coordinates, space.derivatives, space.coordinates(anchor), 8 * strength
                )
            )
            found = self._limited(_GUIDED, 0.5).minimize(
                Penalised(rough, penalty),
                self.x,
                max_seconds=self.seconds_left,
                should_stop=has_slowed(
                    Patience(_STEPS_PER_STRENGTH, _GAIN_PER_STRENGTH * strength)
                ),
            )
            if trace := found.trace:  # it shows the problem's own values
                shares = np.array([penalty.value(x) for x in trace["x"]])
                own = {name: trace[name] - shares for name in ("value", "trial_value")}
                found = replace(found, trace=trace | own)
            self.take_up(replace(found, value=found.value - penalty.value(found.x)))
            if not math.isfinite(found.value):
                return
            strength /= _WEAKENING

    def lead(self) -> None:
        """The first stage of a hierarchical search, if the search is one."""
        stages, before = self.stages, self.x
        if stages.inner and stages.is_hierarchical and not self._is_out_of_time():
            reduced, outer = Reduced(stages.rough, stages.inner), before[stages.inner.outer]
            solver = self._limited(_LEADING, 0.5)
            self.take_up(first_stage(solver, reduced, outer, self.seconds_left))
            if not math.isfinite(self.result.value):
                self.x = before

    def descend_roughly(self, rival: float = math.inf) -> None:
        """With the rough tolerances, and on with tighter ones if the rough ones prove to matter."""
        stages, patience = self.stages, Patience(rival=rival)
        # The value of a good fit is of the order of the number of measurements.
        tolerance = _NEGLIGIBLE / max(stages.problem.n_measurements, _FEW_MEASUREMENTS)
        radius = (_GUIDED if self.result.n_gradients else _DESCENT).initial_radius
        solver = replace(_DESCENT, value_tolerance=tolerance, initial_radius=radius)
        self.descend(stages.rough, solver, patience)
        if self.result.status == Status.FAILED or self.is_spent:
            return
        self.count_values(1)
        error = abs(stages.loose.value(self.x) - self.result.value)
        if (misfit := self.misfit()) < _LEAST_MISFIT:
            solver = replace(solver, value_tolerance=_DESCENT.value_tolerance)
            patience = patience._replace(gain=patience.gain * misfit)
        elif not patience.gain < error < math.inf or self.result.value - _HORIZON * error > rival:
            return
        before = self.result
        self.descend(stages.loose, replace(solver, initial_radius=0.1), patience)
        if math.isinf(self.result.value):  # its derivatives need too many steps
            self.result = replace(self.result, value=before.value, status=Status.SLOWED, message="")

    def descend(self, objective: BaseObjective, solver: TrustRegion, patience: Patience) -> None:
        if self._is_out_of_time():
            return
        if objective.may_have_kinks:  # progress pauses at a kink, until the solver follows it
            patience = Patience(5 * patience.steps, patience.gain / 100, patience.rival)
        found = self._limited(solver, 1).minimize(
            objective, self.x, max_seconds=self.seconds_left, should_stop=has_slowed(patience)
        )
        is_slowed = found.status == Status.STOPPED
        self.take_up(replace(found, status=Status.SLOWED) if is_slowed else found)

    def run(self, solver: BaseSolver) -> None:
        """Any solver, with nothing changed but for what the limit on evaluations demands."""
        if effort := solver.effort:
            limit = self._iterations(effort.max_iterations, 1)
            solver = solver.with_effort(effort._replace(max_iterations=limit))
        self.take_up(solver.minimize(self.stages.problem, self.x, max_seconds=self.seconds_left))

    def take_up(self, found: LocalResult) -> None:
        self.result, self.x = joined(self.result, found), found.x

    def _is_out_of_time(self) -> bool:
        """Whether the time is up and a stage has given a result. That result then says so."""
        if self.seconds_left or not math.isfinite(self.result.value):
            return False
        is_current = self.result.x is self.x
        self.result = replace(self.result, status=Status.MAX_SECONDS)
        return is_current

    def _limited(self, solver: TrustRegion, share: float) -> TrustRegion:
        limit = self._iterations(solver.max_iterations, share)
        return replace(solver, hessian=self.stages.scheme, max_iterations=limit, trace=self.trace)

    def _iterations(self, wanted: int, share: float) -> int:
        """Within a share of the evaluations. An iteration takes one or two."""
        left = share * self.max_evaluations - self.result.n_values - self.result.n_gradients
        return int(max(min(wanted, left / 2 - 2), 0))


def has_slowed(patience: Patience) -> StopByValue:
    values: list[float] = []

    def judge(value: float) -> bool:
        values.append(value)
        if len(values) <= patience.steps:
            return False
        gain = values[-patience.steps - 1] - value
        # A value rises only where the tolerances have changed.
        return 0 <= gain < patience.gain or value - _HORIZON * abs(gain) > patience.rival

    return StopByValue(judge)
