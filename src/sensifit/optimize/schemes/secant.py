"""Approximations from gradients alone.

After a step s that changed the gradient by y, the new matrix satisfies the secant equation B s = y:

    BFGS:  B + y y^T / (y . s) - (B s)(B s)^T / (s . B s)
    SR1:   B + w w^T / (w . s),   w = y - B s

BFGS stays positive definite, and so is skipped unless y . s > 0. SR1 can learn negative curvature,
and is skipped when its denominator all but vanishes. Both begin with the identity.

Limited-memory BFGS applies the latest updates to a diagonal matrix D, and keeps them as terms of
rank one. Its work and memory are linear in the number of parameters. At each step, D is scaled so
that s . D s = y . s, and replaced by the diagonal of its own BFGS update. The usual y . y / y . s
times the identity is far too stiff for the many parameters that have little effect.

Nocedal and Wright (2006), Numerical Optimization, 2nd edition, sections 6.1, 6.2 and 7.2.
Gilbert and Lemaréchal (1989), Math. Program. 45, 407-435, for the diagonal.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import cast

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.matrices import DiagonalMatrix, LowRankUpdate
from sensifit.optimize.evaluator import Point
from sensifit.optimize.schemes.protocol import Transition

# A denominator a . b counts as zero when the cosine between a and b is below this.
_MIN_COSINE = 1e-8
# Of an entry of the diagonal, this share is kept where an update would cancel it.
_LEAST_SHARE = 1e-12


def _curves_upwards(step: FloatArray, change: FloatArray) -> bool:
    return bool(change.dot(step) > _MIN_COSINE * math.sqrt(change.dot(change) * step.dot(step)))


def bfgs_update(matrix: FloatArray, step: FloatArray, change: FloatArray) -> FloatArray:
    """The updated matrix, or `matrix` itself if the curvature along the step is not positive."""
    expected = matrix.dot(step)
    found_curvature, expected_curvature = change.dot(step), expected.dot(step)
    if not (_curves_upwards(step, change) and expected_curvature > 0):
        return matrix
    added = change / math.sqrt(found_curvature)
    removed = expected / math.sqrt(expected_curvature)
    updated: FloatArray = matrix - removed[:, None] * removed + added[:, None] * added
    return updated


def sr1_update(matrix: FloatArray, step: FloatArray, change: FloatArray) -> FloatArray:
    """The updated matrix, or `matrix` itself if the update is ill-defined."""
    error = change - matrix.dot(step)
    denominator = error.dot(step)
    if not abs(denominator) > _MIN_COSINE * math.sqrt(error.dot(error) * step.dot(step)):
        return matrix
    updated: FloatArray = matrix + error[:, None] * error / denominator
    return updated


class _FromIdentity:
    needs = None
    has_memory = True

    def start(self, point: Point) -> FloatArray:
        return np.eye(point.x.size)


class BFGS(_FromIdentity):
    def update(self, transition: Transition) -> FloatArray:
        return bfgs_update(transition.matrix, transition.step, transition.gradient_change)


@dataclass
class LimitedMemoryBFGS:
    #: How many steps it remembers.
    memory: int = 30
    needs = None
    has_memory = True

    def start(self, point: Point) -> FloatArray:
        self._pairs: deque[tuple[FloatArray, FloatArray]] = deque(maxlen=self.memory)
        self._diagonal: FloatArray = np.ones(point.x.size)
        return cast(FloatArray, DiagonalMatrix(self._diagonal))

    def update(self, transition: Transition) -> FloatArray:
        step, change = transition.step, transition.gradient_change
        if not _curves_upwards(step, change):
            return transition.matrix
        self._pairs.append((step, change))
        curvature = change.dot(step)
        sized = self._diagonal * (curvature / step.dot(self._diagonal * step))
        updated = sized + (change**2 - (sized * step) ** 2) / curvature
        self._diagonal = np.maximum(updated, _LEAST_SHARE * sized)
        base = DiagonalMatrix(self._diagonal)
        vectors = np.empty((2 * len(self._pairs), step.size))
        signs, count = np.tile([1.0, -1.0], len(self._pairs)), 0
        for step, change in self._pairs:
            expected = LowRankUpdate(base, vectors[:count], signs[:count]).dot(step)
            if (curvature := expected.dot(step)) > 0:
                vectors[count] = change / math.sqrt(change.dot(step))
                vectors[count + 1] = expected / math.sqrt(curvature)
                count += 2
        return cast(FloatArray, LowRankUpdate.of(base, vectors[:count], signs[:count]))


class SR1(_FromIdentity):
    def update(self, transition: Transition) -> FloatArray:
        return sr1_update(transition.matrix, transition.step, transition.gradient_change)
