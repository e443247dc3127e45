"""Local runs in units in which every parameter is of ordinary size.

A first radius of 1, a first secant matrix of 1 and the tolerance on the gradient all assume that a
change of about 1 matters. For a linear parameter of 1e12 the solver would stop at once, and for one
of 1e-15 it would never take a step that small. So it works on z = x / units. The units are powers
of two, which makes the conversion exact, and 1 for parameters of ordinary size.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.matrices import dense, scaled
from sensifit.objective import BaseObjective, Evaluation, StructuredEvaluation, StructuredObjective
from sensifit.optimize.evaluator import Point, StopByValue, checked_start
from sensifit.optimize.solver import LocalResult


class Rescaled(StructuredObjective):
    """An objective as a function of z."""

    def __init__(self, objective: BaseObjective, units: FloatArray) -> None:
        self._objective, self._units = objective, units
        self.lower, self.upper = objective.lower / units, objective.upper / units
        self.is_least_squares = objective.is_least_squares
        self.may_have_kinks = objective.may_have_kinks
        self.value_comes_first = objective.value_comes_first
        self.coarser = objective.coarser and Rescaled(objective.coarser, units)

    def value(self, z: FloatArray) -> float:
        return self._objective.value(z * self._units)

    def evaluate_structured(
        self, z: FloatArray, hessian: str | None = None
    ) -> StructuredEvaluation:
        units = self._units
        found = self._objective.evaluate_structured(z * units, hessian)
        matrix = None if found.hessian is None else scaled(found.hessian, units)
        return StructuredEvaluation(found.value, found.gradient * units, matrix, found.failure)

    def residuals(self, z: FloatArray) -> Evaluation:
        units = self._units
        found = self._objective.residuals(z * units)
        jacobian = None if found.jacobian is None else found.jacobian * units
        return replace(found, gradient=found.gradient * units, jacobian=jacobian)

    def hessian_vector_product(self, z: FloatArray, v: FloatArray) -> FloatArray:
        units = self._units
        return units * self._objective.hessian_vector_product(z * units, v * units)


class InUnits:
    """One run's objective and start as its solver sees them, and the way back to `x`."""

    def __init__(self, objective: BaseObjective, x0: FloatArray, *, rescale: bool = True) -> None:
        self.objective, self.start = objective, checked_start(objective, x0)
        self._units: FloatArray | None = None
        # The start as given, since the margin by which it leaves a bound is no sign of a size.
        given = objective.as_x(x0)
        if rescale and ((sizes := objective.typical_sizes(given)) != 1).any():
            units = self._units = np.exp2(np.log2(sizes).round())
            self.objective = Rescaled(objective, units)
            self.start = checked_start(self.objective, given / units)

    def watcher(self, watch: Callable[[Point], bool] | None) -> Callable[[Point], bool] | None:
        """A function of points in z, for the caller's function of points in `x`."""
        if watch is None or isinstance(watch, StopByValue):
            return watch
        return lambda point: watch(self._as_callers(point))

    def _as_callers(self, point: Point) -> Point:
        units, hessian = self._units, dense(point.hessian)
        if units is None:
            return point if hessian is point.hessian else point._replace(hessian=hessian)
        return point._replace(
            x=point.x * units,
            gradient=point.gradient / units,
            hessian=hessian / units / units[:, None] if hessian.size else hessian,
            jacobian=point.jacobian / units if point.jacobian.size else point.jacobian,
        )

    def restored(self, found: LocalResult) -> LocalResult:
        if self._units is None:
            return found
        trace = found.trace and found.trace | {"x": found.trace["x"] * self._units}
        x, gradient = found.x * self._units, found.gradient / self._units
        return replace(found, x=x, gradient=gradient, trace=trace)
