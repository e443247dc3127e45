"""The objective plus a spring that pulls a point towards a target.

A local optimum often has parameters that have run off to where they no longer matter: a rate so
fast, or a constant so large, that the gradient cannot tell that coming back would pay. The spring
moves exactly those, and each only until it matters again, while the parameters that the data
determine stay. A local search from there often finds a better optimum, where one from a mere
combination of the two points returns to the same or loses all that was fitted.
"""

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.fitting.scatter_search.space import Space
from sensifit.optimize.objective import MatrixOnly, Objective
from sensifit.problem import Evaluation


class Pulled(MatrixOnly):
    def __init__(
        self, objective: Objective, space: Space, target: FloatArray, strength: float
    ) -> None:
        """`target` is in the space's coordinates."""
        self._objective, self._space, self._target, self._strength = (
            objective,
            space,
            target,
            strength,
        )
        self.lower, self.upper = objective.lower, objective.upper
        self.is_least_squares = objective.is_least_squares

    def value(self, x: FloatArray) -> float:
        stretch = self._space.coordinates(x) - self._target
        return self._objective.value(x) + self._strength * float(stretch @ stretch) / 2

    def evaluate(self, x: FloatArray, hessian: str | None = None) -> Evaluation:
        found = self._objective.evaluate(x, hessian)
        stretch, slopes = self._space.coordinates(x) - self._target, self._space.slopes(x)
        return Evaluation(
            found.value + self._strength * float(stretch @ stretch) / 2,
            found.gradient + self._strength * stretch * slopes,
            None if found.hessian is None else found.hessian + np.diag(self._strength * slopes**2),
            found.failure,
        )
