"""The Fisher matrix, plus a secant correction whenever that predicts better.

Gauss-Newton has half the true curvature in an estimated log sigma, and so overshoots it by a factor
of two right up to the optimum; the Fisher matrix F has the right one there. What F leaves out, S,
is learnt from gradients alone, so no least-squares form is needed. For a step s that changed the
gradient by y, with z = y - (F_old + F_new) s / 2:

    t = min(1, |s . z| / |s . S s|)       shrinks an S that has become too large
    w = z - t S s
    S_new = t S + (w y^T + y w^T) / (y . s) - (w . s) y y^T / (y . s)^2,    so that S_new s = z.

The next step uses F + S if that would have predicted this step's change of value better than F,
and F otherwise. Far from an optimum F finds better basins, so S is used only once steps gain
little. Beside a structured F, S is kept as its latest terms of rank one, and is never formed.

The update, its sizing and the choice between two models follow NL2SOL: Dennis, Gay and Welsch
(1981), ACM Trans. Math. Softw. 7, 348-368.
"""

from dataclasses import dataclass
from typing import cast

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.matrices import LowRankUpdate, Matrix, StructuredMatrix, dense
from sensifit.optimize.evaluator import Point
from sensifit.optimize.schemes.protocol import Transition

# Two for each step.
_MOST_TERMS = 20


class _DenseCorrection:
    def __init__(self, n: int) -> None:
        self._matrix: FloatArray = np.zeros((n, n))

    def dot(self, step: FloatArray) -> FloatArray:
        product: FloatArray = self._matrix.dot(step)
        return product

    def update(self, size: float, a: FloatArray, b: FloatArray) -> None:
        """To size S + a b^T + b a^T."""
        half = a[:, None] * b
        self._matrix = size * self._matrix + (half + half.T)

    def added_to(self, fisher: Matrix) -> Matrix:
        return dense(fisher) + self._matrix


class _LowRankCorrection:
    def __init__(self, n: int) -> None:
        self._vectors: FloatArray = np.empty((0, n))

    @property
    def _signs(self) -> FloatArray:
        return np.tile([1.0, -1.0], len(self._vectors) // 2)

    def dot(self, step: FloatArray) -> FloatArray:
        return (self._signs * (self._vectors @ step)) @ self._vectors

    def update(self, size: float, a: FloatArray, b: FloatArray) -> None:
        """The same, as ((a + b)(a + b)^T - (a - b)(a - b)^T) / 2 with a and b of one length."""
        self._vectors = np.sqrt(size) * self._vectors
        if a.any():
            balance = (b.dot(b) / a.dot(a)) ** 0.25
            a, b = a * balance, b / balance
            terms = np.sqrt(0.5) * np.array([a + b, a - b])
            self._vectors = np.vstack([self._vectors, terms])[-_MOST_TERMS:]

    def added_to(self, fisher: Matrix) -> Matrix:
        assert isinstance(fisher, StructuredMatrix)
        return LowRankUpdate.of(fisher, self._vectors, self._signs)


@dataclass
class Adaptive:
    #: The correction is used only after a step that lowered the value by less than this.
    small_gain: float = 1.0
    needs = "fisher"

    def start(self, point: Point) -> FloatArray:
        kind = (
            _LowRankCorrection if isinstance(point.hessian, StructuredMatrix) else _DenseCorrection
        )
        self._correction: _DenseCorrection | _LowRankCorrection = kind(point.x.size)
        return point.hessian

    def update(self, transition: Transition) -> FloatArray:
        old, new = transition.old, transition.new
        step, change = transition.step, transition.gradient_change
        plain, extra = old.hessian.dot(step), self._correction.dot(step)
        gain, extra_curvature = old.value - new.value, extra.dot(step)
        # The curvature along the step, as the values show it, that F did not account for.
        unexplained = -2 * (gain + old.gradient.dot(step)) - plain.dot(step)
        is_better = abs(unexplained - extra_curvature) < abs(unexplained)

        if (curvature := change.dot(step)) > 0:
            target = change - 0.5 * (plain + new.hessian.dot(step))
            size = min(1.0, abs(target.dot(step) / extra_curvature)) if extra_curvature else 1.0
            error, direction = target - size * extra, change / curvature
            self._correction.update(size, error - 0.5 * error.dot(step) * direction, direction)
        if is_better and gain < self.small_gain:
            return cast(FloatArray, self._correction.added_to(new.hessian))
        return new.hessian
