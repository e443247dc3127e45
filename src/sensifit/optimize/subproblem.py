"""The trust-region subproblem: minimise g . p + p . M p / 2 subject to |p| <= radius.

p is a global minimiser exactly if, for some shift >= 0,

    (M + shift I) p = -g,     shift (radius - |p|) = 0,     M + shift I is positive semi-definite.

A positive semi-definite M is solved with Cholesky factors, whose accuracy does not depend on the
units of the parameters. Any other is diagonalised. In the hard case, g has no component along the
lowest eigenvector, the shift is minus the lowest eigenvalue, and that eigenvector takes p to the
boundary. structured_step.py solves the same problem for a matrix that is not dense.

Moré and Sorensen (1983), SIAM J. Sci. Stat. Comput. 4, 553-572.
Byrd, Schnabel and Shultz (1988), Math. Program. 40, 247-263.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.optimize import _steps
from sensifit.optimize.model import ScaledModel
from sensifit.optimize.structured_step import newton_step, structured_step

_EPSILON = float(np.finfo(float).eps)


class Subproblem(Protocol):
    """A way to minimise the quadratic model, which `TrustRegion` takes as `subproblem=`.

    Attributes:
        needs_matrix: False if `solve` uses only `model.times`.

    Example:
        >>> class Steepest:
        ...     needs_matrix = False
        ...     def solve(self, model, radius):
        ...         return -radius * model.gradient / np.linalg.norm(model.gradient)
        >>> found = sensifit.minimize(lambda x: x[0] ** 2, [1], subproblem=Steepest())
    """

    needs_matrix: bool

    def solve(self, model: ScaledModel, radius: float) -> FloatArray:
        """Finds a step that lowers the model, ignoring the bounds.

        Args:
            model: The quadratic model.
            radius: The radius of the trust region.

        Returns:
            A step in the scaled variables that is no longer than the radius.
        """


def _spectrum(matrix: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Eigenvalues and vectors. Those lost in rounding count as small and positive."""
    eigenvalues, vectors = np.linalg.eigh(matrix)
    noise = eigenvalues.size * _EPSILON * max(-eigenvalues[0], eigenvalues[-1])
    return np.where(np.abs(eigenvalues) <= noise, noise, eigenvalues), vectors


class FullSpace:
    """The global minimiser."""

    needs_matrix = True

    def solve(self, model: ScaledModel, radius: float) -> FloatArray:
        if model.structured is not None:
            return structured_step(model.structured, model.gradient, radius)
        assert model.matrix is not None
        step = np.empty(model.gradient.size)
        if _steps.solve_convex(model.matrix, model.gradient, radius, step):
            return step
        eigenvalues, vectors = _spectrum(model.matrix)
        _steps.solve_diagonal(eigenvalues, model.gradient @ vectors, radius, step)
        return vectors @ step


class TwoDimensional:
    """The minimiser in the plane of the gradient and Newton's direction.

    If M has a negative eigenvalue, the lowest eigenvector replaces Newton's direction.
    """

    needs_matrix = True

    def solve(self, model: ScaledModel, radius: float) -> FloatArray:
        step = np.ascontiguousarray(self._direction(model, radius))
        _steps.solve_plane(model.curvature, model.gradient, radius, step)
        return step

    def _direction(self, model: ScaledModel, radius: float) -> FloatArray:
        if model.structured is not None:
            if (newton := newton_step(model.structured, model.gradient)) is not None:
                return newton
            # Without a gradient, the minimiser is the lowest eigenvector, if that curves downwards.
            lowest = structured_step(model.structured, np.zeros(model.gradient.size), 1.0)
            return (
                lowest
                if lowest.any()
                else structured_step(model.structured, model.gradient, radius)
            )
        assert model.matrix is not None
        step = np.empty(model.gradient.size)
        if _steps.solve_convex(model.matrix, model.gradient, math.inf, step):
            return step
        eigenvalues, vectors = _spectrum(model.matrix)
        if eigenvalues[0] <= 0:
            return vectors[:, 0]
        return vectors @ (model.gradient @ vectors * (eigenvalues[0] / eigenvalues))


@dataclass
class Steihaug:
    """Truncated conjugate gradients, from products with the matrix alone.

    Conjugate gradients on M p = -g, started at p = 0, lower the model and lengthen p at every
    iteration, and the first iterate is the Cauchy point. So the iteration may stop when it leaves
    the trust region or meets a direction of non-positive curvature, and follow that direction to
    the boundary. Inside the region it stops at a small residual.

    Steihaug (1983), SIAM J. Numer. Anal. 20, 626-637.
    """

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
