"""The coordinates z in which NUTS moves, chosen so that the posterior is near a standard normal.

    w = centre + factor z            u = median + size (w + a (sqrt(w^2 + 1) - 1))

The second step bends each coordinate by its own a, between -1 and 1. It is for a parameter that the
data limit on one side only. Its density is flat up to a steep wall, which would force short steps
on the whole chain, and the bend stretches that wall.

The bends are fitted to the first draws. Let C and G be the covariances of w and of the gradient by
w. The best linear map leaves the Fisher divergence 2 tr sqrt(C G) - 2 n from a standard normal
distribution, and a bend is taken only if it lowers that. So a straight, narrow valley stays
straight. Any frame gives the right draws; a poor one only gives them slowly.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.uncertainty.sampling.modes import roots_of

_BENDS = (-0.8, -0.65, -0.45, -0.25, 0.25, 0.45, 0.65, 0.8)
# A bend must lower tr sqrt(C G) by this much, since a smaller gain may be chance.
_LEAST_GAIN = 0.03


@dataclass(frozen=True)
class Bends:
    medians: FloatArray
    sizes: FloatArray
    a: FloatArray

    def at(self, w: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """u, du/dw, and the derivative of log du/dw. The last axis has the coordinates."""
        root = np.sqrt(w * w + 1)
        slopes = 1 + self.a * w / root
        u = self.medians + self.sizes * (w + self.a * (root - 1))
        return u, self.sizes * slopes, self.a / (root**3 * slopes)

    def of(self, u: FloatArray) -> FloatArray:
        y, rest = (u - self.medians) / self.sizes + self.a, 1 - self.a**2
        return (y - self.a * np.sqrt(y * y + rest)) / rest

    def covariances(self, u: FloatArray, gradients: FloatArray) -> tuple[FloatArray, FloatArray]:
        """C and G, from draws and the gradients of -log p(u) there."""
        w = self.of(u)
        _, derivatives, log_derivatives = self.at(w)
        c, g = (np.cov(one.T) for one in (w, gradients * derivatives - log_derivatives))
        return np.atleast_2d(c), np.atleast_2d(g)

    def divergence(self, u: FloatArray, gradients: FloatArray) -> float:
        c, g = self.covariances(u, gradients)
        return float(np.sqrt(np.abs(np.linalg.eigvals(c @ g))).sum())


@dataclass(frozen=True)
class Frame:
    centre: FloatArray
    factor: FloatArray
    inverse_factor: FloatArray
    bends: Bends | None = None

    @classmethod
    def fitted(cls, u: FloatArray, gradients: FloatArray) -> Self | None:
        """From draws and the gradients of -log p(u) there. None if too few of them differ."""
        n = u.shape[1]
        if len(np.unique(u, axis=0)) < 2 * n + 20:
            return None
        bends = Bends(np.median(u, axis=0), u.std(axis=0), np.zeros(n))
        for k in range(n):
            choices = [
                Bends(bends.medians, bends.sizes, np.where(np.arange(n) == k, a, bends.a))
                for a in _BENDS
            ]
            scores = [one.divergence(u, gradients) for one in choices]
            if min(scores) < bends.divergence(u, gradients) - _LEAST_GAIN:
                bends = choices[int(np.argmin(scores))]
        whitening, factor, _ = roots_of(bends.covariances(u, gradients)[0])
        return cls(bends.of(u).mean(axis=0), factor.T, whitening.T, bends)

    def at(self, z: FloatArray) -> tuple[FloatArray, FloatArray | float, FloatArray | float]:
        """As `Bends.at` has them."""
        w = self.centre + z @ self.factor.T
        return self.bends.at(w) if self.bends else (w, 1.0, 0.0)

    def of(self, u: FloatArray) -> FloatArray:
        return self.inverse_factor @ ((self.bends.of(u) if self.bends else u) - self.centre)
