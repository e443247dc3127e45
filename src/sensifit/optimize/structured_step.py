"""The trust-region subproblem of subproblem.py, for a matrix that can only be factored.

The shift is bracketed. It is too small if M + shift I is not positive definite, or if the step
p = -(M + shift I)^-1 g leaves the region. From the latter, Newton's method on 1 / |p| = 1 / radius
converges monotonically. Where p is too short, inverse iteration gives a unit vector z of little
curvature c = z . (M + shift I) z, so no shift below shift - c will do. In the hard case, p + t z on
the boundary is the solution once t^2 c, which bounds its excess over the minimum, is negligible.

Moré and Sorensen (1983), SIAM J. Sci. Stat. Comput. 4, 553-572.
"""

import math

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.matrices.structured import Inverse, StructuredMatrix

_EPSILON = float(np.finfo(float).eps)
# These three are those of csrc/trust_region/subproblem.c.
_MOST_SHIFTS, _TOLERANCE, _RIDGE_PER_ROW = 100, 1e-10, 8 * _EPSILON
_INVERSE_ITERATIONS = 3


def _with_ridge(matrix: StructuredMatrix, gradient: FloatArray) -> StructuredMatrix:
    """With the diagonal raised by its own rounding error, so that a singular matrix passes."""
    diagonal = matrix.diagonal()
    # A parameter with no effect at all gets a zero step from any positive pivot.
    is_idle = (diagonal == 0) & (gradient == 0)
    if is_idle.any():
        is_idle &= matrix.dot(_generic_vector(len(matrix))) == 0
    return matrix.plus_diagonal(_RIDGE_PER_ROW * len(matrix) * np.abs(diagonal) + is_idle)


def _generic_vector(n: int) -> FloatArray:
    """One that is orthogonal to nothing."""
    return np.sin(np.arange(1.0, n + 1) ** 2)


def newton_step(matrix: StructuredMatrix, gradient: FloatArray) -> FloatArray | None:
    """None unless the matrix is positive semi-definite."""
    if (inverse := _with_ridge(matrix, gradient).inverse()) is None:
        return None
    step = -inverse(gradient)
    return step if math.isfinite(step @ step) else None


def structured_step(matrix: StructuredMatrix, gradient: FloatArray, radius: float) -> FloatArray:
    """The global minimiser of g . p + p . M p / 2 within the radius."""
    # In units of the radius, no square underflows.
    matrix, gradient = _with_ridge(matrix, gradient), gradient / radius
    lowest = _generic_vector(len(matrix))
    # This shift is the most that a positive semi-definite matrix needs.
    ample = float(np.linalg.norm(gradient)) or _TOLERANCE * np.abs(matrix.diagonal()).max() or 1.0
    shift, low, high, best = 0.0, 0.0, math.inf, np.zeros(len(matrix))
    for attempt in range(_MOST_SHIFTS):
        inverse = matrix.plus_diagonal(np.full(len(matrix), shift)).inverse()
        step = None if inverse is None else -inverse(gradient)
        if inverse is None or step is None or not math.isfinite(length := math.sqrt(step @ step)):
            low = shift
            shift = _between(low, high, ample)
        elif abs(length - 1) <= _TOLERANCE or (length < 1 and shift == 0):
            return radius * step / max(length, 1)
        elif length > 1:
            low, increase = shift, _newton_increase(inverse, step, length)
            if high == math.inf:
                best = step / length
            # A shift below the rounding error of the diagonal changes nothing, so once Newton's
            # method has had its usual number of steps the shift at least doubles.
            shift += increase if attempt < _MOST_SHIFTS // 4 else max(increase, shift)
            shift = shift if low < shift < high else _between(low, high, ample)
        else:
            lowest, curvature = _lowest_mode(inverse, lowest)
            distance = _distance_to_boundary(step, lowest)
            high, low, best = shift, max(low, shift - curvature), step + distance * lowest
            if distance**2 * curvature <= _TOLERANCE * (shift - gradient @ step):
                break
            if distance**2 * curvature > shift * (1 - length**2):  # z leads uphill
                best = step
            newton = shift + _newton_increase(inverse, step, length) if length else 0.0
            shift = newton if low < newton < high else low + (high - low) / 100
        if high - low <= 4 * _EPSILON * low:
            break
    return radius * best


def _between(low: float, high: float, ample: float) -> float:
    if high == math.inf:
        return max(ample, 10 * low)
    return max(math.sqrt(low * high), low + (high - low) / 100)


def _newton_increase(inverse: Inverse, step: FloatArray, length: float) -> float:
    direction = step / length
    curvature = float(direction @ inverse(direction))
    return (length - 1) / curvature if curvature > 0 else 0.0


def _lowest_mode(inverse: Inverse, guess: FloatArray) -> tuple[FloatArray, float]:
    """A unit vector nearer to the lowest eigenvector, and the curvature along it."""
    for _ in range(_INVERSE_ITERATIONS):
        image = inverse(guess)
        size = float(np.linalg.norm(image))
        guess, curvature = image / size, float(guess @ image) / size / size
    return guess, curvature


def _distance_to_boundary(step: FloatArray, direction: FloatArray) -> float:
    """The smaller root t of |step + t direction| = 1."""
    along, gap = float(step @ direction), 1 - float(step @ step)
    return gap / (along + math.copysign(math.sqrt(along * along + gap), along))
