"""scipy's bounded solvers as local solvers, for comparison with the trust-region method."""

import math
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.optimize

from sensifit.arrays import FloatArray
from sensifit.objective import FreeParameters, Objective, declared
from sensifit.optimize.arguments import require_count, require_tolerance, unknown_name
from sensifit.optimize.evaluator import (
    RESIDUALS,
    Evaluator,
    Point,
    require_least_squares,
)
from sensifit.optimize.solver import BaseSolver, LocalResult, Status
from sensifit.optimize.units import InUnits

_EPSILON = float(np.finfo(float).eps)


class _OutOfTime(Exception):
    pass


class _Bridge:
    """Shows scipy the parameters that are not fixed by their bounds, and keeps the best point.

    scipy asks for a value and its derivatives in separate calls; they share one evaluation.
    """

    def __init__(
        self, objective: Objective, x0: FloatArray, needs: str | None, max_seconds: float
    ) -> None:
        self.deadline = time.monotonic() + max_seconds
        self._run = InUnits(declared(objective), x0)
        objective, x = self._run.objective, self._run.start
        self.evaluator, self.needs = Evaluator(objective), needs
        self.free = FreeParameters(objective.lower < objective.upper, x)
        self.start, self.lower, self.upper = map(
            self.free.columns, (x, objective.lower, objective.upper)
        )
        self.best = self.latest = self.evaluator.point(x, needs)

    def at(self, free_x: FloatArray) -> Point:
        x = self.free.completed(np.clip(free_x, self.lower, self.upper))
        if not np.array_equal(x, self.latest.x):
            if time.monotonic() >= self.deadline:
                raise _OutOfTime
            self.latest = self.evaluator.point(x, self.needs)
            if self.latest.value < self.best.value:
                self.best = self.latest
        return self.latest

    def run(self, solve: Callable[[], Status]) -> LocalResult:
        message = self.best.failure or ""
        if message:
            status = Status.FAILED
        elif not self.start.size:
            status = Status.GRADIENT
        else:
            try:
                with np.errstate(all="ignore"):
                    status = solve()
            except _OutOfTime:
                status = Status.MAX_SECONDS
            except np.linalg.LinAlgError as error:
                status, message = Status.STALLED, str(error)
        n_gradients = self.evaluator.n_gradients
        found = LocalResult(
            x=self.best.x,
            value=self.best.value,
            gradient=self.best.gradient,
            status=status,
            message=message,
            n_iterations=n_gradients - 1,
            n_values=0,
            n_gradients=n_gradients,
        )
        return self._run.restored(found)


@dataclass(frozen=True)
class LeastSquares(BaseSolver):
    """`scipy.optimize.least_squares` with the method "trf", on the residuals and their Jacobian."""

    #: Relative to the sum of squares, which the residuals of estimated sigmas inflate.
    value_tolerance: float = 1e-10
    step_tolerance: float = 1e-10
    gradient_tolerance: float = 1e-8
    max_iterations: int = 2000

    def __post_init__(self) -> None:
        for name in ("value_tolerance", "step_tolerance", "gradient_tolerance"):
            require_tolerance(name, getattr(self, name))
        require_count("max_iterations", self.max_iterations)

    def check(self, objective: Objective) -> None:
        require_least_squares(
            objective, "The optimizer 'least_squares'", "'trust_region' or 'interior_point'"
        )

    def minimize(
        self, objective: Objective, x0: FloatArray, *, max_seconds: float = math.inf
    ) -> LocalResult:
        self.check(objective)
        bridge = _Bridge(objective, x0, RESIDUALS, max_seconds)
        return bridge.run(lambda: self._solve(bridge))

    def _solve(self, bridge: _Bridge) -> Status:
        def residuals(x: FloatArray) -> FloatArray:
            point = bridge.at(x)
            if point.failure is not None:
                return np.full_like(bridge.best.residuals, math.inf)
            return point.residuals

        found = scipy.optimize.least_squares(
            residuals,
            bridge.start,
            jac=lambda x: bridge.free.columns(bridge.at(x).jacobian),
            bounds=(bridge.lower, bridge.upper),
            method="trf",
            ftol=max(self.value_tolerance, _EPSILON),
            xtol=max(self.step_tolerance, _EPSILON),
            gtol=max(self.gradient_tolerance, _EPSILON),
            max_nfev=self.max_iterations + 1,
        )
        statuses = {0: Status.MAX_ITERATIONS, 1: Status.GRADIENT, 3: Status.STEP}
        return statuses.get(found.status, Status.VALUE)


@dataclass(frozen=True)
class InteriorPoint(BaseSolver):
    """`scipy.optimize.minimize` with the method "trust-constr"."""

    hessian: str = "fisher"
    step_tolerance: float = 1e-8
    gradient_tolerance: float = 1e-8
    max_iterations: int = 2000

    def __post_init__(self) -> None:
        choices = ("bfgs", "fisher", "gauss_newton", "exact")
        if self.hessian not in choices:
            raise unknown_name("Hessian for 'interior_point'", self.hessian, choices)
        require_tolerance("step_tolerance", self.step_tolerance)
        require_tolerance("gradient_tolerance", self.gradient_tolerance)
        require_count("max_iterations", self.max_iterations)

    def minimize(
        self, objective: Objective, x0: FloatArray, *, max_seconds: float = math.inf
    ) -> LocalResult:
        needs = None if self.hessian == "bfgs" else self.hessian
        bridge = _Bridge(objective, x0, needs, max_seconds)
        return bridge.run(lambda: self._solve(bridge))

    def _solve(self, bridge: _Bridge) -> Status:
        # scipy also takes derivatives at rejected points, and a NaN would spoil its BFGS matrix.
        def usable(x: FloatArray) -> Point:
            point = bridge.at(x)
            return point if point.failure is None else bridge.best

        # By default scipy skips updates where the curvature is negative, and then crawls.
        hessian: Any = scipy.optimize.BFGS(exception_strategy="damp_update")
        if self.hessian != "bfgs":
            hessian = lambda x: bridge.free.block(usable(x).hessian)  # noqa: E731
        with warnings.catch_warnings():
            # Advice on linear objectives and on a change of factorisation, once for each step.
            warnings.filterwarnings("ignore", "delta_grad == 0.0|Singular Jacobian matrix")
            found = scipy.optimize.minimize(
                lambda x: bridge.at(x).value,
                bridge.start,
                jac=lambda x: bridge.free.columns(usable(x).gradient),
                hess=hessian,
                bounds=scipy.optimize.Bounds(bridge.lower, bridge.upper, keep_feasible=True),
                method="trust-constr",
                options={
                    "xtol": self.step_tolerance,
                    "gtol": self.gradient_tolerance,
                    "maxiter": self.max_iterations,
                },
            )
        statuses = {0: Status.MAX_ITERATIONS, 1: Status.GRADIENT, 2: Status.STEP}
        return statuses.get(found.status, Status.STALLED)
