"""Objectives with one more coordinate, or with a function of the parameters tied to a value."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.objective import BaseObjective, Evaluation
from sensifit.objective.transforms import QuadraticPenalty
from sensifit.uncertainty.profiles.node import Box


class Extended(BaseObjective):
    """An objective with a last coordinate on which it does not depend."""

    def __init__(self, objective: BaseObjective, lower: float, upper: float) -> None:
        self._objective = objective
        self.lower = np.append(objective.lower, lower)
        self.upper = np.append(objective.upper, upper)
        self.scales = (*objective.scales, "lin")
        self.is_least_squares = objective.is_least_squares
        self.may_have_kinks = objective.may_have_kinks
        self.coarser = objective.coarser and Extended(objective.coarser, lower, upper)

    def box(self, box: Box, unit: float, *, is_linear: bool) -> Box:
        """The objective's own `box`, with the last coordinate."""
        units = np.append(box.least_units, unit)
        kinds = np.append(box.is_linear, is_linear), np.append(box.is_logarithm, False)
        return Box(self.lower, self.upper, units, *kinds, np.append(box.middle, 0))

    def typical_sizes(self, x: FloatArray) -> FloatArray:
        return np.append(self._objective.typical_sizes(x[:-1]), 1)

    def value(self, x: FloatArray) -> float:
        return self._objective.value(x[:-1])

    def evaluate(self, x: FloatArray, hessian: str | None = None) -> Evaluation:
        return _padded(self._objective.evaluate(x[:-1], hessian))

    def residuals(self, x: FloatArray) -> Evaluation:
        return _padded(self._objective.residuals(x[:-1]))


def _padded(found: Evaluation) -> Evaluation:
    hessian = None if found.hessian is None else np.pad(found.hessian, (0, 1))
    jacobian = None if found.jacobian is None else np.pad(found.jacobian, ((0, 0), (0, 1)))
    gradient = np.append(found.gradient, 0)
    return Evaluation(found.value, gradient, hessian, found.failure, found.residuals, jacobian)


@dataclass
class SquaredResidual(QuadraticPenalty):
    """r^2 / 2 for a function that gives r and its gradient."""

    residual: Callable[[FloatArray], tuple[float, FloatArray]]

    def linearise(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        value, gradient = self.residual(x)
        return np.array([value]), gradient[None]
