"""What the objective's quadratic model at a point says about the profile through it.

With k the profiled parameter and f the others that no bound holds, the profile's path satisfies
g_f = 0. Newton's step back to it, and its tangent, which is the profile's differential equation
(Chen and Jennrich 1996), are

    p = -H_ff^+ g_f            dx_f/dx_k = -H_ff^+ H_fk

The pseudo-inverse leaves out the directions in which nothing curves. The decrease that the model
promises for p is the remaining gradient in the objective's own unit.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sensifit.arrays import FloatArray
from sensifit.objective import Evaluation

# A curvature, per squared unit, below which a direction counts as flat.
FLAT = 1e-2
# A standard error, in units, above which the data leave a direction loose.
LOOSE = 0.5
# Where there is no bound, a side is open once it has gone this many decades.
FARTHEST_DECADES = 12
# Eigenvalues of the matrix with unit diagonal: below the first they are rounding, and below the
# second an exact Hessian's may be integration error.
_NOISE, _DOUBTFUL = 5e-16, 1e-9
# A parameter this many units from a bound is on it.
_ON_BOUND = 1e-6
_MOST_BOUND_PASSES = 4
# The reach, in units, of the part of Newton's step that an integration takes at every point. That
# keeps it on the floor of a narrow valley; a longer step along a curved one would leave the floor.
_SHORT = 1e-4


@dataclass(frozen=True)
class Box:
    lower: FloatArray
    upper: FloatArray
    #: A large but plausible change of each parameter: a decade on a logarithmic scale.
    least_units: FloatArray
    is_linear: NDArray[np.bool_]
    #: Whether it is a logarithm, which has a plateau at either end.
    is_logarithm: NDArray[np.bool_]
    #: The point furthest from both plateaus.
    middle: FloatArray

    def units(self, x: FloatArray) -> FloatArray:
        return np.maximum(self.least_units, np.abs(x) * self.is_linear)

    def clip(self, x: FloatArray) -> FloatArray:
        return np.minimum(np.maximum(x, self.lower), self.upper)


@dataclass(frozen=True)
class Node:
    x: FloatArray
    value: float
    gradient: FloatArray
    hessian: FloatArray
    #: The point after Newton's step, and the decrease that it promises.
    corrected: FloatArray
    excess: float
    #: The point after the short part of that step.
    anchor: FloatArray
    tangent: FloatArray
    #: The profile's first and second derivative.
    derivative: float
    second_derivative: float
    #: The parameters that follow the path.
    free: NDArray[np.bool_]
    #: Whether the model clearly has a minimum in them.
    is_convex: bool
    optimized: bool = False
    #: The secant term of a `LocalModel`, if `hessian` is the matrix that it corrects.
    secant: FloatArray | None = None

    @property
    def estimate(self) -> float:
        """The profile's value here, as Newton's step predicts it."""
        return self.value - self.excess


class _Spectrum:
    """The eigenvectors of the free parameters' Hessian, scaled to a unit diagonal."""

    def __init__(self, hessian: FloatArray, free: NDArray[np.bool_], units: FloatArray) -> None:
        self._free, self._units = free, units[free]
        matrix = hessian[free][:, free] + np.diag(FLAT / self._units**2)
        scales = 1 / np.sqrt(np.maximum(np.abs(matrix.diagonal()), FLAT / self._units**2))
        self._values, vectors = np.linalg.eigh(matrix * scales * scales[:, None])
        self._vectors = vectors * scales[:, None]
        self.is_convex = bool((self._values > _DOUBTFUL).all())

    def solve(self, right_side: FloatArray) -> FloatArray:
        sizes = np.abs(self._values)
        inverse = np.where(sizes > _NOISE, 1 / np.maximum(sizes, _NOISE), 0)
        return self._combine(inverse * (right_side[self._free] @ self._vectors))

    def descend(self, gradient: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Newton's step, downhill where the curvature is negative and at most a unit long in each
        direction; and its part in the directions in which it is short."""
        components = gradient[self._free] @ self._vectors
        longest = 1 / np.abs(self._vectors / self._units[:, None]).max(axis=0, initial=1e-300)
        lengths = np.abs(components) / np.maximum(np.abs(self._values), _NOISE)
        weights = -np.sign(components) * np.minimum(lengths, longest)
        return self._combine(weights), self._combine(weights * (lengths <= _SHORT * longest))

    def _combine(self, weights: FloatArray) -> FloatArray:
        vector = np.zeros(len(self._free))
        vector[self._free] = self._vectors @ weights
        return vector


def analyse(x: FloatArray, found: Evaluation, box: Box, k: int, direction: int) -> Node:
    """`found` has a Hessian, and `direction` is the sign of the next step in parameter `k`."""
    value, gradient, hessian = found.value, found.gradient, np.asarray(found.hessian)
    units = box.units(x)
    slack = _ON_BOUND * units
    held = ((x - box.lower <= slack) & (gradient >= 0)) | (
        (box.upper - x <= slack) & (gradient <= 0)
    )
    held |= box.lower == box.upper
    held[k] = True

    # A parameter that the step would take beyond a bound goes to that bound and stays.
    step = np.zeros(len(x))
    for passes_left in reversed(range(_MOST_BOUND_PASSES)):
        spectrum = _Spectrum(hessian, ~held, units)
        to_bounds = np.where(held, step, 0)
        wanted = x + to_bounds + spectrum.descend(gradient + hessian @ to_bounds)[0]
        corrected = box.clip(wanted)
        step = corrected - x
        tangent = -spectrum.solve(hessian[k])
        outward = direction * tangent
        blocked = ~held & (
            (corrected != wanted)
            | ((corrected - box.lower <= slack) & (outward < 0))
            | ((box.upper - corrected <= slack) & (outward > 0))
        )
        if not (passes_left and blocked.any()):
            break
        held = held | blocked
    tangent[k] = 1

    change = hessian @ step
    excess = -float((gradient + change / 2) @ step)
    if excess < 0:  # the bounds have spoilt the step, so its size stands in for what is left
        corrected, change, excess = (
            x,
            0 * change,
            min(-excess, float(np.abs(gradient * step).sum())),
        )
    derivative = float((gradient + change) @ tangent)
    second_derivative = float(tangent @ hessian @ tangent)
    anchor = box.clip(x + spectrum.descend(gradient)[1])
    return Node(
        x,
        value,
        gradient,
        hessian,
        corrected,
        excess,
        anchor,
        tangent,
        derivative,
        second_derivative,
        ~held,
        spectrum.is_convex,
    )
