"""The objective with one parameter held fixed, as the optimiser sees it."""

from typing import NoReturn

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.errors import InputError
from sensifit.optimize.objective import Objective
from sensifit.problem import Evaluation


class Section:
    is_least_squares = False

    def __init__(
        self, objective: Objective, k: int, start: FloatArray, known: Evaluation | None = None
    ) -> None:
        """`known` is the evaluation at `start`, if there is one already."""
        self._objective = objective
        self._others = np.arange(len(start)) != k
        self._block = np.ix_(self._others, self._others)
        self._known = known
        self.start = start[self._others]
        self.lower, self.upper = objective.lower[self._others], objective.upper[self._others]
        #: The point of the lowest evaluation so far, in all parameters, and that evaluation.
        self.best_x, self.best = start, known

    def value(self, others: FloatArray) -> float:
        return self._objective.value(self._whole(others))

    def evaluate(self, others: FloatArray, hessian: str | None = None) -> Evaluation:
        # The optimiser's first point is the start, moved off the bounds by a negligible amount.
        whole, self._known = self._known, None
        if whole is None:
            x = self._whole(others)
            found = self._objective.evaluate(x, hessian)
            whole = Evaluation(found.value, found.gradient, found.hessian, found.failure)
            if self.best is None or whole.value < self.best.value:
                self.best_x, self.best = x, whole
        matrix = None if whole.hessian is None else whole.hessian[self._block]
        return Evaluation(whole.value, whole.gradient[self._others], matrix, whole.failure)

    def residuals(self, others: FloatArray) -> NoReturn:
        raise InputError("Profiles cannot use a Hessian scheme that needs residuals.")

    def hessian_vector_product(self, others: FloatArray, vector: FloatArray) -> FloatArray:
        direction = np.zeros(len(self._others))
        direction[self._others] = vector
        return self._objective.hessian_vector_product(self._whole(others), direction)[self._others]

    def _whole(self, others: FloatArray) -> FloatArray:
        x = self.best_x.copy()
        x[self._others] = others
        return x
