"""The two ways to transform an objective: holding parameters fixed, and adding a penalty.

A penalty is an objective itself, but needs no bounds.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sensifit.arrays import FloatArray
from sensifit.matrices import ArrowMatrix, DiagonalMatrix, Matrix, added, dense
from sensifit.objective.protocol import (
    BaseObjective,
    Evaluation,
    StructuredEvaluation,
    StructuredObjective,
)

_NOT_FINITE = "A constraint or penalty is not a finite number there."


class FreeParameters:
    """Converts between arrays over all parameters and arrays over the free ones."""

    def __init__(self, is_free: NDArray[np.bool_], values: FloatArray) -> None:
        """`values` has an entry for every parameter, of which those of the fixed ones count."""
        self.indices, self._values = np.flatnonzero(is_free), values

    def completed(self, free: FloatArray) -> FloatArray:
        """A point, with the fixed values put in."""
        whole = self._values.copy()
        whole[self.indices] = free
        return whole

    def padded(self, free: FloatArray) -> FloatArray:
        """A direction, with zeros for the fixed parameters."""
        whole = np.zeros(len(self._values))
        whole[self.indices] = free
        return whole

    def columns(self, array: FloatArray) -> FloatArray:
        """Of a point, a gradient or a Jacobian. An empty array stays as it is."""
        return array.take(self.indices, axis=-1) if array.size else array

    def block(self, matrix: FloatArray) -> FloatArray:
        """The free rows and columns of a Hessian."""
        return self.columns(matrix)[self.indices]

    def structured_block(self, matrix: Matrix) -> Matrix:
        """The same, which keeps the shape of an arrow."""
        if isinstance(matrix, ArrowMatrix):
            return matrix.restricted(self.indices)
        return self.block(dense(matrix))


class Restricted(StructuredObjective):
    """An objective as a function of its free parameters alone."""

    def __init__(self, objective: BaseObjective, free: FreeParameters) -> None:
        self._objective, self._free = objective, free
        self.lower, self.upper = free.columns(objective.lower), free.columns(objective.upper)
        self.scales = tuple(objective.scales[i] for i in free.indices)
        self.is_least_squares = objective.is_least_squares
        self.may_have_kinks = objective.may_have_kinks
        self.coarser = objective.coarser and Restricted(objective.coarser, free)

    def typical_sizes(self, x: FloatArray) -> FloatArray:
        return self._free.columns(self._objective.typical_sizes(self._free.completed(x)))

    def value(self, x: FloatArray) -> float:
        return self._objective.value(self._free.completed(x))

    def evaluate_structured(
        self, x: FloatArray, hessian: str | None = None
    ) -> StructuredEvaluation:
        free = self._free
        whole = self._objective.evaluate_structured(free.completed(x), hessian)
        matrix = None if whole.hessian is None else free.structured_block(whole.hessian)
        return StructuredEvaluation(
            whole.value, free.columns(whole.gradient), matrix, whole.failure
        )

    def residuals(self, x: FloatArray) -> Evaluation:
        free = self._free
        whole = self._objective.residuals(free.completed(x))
        jacobian = None if whole.jacobian is None else free.columns(whole.jacobian)
        return replace(
            whole, gradient=free.columns(whole.gradient), hessian=None, jacobian=jacobian
        )

    def hessian_vector_product(self, x: FloatArray, v: FloatArray) -> FloatArray:
        free = self._free
        product = self._objective.hessian_vector_product(free.completed(x), free.padded(v))
        return free.columns(product)


class Penalised(StructuredObjective):
    """The sum of an objective and a penalty. It can do what both of them can."""

    def __init__(self, objective: BaseObjective, penalty: BaseObjective) -> None:
        self._objective, self._penalty = objective, penalty
        self.lower, self.upper, self.scales = objective.lower, objective.upper, objective.scales
        self.is_least_squares = objective.is_least_squares and penalty.is_least_squares
        self.may_have_kinks = objective.may_have_kinks or penalty.may_have_kinks
        self.coarser = objective.coarser and Penalised(objective.coarser, penalty)

    def typical_sizes(self, x: FloatArray) -> FloatArray:
        return self._objective.typical_sizes(x)

    def value(self, x: FloatArray) -> float:
        return self._objective.value(x) + self._penalty.value(x)

    def evaluate_structured(
        self, x: FloatArray, hessian: str | None = None
    ) -> StructuredEvaluation:
        a = self._objective.evaluate_structured(x, hessian)
        b = self._penalty.evaluate_structured(x, hessian)
        matrix = None if a.hessian is None or b.hessian is None else added(a.hessian, b.hessian)
        return StructuredEvaluation(
            a.value + b.value, a.gradient + b.gradient, matrix, a.failure or b.failure
        )

    def residuals(self, x: FloatArray) -> Evaluation:
        a, b = self._objective.residuals(x), self._penalty.residuals(x)
        residuals, jacobian = (
            None if upper is None or lower is None else np.concatenate([upper, lower])
            for upper, lower in ((a.residuals, b.residuals), (a.jacobian, b.jacobian))
        )
        failure = a.failure or b.failure
        return Evaluation(
            a.value + b.value, a.gradient + b.gradient, None, failure, residuals, jacobian
        )

    def hessian_vector_product(self, x: FloatArray, v: FloatArray) -> FloatArray:
        product = self._objective.hessian_vector_product(x, v)
        return product + self._penalty.hessian_vector_product(x, v)


class QuadraticPenalty(BaseObjective):
    """|r|^2 / 2. Its matrix is always J^T J, which leaves out the second derivatives of r."""

    is_least_squares, may_have_kinks = True, False

    @abstractmethod
    def linearise(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The residuals r and their Jacobian J."""

    def value(self, x: FloatArray) -> float:
        return self.evaluate_structured(x).value

    def evaluate(self, x: FloatArray, hessian: str | None = None) -> Evaluation:
        r, jacobian = self.linearise(x)
        if not (np.isfinite(r).all() and np.isfinite(jacobian).all()):
            return Evaluation.failed(_NOT_FINITE, len(x), hessian)
        matrix = None if hessian is None else jacobian.T @ jacobian
        return Evaluation(float(r @ r) / 2, r @ jacobian, matrix, None, r, jacobian)

    def residuals(self, x: FloatArray) -> Evaluation:
        return self.evaluate(x)

    def hessian_vector_product(self, x: FloatArray, v: FloatArray) -> FloatArray:
        jacobian = self.linearise(x)[1]
        return (jacobian @ v) @ jacobian


