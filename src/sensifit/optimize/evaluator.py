"""How a local solver calls its objective: from a checked start, and counting the calls."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Final, NamedTuple, cast

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.errors import InputError
from sensifit.objective import BaseObjective, Evaluation, Objective, StructuredEvaluation

#: As `needs`: the residuals and their Jacobian, rather than a matrix.
RESIDUALS: Final = "residuals"


_ABSENT: Final[FloatArray] = np.empty(0)


class Point(NamedTuple):
    """The objective and its derivatives at `x`. What was not asked for is an empty array.

    Attributes:
        x: The parameters on the estimation scale.
        value: The objective, or `inf` if there is a failure.
        gradient: Its first derivatives.
        hessian: The matrix that the Hessian scheme `needs`.
        residuals: Those of the least-squares form, if the scheme needs "residuals".
        jacobian: Their first derivatives, with a row for each residual.
        failure: Why the objective cannot be evaluated here, or None.

    Example:
        >>> from sensifit.optimize import Point
        >>> Point(np.array([1.0]), 1.0, np.array([2.0])).hessian.size
        0
    """

    x: FloatArray
    value: float
    gradient: FloatArray
    hessian: FloatArray = _ABSENT
    residuals: FloatArray = _ABSENT
    jacobian: FloatArray = _ABSENT
    failure: str | None = None


@dataclass(frozen=True)
class StopByValue:
    """A `should_stop` that looks at no matrix, so that none has to be made dense for it."""

    judge: Callable[[float], bool]

    def __call__(self, point: Point) -> bool:
        return self.judge(point.value)


class Evaluator:
    """Evaluates an objective for one local run, and counts the calls."""

    def __init__(self, objective: BaseObjective) -> None:
        self.objective = objective
        self.n_values = 0
        self.n_gradients = 0
        self.n_products = 0

    def value(self, x: FloatArray) -> float:
        self.n_values += 1
        value = self.objective.value(x)
        return value if math.isfinite(value) else math.inf

    def point(self, x: FloatArray, needs: str | None, *, structured: bool = False) -> Point:
        """The value and gradient, with the residuals or the matrix that `needs` names.

        With `structured`, the point's `hessian` may be a `StructuredMatrix`.
        """
        self.n_gradients += 1
        found: Evaluation | StructuredEvaluation
        if needs == RESIDUALS:
            found = self.objective.residuals(x)
            residuals = _ABSENT if found.residuals is None else found.residuals
            jacobian = _ABSENT if found.jacobian is None else found.jacobian
            point = Point(x, found.value, found.gradient, _ABSENT, residuals, jacobian)
        else:
            objective = self.objective
            found = (objective.evaluate_structured if structured else objective.evaluate)(x, needs)
            hessian = _ABSENT if found.hessian is None else cast(FloatArray, found.hessian)
            point = Point(x, found.value, found.gradient, hessian)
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


def checked_start(objective: BaseObjective, x0: Any) -> FloatArray:
    """A copy of `x0`, moved off any bound that it lies on by a negligible amount.

    Interior methods need this, and objectives are often singular exactly on a bound.
    """
    lower, upper = objective.lower, objective.upper
    x = objective.as_x(x0, "x0")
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
