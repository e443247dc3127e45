"""Holding some parameters fixed."""

import numpy as np
from numpy.typing import NDArray

from sensifit.arrays import FloatArray
from sensifit.objective.protocol import BaseObjective, Evaluation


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


class Restricted(BaseObjective):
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

    def evaluate(self, x: FloatArray, hessian: str | None = None) -> Evaluation:
        return self._cut(self._objective.evaluate(self._free.completed(x), hessian))

    def residuals(self, x: FloatArray) -> Evaluation:
        return self._cut(self._objective.residuals(self._free.completed(x)))

    def hessian_vector_product(self, x: FloatArray, v: FloatArray) -> FloatArray:
        free = self._free
        product = self._objective.hessian_vector_product(free.completed(x), free.padded(v))
        return free.columns(product)

    def _cut(self, whole: Evaluation) -> Evaluation:
        free = self._free
        hessian = None if whole.hessian is None else free.block(whole.hessian)
        jacobian = None if whole.jacobian is None else free.columns(whole.jacobian)
        gradient = free.columns(whole.gradient)
        return Evaluation(whole.value, gradient, hessian, whole.failure, whole.residuals, jacobian)
