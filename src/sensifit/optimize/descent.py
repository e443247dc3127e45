"""One run of the trust-region reflective method.

Each iteration minimises the scaled quadratic model (model.py) within a radius (subproblem.py),
brings that step within the bounds (step_back.py) and tries it. A step that lowers the value is
accepted. With ratio = actual / predicted decrease, the radius

    shrinks to min(radius, |step|) / 4   if ratio < 1/4 or the evaluation failed,
    doubles                              if ratio > 3/4 and |step| > 0.9 radius.

A run may begin on a coarser copy of the objective. It changes to the objective itself when steps
promise too little to be told from the copy's noise, and only there can it converge.

Coleman and Li (1996), SIAM J. Optim. 6, 418-445.
Fröhlich and Sorger (2022), PLoS Comput. Biol. 18, e1010322.
"""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.errors import InputError, SimulationError
from sensifit.matrices import ArrowMatrix, DiagonalMatrix, LowRankUpdate
from sensifit.objective import BaseObjective
from sensifit.optimize.evaluator import Evaluator, Point
from sensifit.optimize.model import ScaledModel
from sensifit.optimize.schemes import Adaptive, Pointwise, Transition
from sensifit.optimize.schemes.secant import BFGS, LimitedMemoryBFGS
from sensifit.optimize.solver import LocalResult, Status
from sensifit.optimize.step_back import Step
from sensifit.optimize.trace import Iteration, to_columns

if TYPE_CHECKING:
    from sensifit.optimize.trust_region import TrustRegion

# Relative to 1 + |value|: a change that no error of integration or rounding should explain.
_CLEAR_CHANGE = 1e-5
# Below this radius the squares of a step's components approach underflow.
_MIN_RADIUS = 1e-100
# An unbounded objective would otherwise double the radius until it overflows.
_MAX_RADIUS = 1e100
# Relative to 1 + |value|.
_COARSE_NOISE = 1e-6
_SENSITIVITIES_PER_ADJOINT = 30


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


def next_radius(trial: Trial) -> float:
    ratio = trial.ratio
    if not ratio >= 0.25:
        return min(trial.radius, trial.length or trial.radius) / 4
    if ratio > 0.75 and trial.length > 0.9 * trial.radius:
        return min(2 * trial.radius, _MAX_RADIUS)
    return trial.radius


