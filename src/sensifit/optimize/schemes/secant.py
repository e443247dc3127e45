"""Approximations from gradients alone.

After a step s that changed the gradient by y, the new matrix satisfies the secant equation B s = y:

    BFGS:  B + y y^T / (y . s) - (B s)(B s)^T / (s . B s)
    SR1:   B + w w^T / (w . s),   w = y - B s

BFGS stays positive definite, and so is skipped unless y . s > 0. SR1 can learn negative curvature,
and is skipped when its denominator all but vanishes. Both begin with the identity.

Nocedal and Wright (2006), Numerical Optimization, 2nd edition, sections 6.1 and 6.2.
"""

import math

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.optimize.evaluator import Point
from sensifit.optimize.schemes.protocol import Transition

# A denominator a . b counts as zero when the cosine between a and b is below this.
_MIN_COSINE = 1e-8


def bfgs_update(matrix: FloatArray, step: FloatArray, change: FloatArray) -> FloatArray:
    """The updated matrix, or `matrix` itself if the curvature along the step is not positive."""
    expected = matrix.dot(step)
    found_curvature, expected_curvature = change.dot(step), expected.dot(step)
    threshold = _MIN_COSINE * math.sqrt(change.dot(change) * step.dot(step))
    if not (found_curvature > threshold and expected_curvature > 0):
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


class SR1(_FromIdentity):
    def update(self, transition: Transition) -> FloatArray:
        return sr1_update(transition.matrix, transition.step, transition.gradient_change)