@dataclass
class ProximalPenalty(QuadraticPenalty):
    """strength |coordinates(x) - target|^2 / 2, which draws a point towards a target.

    A local optimum often has parameters that have run off to where they no longer matter: a rate so
    fast, or a constant so large, that the gradient cannot tell that coming back would pay. The
    penalty moves exactly those, and each only until it matters again, while the parameters that the
    data determine stay. A local search from there often finds a better optimum, where one from a
    mere combination of the two points returns to the same or loses all that was fitted.
    """

    #: Changes each parameter on its own so that distances are comparable; and its derivatives.
    coordinates: Callable[[FloatArray], FloatArray]
    derivatives: Callable[[FloatArray], FloatArray]
    target: FloatArray
    strength: float

    def linearise(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        r, derivatives = self._residuals_and_derivatives(x)
        return r, np.diag(derivatives)

    def evaluate_structured(
        self, x: FloatArray, hessian: str | None = None
    ) -> StructuredEvaluation:
        r, derivatives = self._residuals_and_derivatives(x)
        if not np.isfinite(r + derivatives).all():
            return StructuredEvaluation(np.inf, np.full(len(x), np.nan), None, _NOT_FINITE)
        matrix = None if hessian is None else DiagonalMatrix(derivatives**2)
        return StructuredEvaluation(float(r @ r) / 2, r * derivatives, matrix)

    def _residuals_and_derivatives(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        weight = np.sqrt(self.strength)
        return weight * (self.coordinates(x) - self.target), weight * self.derivatives(x)