class Descent:
    """The state of a run."""

    point: Point
    model: ScaledModel

    def __init__(self, objective: BaseObjective, settings: "TrustRegion") -> None:
        self.objective, self.settings = objective, settings
        self.evaluator = Evaluator((settings.coarse_first and objective.coarser) or objective)
        self.subproblem, self.step_back = settings.new_step_rules()
        #: Whether the objective's Hessian-vector products take the place of a scheme.
        self.matrix_free = settings.hessian == "exact" and not self.subproblem.needs_matrix
        self.lower = np.ascontiguousarray(objective.lower, dtype=float)
        self.upper = np.ascontiguousarray(objective.upper, dtype=float)
        self.radius = self.initial_radius = settings.initial_radius
        self.n_iterations = 0
        self.steady_iterations = 0
        #: A moving average of the share of steps that were rejected.
        self.rejection_rate = 0.0
        self.is_at_kink = False
        self.iterations: list[Iteration] = []

    @property
    def is_coarse(self) -> bool:
        return self.evaluator.objective is not self.objective

    def run(
        self, start: FloatArray, max_seconds: float, should_stop: Callable[[Point], bool] | None
    ) -> LocalResult:
        deadline = time.monotonic() + max_seconds
        self.scheme = self.settings.new_scheme()
        self.start = start
        self.point = self._evaluate(self.start)
        if self.point.failure is not None and self.is_coarse:
            self.evaluator.objective = self.objective
            if self.evaluator.value(self.start) < math.inf:
                self.point = self._evaluate(self.start)
        if self.point.failure is not None:
            return self._result(Status.FAILED, self.point.failure)
        try:
            # Overflow far from an optimum is expected; the model checks that it is finite.
            with np.errstate(over="ignore", invalid="ignore"):
                self._start_scheme()
                return self._result(self._descend(deadline, should_stop))
        except (FloatingPointError, SimulationError) as error:
            has_point = self.n_iterations and self.point.failure is None
            return self._result(Status.STALLED if has_point else Status.FAILED, str(error))

    def _descend(self, deadline: float, should_stop: Callable[[Point], bool] | None) -> Status:
        while not (is_stationary := self._is_stationary()) or self.is_coarse:
            if is_stationary:
                self._leave_coarse()
                continue
            if self.n_iterations >= self.settings.max_iterations:
                return Status.MAX_ITERATIONS
            if time.monotonic() >= deadline:
                return Status.MAX_SECONDS
            before = self.point
            status = self._iterate()
            if should_stop is not None and self.point is not before and should_stop(self.point):
                return Status.STOPPED
            if status is None:
                continue
            if self.is_coarse:
                self._leave_coarse()
            elif status is Status.STALLED or self.is_at_kink:
                # At a kink, a small step is no evidence of an optimum.
                if not self._follow_kink():
                    return Status.STALLED
            elif not self._restart_scheme():
                return status
        return Status.GRADIENT

    def _iterate(self) -> Status | None:
        old, old_matrix, model, radius = self.point, self.matrix, self.model, self.radius
        proposal = np.ascontiguousarray(self.subproblem.solve(model, radius), dtype=float)
        step = self.step_back.restrict(model, proposal, radius)
        predicted, length = model.measure(step.scaled)
        if not math.isfinite(predicted + length):
            raise FloatingPointError("The quadratic model overflowed.")
        # Rounding may put a step that ends on a bound just beyond it.
        x = np.minimum(np.maximum(old.x + model.scale * step.scaled, self.lower), self.upper)
        value, tried = self._try(x, predicted)
        new = tried if value < old.value else None
        trial = Trial(model, proposal, step, x, radius, length, predicted, old.value - value)

        self.n_iterations += 1
        self.radius = next_radius(trial)
        if self.is_at_kink:  # a poor step improves the matrix, and need hardly shrink the radius
            self.radius = max(self.radius, 0.8 * radius)
        self.steady_iterations = self.steady_iterations + 1 if self.radius == radius else 0
        self.rejection_rate += 0.1 * ((new is None) - self.rejection_rate)
        if new is not None:
            self.point = new
            self._set_matrix(
                self.scheme.update(Transition(old, new, old_matrix, self.steady_iterations))
            )
        elif self.is_at_kink and tried is not None and tried.failure is None:
            self._set_matrix(self.scheme.update(Transition(old, tried, old_matrix, 0)))
        if self.settings.trace:
            updated = new is not None if self.matrix_free else self.matrix is not old_matrix
            self._record(trial, value, new is not None, updated)
        is_in_noise = predicted < _COARSE_NOISE * (1 + abs(old.value)) and self.radius <= radius
        if self.is_coarse and is_in_noise:
            return Status.VALUE
        return self._verdict(trial)

    def _is_stationary(self) -> bool:
        """Whether the gradient vanishes, other than at a saddle that the model can see."""
        is_flat = self.model.optimality <= self.settings.gradient_tolerance
        return is_flat and not self.model.is_at_saddle()

    def _verdict(self, trial: Trial) -> Status | None:
        """The reason to stop after this trial, if there is one.

        A small change is no proof of convergence: it also comes from a radius that is still
        growing, from a step cut short by a bound, or from a radius that collapsed on a noisy
        objective. The tests here tell these apart.
        """
        if self.radius > trial.radius:
            return None
        negligible = self.settings.value_tolerance * (1 + abs(self.point.value))
        if (
            trial.predicted <= negligible
            and trial.actual <= negligible
            and trial.model.measure(trial.proposal)[0] <= negligible
        ):
            status = Status.VALUE
        elif self.radius < _MIN_RADIUS or self._is_short(trial):
            status = Status.STEP
        else:
            return None
        # If a collapsed radius is all that holds the step back, this is no optimum.
        if trial.model.gradient_gain(1.0) > max(clear_change(self.point.value), 100 * negligible):
            return Status.STALLED
        return status

    def _is_short(self, trial: Trial) -> bool:
        # Unlike array operations, this usually ends at the first parameter.
        scale, tolerance = trial.model.scale, self.settings.step_tolerance
        return all(
            abs(scale[i] * trial.proposal[i]) <= tolerance * (tolerance + abs(trial.x[i]))
            for i in range(trial.x.size)
        )

    def _try(self, x: FloatArray, predicted: float) -> tuple[float, Point | None]:
        """The value at `x`, and the point unless the value alone shows that it is no better."""
        current = self.point.value
        # The value alone costs about 10 / (10 + n) of an evaluation with n sensitivities, so asking
        # for it first pays when rejections are more frequent than that. The two values differ by
        # the integration error, which must be small beside the predicted decrease.
        pays = self.rejection_rate * (10 + self._n_sensitivities()) > 10
        if (
            self.settings.screen_steps
            and not self.is_at_kink
            and (pays or self.objective.value_comes_first)
            and predicted > clear_change(current)
            and (value := self.evaluator.value(x)) >= current
        ):
            return value, None
        point = self._evaluate(x)
        return point.value, point

    def _n_sensitivities(self) -> int:
        """How many an experiment integrates, or what an adjoint gradient costs in such."""
        matrix = self.matrix.base if isinstance(self.matrix, LowRankUpdate) else self.matrix
        if isinstance(matrix, ArrowMatrix):
            return matrix.layout.n_columns
        return _SENSITIVITIES_PER_ADJOINT if isinstance(matrix, DiagonalMatrix) else len(self.lower)

    def _evaluate(self, x: FloatArray) -> Point:
        needs = None if self.matrix_free else self.scheme.needs
        return self.evaluator.point(
            x, needs, structured=isinstance(self.scheme, Adaptive | Pointwise)
        )

    def _start_scheme(self) -> None:
        self.value_at_scheme_start = self.point.value
        self.steady_iterations = 0
        self._set_matrix(self.scheme.start(self.point))

    def _leave_coarse(self) -> None:
        """Goes on with the same matrix, or starts again if the copy has misled."""
        self.evaluator.objective = self.objective
        point = self._evaluate(self.point.x)
        if point.failure is None and point.value <= self.evaluator.value(self.start):
            self.point, self.radius = point, max(self.radius, self.initial_radius / 100)
            self._set_matrix(self.matrix)
            return
        self.point, self.radius = self._evaluate(self.start), self.initial_radius
        if self.point.failure is not None:
            raise SimulationError(self.point.failure)
        self.scheme = self.settings.new_scheme()
        self._start_scheme()

    def _restart_scheme(self) -> bool:
        """Puts convergence to the test of a fresh matrix, unless that has just been done."""
        progress = self.value_at_scheme_start - self.point.value
        if not getattr(self.scheme, "has_memory", False):
            return False
        if progress <= clear_change(self.point.value):
            return False
        self.scheme = self.settings.new_scheme()
        if self.scheme.needs is not None:
            point = self._evaluate(self.point.x)
            if point.failure is not None:
                return False
            self.point = point
        self.radius = max(self.radius, self.initial_radius / 100)
        self._start_scheme()
        return True

    def _follow_kink(self) -> bool:
        """Goes on from a stall with BFGS, for as long as that brings progress.

        Laplace noise has kinks, across which every smooth model fails. The jump of the gradient
        over a rejected step teaches BFGS a huge curvature there, so its steps run along the kink
        (Lewis and Overton 2013, Math. Program. 141, 135-163).
        """
        if self.matrix_free or not self.objective.may_have_kinks:
            return False
        progress = self.value_at_scheme_start - self.point.value
        if self.is_at_kink and progress <= clear_change(self.point.value):
            return False
        self.scheme = BFGS() if self.model.structured is None else LimitedMemoryBFGS()
        self.is_at_kink, self.radius = True, self.initial_radius / 100
        self._start_scheme()
        return True

    def _set_matrix(self, matrix: FloatArray) -> None:
        self.matrix, x = matrix, self.point.x
        if self.matrix_free:
            product = partial(self.evaluator.product, x)
            self.model = ScaledModel(self.point, product, self.lower, self.upper)
            return
        if getattr(matrix, "shape", None) != (x.size, x.size):
            raise InputError(
                f"The Hessian scheme {type(self.scheme).__name__} must give an array of shape "
                f"{(x.size, x.size)}, not {np.shape(matrix)}. Does its `needs` name what it uses?"
            )
        self.model = ScaledModel(self.point, matrix, self.lower, self.upper)

    def _record(self, trial: Trial, trial_value: float, accepted: bool, updated: bool) -> None:
        lowest, highest = trial.model.eigenvalue_range()
        self.iterations.append(
            Iteration(
                x=self.point.x,
                value=self.point.value,
                trial_value=trial_value,
                accepted=accepted,
                ratio=trial.ratio,
                radius=trial.radius,
                next_radius=self.radius,
                step_length=trial.length,
                step_kind=int(trial.step.kind),
                reflections=trial.step.reflections,
                matrix_updated=updated,
                optimality=trial.model.optimality,
                min_eigenvalue=lowest,
                max_eigenvalue=highest,
            )
        )

    def _result(self, status: Status, message: str = "") -> LocalResult:
        return LocalResult(
            x=self.point.x,
            value=math.inf if status is Status.FAILED else float(self.point.value),
            gradient=self.point.gradient,
            status=status,
            message=message,
            n_iterations=self.n_iterations,
            n_values=self.evaluator.n_values,
            n_gradients=self.evaluator.n_gradients,
            n_products=self.evaluator.n_products,
            trace=to_columns(self.iterations) if self.iterations else None,
        )
