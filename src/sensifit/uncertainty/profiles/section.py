"""The objective with one parameter held fixed, as the optimiser sees it."""

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.optimize.objective import MatrixOnly, Objective
from sensifit.problem import Evaluation


class Section(MatrixOnly):
    def __init__(self, objective: Objective, k: int, start: FloatArray) -> None:
        self._objective, self._whole_start = objective, start
        self._others = np.arange(len(start)) != k
        self._block = np.ix_(self._others, self._others)
        self.is_least_squares = objective.is_least_squares
        self.start = start[self._others]
        self.lower, self.upper = objective.lower[self._others], objective.upper[self._others]

    def value(self, others: FloatArray) -> float:
        return self._objective.value(self.whole(others))

    def evaluate(self, others: FloatArray, hessian: str | None = None) -> Evaluation:
        whole = self._objective.evaluate(self.whole(others), hessian)
        matrix = None if whole.hessian is None else whole.hessian[self._block]
        return Evaluation(whole.value, whole.gradient[self._others], matrix, whole.failure)

    def hessian_vector_product(self, others: FloatArray, vector: FloatArray) -> FloatArray:
        direction = np.zeros(len(self._others))
        direction[self._others] = vector
        return self._objective.hessian_vector_product(self.whole(others), direction)[self._others]

    def whole(self, others: FloatArray) -> FloatArray:
        x = self._whole_start.copy()
        x[self._others] = others
        return x
