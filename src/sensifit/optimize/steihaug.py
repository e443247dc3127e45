"""The subproblem by conjugate gradients, from products with the matrix alone.

Conjugate gradients on M p = -g, started at p = 0, lower the model and lengthen p at every
iteration, and the first iterate is the Cauchy point. So the iteration may stop when it leaves the
trust region or meets a direction of non-positive curvature, and follow that direction to the
boundary. Inside the region it stops at a small residual.

Steihaug (1983), SIAM J. Numer. Anal. 20, 626-637.
"""

import math
from dataclasses import dataclass

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.optimize.model import ScaledModel


@dataclass
class Steihaug:
    """Truncated conjugate gradients."""

    #: The residual at which to stop, relative to the gradient. The usual loose rule,
    #: min(0.5, sqrt|g|), ends before the soft directions of a sloppy model are reached, and the
    #: short steps that result look like convergence.
    tolerance: float = 1e-6
    needs_matrix = False

    def solve(self, model: ScaledModel, radius: float) -> FloatArray:
        step = np.zeros(model.gradient.size)
        residual, direction = model.gradient, -model.gradient
        squared = float(residual @ residual)
        target = self.tolerance**2 * squared
        # n iterations suffice only in exact arithmetic.
        for _ in range(3 * step.size):
            if squared <= target:
                break
            product = model.times(direction)
            curvature = float(direction @ product)
            room = _room_in_ball(step, direction, radius)
            if curvature * room <= squared:
                return step + room * direction
            distance = squared / curvature
            step = step + distance * direction
            residual = residual + distance * product
            previous, squared = squared, float(residual @ residual)
            direction = (squared / previous) * direction - residual
        return step


def _room_in_ball(step: FloatArray, direction: FloatArray, radius: float) -> float:
    """The positive root t of |step + t direction| = radius."""
    a, b = float(direction @ direction), float(step @ direction)
    gap = max(radius * radius - float(step @ step), 0.0)
    root = math.sqrt(b * b + a * gap)
    return gap / (b + root) if b > 0 else (root - b) / a
