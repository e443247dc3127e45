"""What a local solver sees of a problem."""

import math
from typing import Final, NamedTuple, NoReturn, Protocol

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.errors import InputError

#: As `needs`: the residuals and their Jacobian, rather than a matrix.
RESIDUALS: Final = "residuals"


class _Evaluated(Protocol):
    @property
    def value(self) -> float: ...
    @property
    def gradient(self) -> FloatArray: ...
    @property
    def failure(self) -> str | None: ...


class _WithHessian(_Evaluated, Protocol):
    @property
    def hessian(self) -> FloatArray | None: ...


class _WithResiduals(_Evaluated, Protocol):
    @property
    def values(self) -> FloatArray: ...
    @property
    def jacobian(self) -> FloatArray: ...


class Objective(Protocol):
    """A function on a box. Where it cannot be evaluated, its value is `inf`.

    `sensifit.Problem` is one. A solver calls only what its settings need. Two more attributes are
    optional: `coarser`, a cheaper and noisier copy or None; and `value_comes_first`, true if
    `evaluate` reuses the work of `value` at the same point.
    """

    @property
    def lower(self) -> FloatArray: ...
    @property
    def upper(self) -> FloatArray: ...
    @property
    def is_least_squares(self) -> bool: ...
    def value(self, x: FloatArray, /) -> float: ...
    def evaluate(self, x: FloatArray, /, hessian: str | None = None) -> _WithHessian: ...
    def residuals(self, x: FloatArray, /) -> _WithResiduals: ...
    def hessian_vector_product(self, x: FloatArray, v: FloatArray, /) -> FloatArray: ...


class MatrixOnly:
    """The rest of `Objective`, for one that has only values, gradients and matrices."""

    def residuals(self, x: FloatArray, /) -> NoReturn:
        raise InputError("Here the Hessian scheme must do without residuals.")

    def hessian_vector_product(self, x: FloatArray, v: FloatArray, /) -> FloatArray:
        raise InputError("Here the Hessian scheme must do without second derivatives.")


_ABSENT: Final[FloatArray] = np.empty(0)


class Point(NamedTuple):
    """The objective and its derivatives at `x`. What was not asked for is an empty array."""

    x: FloatArray
    value: float
    gradient: FloatArray
    hessian: FloatArray = _ABSENT
    residuals: FloatArray = _ABSENT
    jacobian: FloatArray = _ABSENT
    #: Why the objective cannot be evaluated here, or None. If set, `value` is `inf`.
    failure: str | None = None


class Evaluator:
    """Evaluates an objective for one local run, and counts the calls."""

    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        self.n_values = 0
        self.n_gradients = 0
        self.n_products = 0

    def value(self, x: FloatArray) -> float:
        self.n_values += 1
        value = self.objective.value(x)
        return value if math.isfinite(value) else math.inf

    def point(self, x: FloatArray, needs: str | None) -> Point:
        """The value and gradient, with the residuals or the matrix that `needs` names."""
        self.n_gradients += 1
        found: _Evaluated
        if needs == RESIDUALS:
            found = fit = self.objective.residuals(x)
            point = Point(x, fit.value, fit.gradient, _ABSENT, fit.values, fit.jacobian)
        else:
            found = result = self.objective.evaluate(x, hessian=needs)
            hessian = _ABSENT if result.hessian is None else result.hessian
            point = Point(x, result.value, result.gradient, hessian)
        # The sum is finite only if every term is.
        if math.isfinite(point.value + sum(point.gradient.tolist())):
            return point
        failure = found.failure or "The objective or its gradient is not finite."
        return point._replace(value=math.inf, failure=failure)

    def product(self, x: FloatArray, vector: FloatArray) -> FloatArray:
        self.n_products += 1
        return self.objective.hessian_vector_product(x, vector)


def require_least_squares(objective: Objective, user: str, alternatives: str) -> None:
    if not objective.is_least_squares:
        raise InputError(
            f"{user} needs an objective that is a sum of squares, and this one is not "
            f"(Laplace noise, for instance, has no such form). Use {alternatives}."
        )


def checked_start(objective: Objective, x0: FloatArray) -> FloatArray:
    """A copy of `x0`, moved off any bound that it lies on by a negligible amount.

    Interior methods need this, and objectives are often singular exactly on a bound.
    """
    lower, upper = objective.lower, objective.upper
    points = getattr(objective, "points", None)
    x = np.array(x0 if points is None else points.one(x0, "x0"), dtype=float)
    if x.shape != lower.shape:
        raise InputError(f"The start has shape {x.shape}, but there are {lower.size} parameters.")
    outside = ~((lower <= x) & (x <= upper) & np.isfinite(x))
    if outside.any():
        i = int(np.argmax(outside))
        raise InputError(
            f"Entry {i} of the start is {x[i]:g}, outside its bounds [{lower[i]:g}, {upper[i]:g}]."
        )
    margin = 1e-10 * np.minimum(upper - lower, np.where(x == 0, 1.0, np.abs(x)))
    return np.where(x == lower, x + margin, np.where(x == upper, x - margin, x))
