"""Matrices that the objective supplies at each point.

For a value |r|^2 / 2 the Gauss-Newton matrix is J^T J with J = dr/dx. It lacks the term
sum r_i r_i'' of the Hessian, so it is positive semi-definite and exact for zero residuals.
"""

from dataclasses import dataclass

from sensifit.arrays import FloatArray
from sensifit.optimize.evaluator import Point
from sensifit.optimize.schemes.protocol import Transition


@dataclass
class Pointwise:
    """Uses the matrix of the method `needs` as it is."""

    needs: str

    def start(self, point: Point) -> FloatArray:
        return point.hessian

    def update(self, transition: Transition) -> FloatArray:
        return transition.new.hessian
