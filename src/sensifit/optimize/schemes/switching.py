"""Schemes that switch between Gauss-Newton and BFGS.

Gauss-Newton finds good basins from afar but converges only linearly when the residuals do not
vanish. BFGS converges fast once it has learnt the Hessian.

Fröhlich and Sorger (2022), PLoS Comput. Biol. 18, e1010322 (hybrid).
Fletcher and Xu (1987), IMA J. Numer. Anal. 7, 371-389 (FX).
"""

from dataclasses import dataclass

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.optimize.arguments import require_count
from sensifit.optimize.evaluator import RESIDUALS, Point
from sensifit.optimize.schemes.protocol import Transition
from sensifit.optimize.schemes.secant import bfgs_update
from sensifit.optimize.schemes.structured import gauss_newton, residual_norm


@dataclass
class Hybrid:
    """Gauss-Newton until the radius has been unchanged for `patience` iterations, then BFGS.

    A radius that neither grows nor shrinks shows a model that is only half right. The BFGS matrix
    learns from every step from the start, so it is ready when it takes over.

    Attributes:
        patience: That number of iterations.
        first: The method of `Problem.hessian` for the first phase.

    Raises:
        InputError: If `patience` is not a positive whole number.

    Example:
        >>> from sensifit.optimize import Hybrid, TrustRegion
        >>> solver = TrustRegion(hessian=Hybrid(patience=25, first="fisher"))
    """

    patience: int = 50
    first: str = "gauss_newton"
    _switched = False

    def __post_init__(self) -> None:
        require_count("patience", self.patience)

    @property
    def needs(self) -> str | None:
        """The matrix that the next point must hold: `first`, or None after the switch."""
        return None if self._switched else self.first

    @property
    def has_memory(self) -> bool:
        """Whether BFGS has taken over, so that the matrix depends on earlier points."""
        return self._switched

    def start(self, point: Point) -> FloatArray:
        """Begins a run, or begins it afresh.

        Args:
            point: The first point.

        Returns:
            The matrix there.
        """
        self._switched = False
        self._learnt: FloatArray = np.eye(point.x.size)
        return point.hessian

    def update(self, transition: Transition) -> FloatArray:
        """Follows an accepted step.

        Args:
            transition: The step.

        Returns:
            The matrix at `transition.new`.
        """
        self._learnt = bfgs_update(self._learnt, transition.step, transition.gradient_change)
        self._switched = self._switched or transition.steady_iterations >= self.patience
        return self._learnt if self._switched else transition.new.hessian


@dataclass
class FletcherXu:
    """Gauss-Newton after a step that shrinks |r| by the share `threshold`, else a BFGS update."""

    threshold: float = 0.2
    needs = RESIDUALS
    has_memory = True

    def start(self, point: Point) -> FloatArray:
        return gauss_newton(point)

    def update(self, transition: Transition) -> FloatArray:
        if residual_norm(transition.new) <= (1 - self.threshold) * residual_norm(transition.old):
            return gauss_newton(transition.new)
        return bfgs_update(transition.matrix, transition.step, transition.gradient_change)
