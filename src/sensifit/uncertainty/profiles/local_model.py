"""A quadratic model of the objective that also holds on the plateaus of a logarithmic scale.

A rate that has become negligible lies on a plateau of its logarithm. An optimiser needs many steps
to get there, and then stays although a return would pay, so the plateau makes false valleys. But
there the model's outputs are linear in the rate itself, and on the plateau of a very large
parameter they are linear in its reciprocal. So a step d in a parameter's logarithm is taken as

    theta (1 + p d)^(1 / p),      with a power p of 1, 0 or -1 (Box and Cox 1964).

The gradient and the Fisher matrix in d are those in the logarithm. What changes is that a bound is
a short step away, and that a parameter with no effect may take a step long enough to have one.

Off the plateaus, p = 0 keeps products of parameters constant along a step, and p = 1 their sums.

A noise level is known by its row of the Fisher matrix, which couples it to no other parameter. It
takes p = 2, since in the variance one step is exact. It does not rise to meet a misfit that the
other parameters are about to remove.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dposv

from sensifit.arrays import FloatArray
from sensifit.objective import Evaluation
from sensifit.uncertainty.profiles.node import FLAT, Box, Node

_LN_10 = math.log(10)
# A parameter with less curvature than this per squared decade has little effect.
_IDLE, _TINY = 5.0, 1e-100
# In decades: the longest move onto a plateau, or off it if its edge is nearer.
_LONGEST_LEAP = 6.0
# A noise level does not rise while a step of the other parameters promises more than this.
_MISFIT = 2.0
# As a share of the diagonal: the rounding in a matrix.
_ROUNDING = 2e-15
# A secant is used if it is no closer than this cosine to a right angle with its step.
_LEAST_COSINE = 0.1
# In a step, the secant term grows by at most this factor with the change of coordinates.
_MOST_STRETCH = 3.0


class Proposal(NamedTuple):
    x: FloatArray
    #: In the model's coordinates.
    step: FloatArray
    #: The decrease that the model promises.
    gain: float
    #: The parameters that neither a bound nor the profile holds.
    free: NDArray[np.bool_]


def on_plateau(matrix: FloatArray, box: Box) -> NDArray[np.bool_]:
    """Which parameters have little effect on their logarithmic scale, by the Hessian."""
    return box.is_logarithm & (np.abs(matrix.diagonal()) * box.least_units**2 < _IDLE)


def _decades_to_edge(curvatures: FloatArray) -> FloatArray:
    """On a plateau, the curvature per squared decade grows a hundredfold with each decade."""
    return np.asarray(np.log10(_IDLE / (np.abs(curvatures) + _TINY)) / 2)


def off_plateaus(x: FloatArray, matrix: FloatArray, box: Box) -> tuple[FloatArray, FloatArray]:
    """The range outside which a parameter that is on a plateau at `x` stays without effect."""
    units, to_middle = box.least_units, np.abs(box.middle - x)
    to_edge = np.minimum(_decades_to_edge(matrix.diagonal() * units**2) * units, to_middle)
    # Near the middle of its range, a parameter with little effect may have more on either side.
    is_idle, is_small = on_plateau(matrix, box) & (to_middle > units), x < box.middle
    return (
        np.where(is_idle & is_small, x + to_edge, -np.inf),
        np.where(is_idle & ~is_small, x - to_edge, np.inf),
    )


class LocalModel:
    """Its coordinates are 0 at `x`, and are measured in the parameters' units there."""

    def __init__(
        self,
        x: FloatArray,
        found: Evaluation,
        box: Box,
        k: int,
        power: int,
        secant: FloatArray | None = None,
        reach: float = 1,
    ) -> None:
        """`found` has the Fisher matrix, and `power` is that of the parameters off the plateaus.
        A step moves those by at most `reach` units."""
        self.x, self.found, self.value, self.power = x, found, found.value, power
        self._box, self._k, matrix = box, k, np.asarray(found.hessian)
        self._units = units = box.units(x)
        self._gradient, self._fisher = found.gradient * units, matrix * (units * units[:, None])
        #: What the Fisher matrix leaves out of the Hessian, as far as steps have shown it.
        self.secant = np.zeros(matrix.shape) if secant is None else secant

        is_idle, to_middle = on_plateau(matrix, box), (box.middle - x) / units
        self._diagonal = np.abs(self._fisher.diagonal())
        is_noise = box.is_logarithm & ~is_idle & (np.count_nonzero(matrix, axis=1) == 1)
        self._is_busy = box.is_logarithm & ~is_idle & ~is_noise
        powers = power * self._is_busy + 2 * is_noise
        powers = np.where(is_idle, np.copysign(1, to_middle), powers)
        #: The power per unit. One that is only as good as 0 spares the formulas a special case.
        self._rates = _LN_10 * powers + 1e-30
        back = np.minimum(np.abs(to_middle), _LONGEST_LEAP) * is_idle
        back = np.maximum(np.maximum(back, _decades_to_edge(self._diagonal) * is_idle), reach)
        down, up = (np.where(powers == p, _LONGEST_LEAP, back) * units for p in (1, -1))
        self._low = self._coordinates(np.maximum(box.lower, x - down))
        self._high = self._coordinates(np.minimum(box.upper, x + up))
        #: What a step costs in each parameter, for a damping of 1.
        self._weights = np.where(is_idle, self._diagonal / _IDLE + _TINY, 1)
        self._is_inflating = is_noise & (self._gradient < -np.sqrt(self._diagonal))

    def propose(self, damping: float, target: float | None = None) -> Proposal:
        """The damped model's minimum within the bounds, with the profiled one at `target`."""
        k, low, high = self._k, self._low.copy(), self._high.copy()
        position, rate = self.x[k] if target is None else target, self._rates[k]
        low[k] = high[k] = math.expm1(rate * (position - self.x[k]) / self._units[k]) / rate
        if self._is_inflating.any():
            is_held = self._is_inflating & (low < high)
            proposal = self._proposal(damping, low, np.where(is_held, 0, high), position)
            if proposal.gain > _MISFIT:
                return proposal
        return self._proposal(damping, low, high, position)

    def _proposal(
        self, damping: float, low: FloatArray, high: FloatArray, position: float
    ) -> Proposal:
        k, rounding = self._k, _ROUNDING
        while not (
            solution := _minimum_in_box(self._damped(damping, rounding), self._gradient, low, high)
        ):
            if (
                np.isfinite(self.secant).all()
                and (np.abs(self.secant.diagonal()) > 0.1 * damping * self._weights).any()
            ):
                self.secant = self.secant / 2
            else:
                self.secant, rounding = np.zeros(self.secant.shape), 10 * rounding
            if rounding > 1 / _ROUNDING:
                raise FloatingPointError("No damping makes the quadratic model convex.")
        step, free = solution
        shift = np.log1p(np.maximum(self._rates * step, -1 + 1e-15)) / self._rates
        x = self._box.clip(self.x + self._units * shift)
        x[k] = position
        gain = -float(step @ (self._gradient + self._times(step) / 2))
        return Proposal(x, step, gain, free)

    def length(self, step: FloatArray) -> float:
        """Its square, as the damping measures it."""
        return float(step @ (self._weights * step))

    def learn(self, x: FloatArray, found: Evaluation, fading: float) -> None:
        """The symmetric rank-one update of the secant term, from an evaluation at `x`."""
        step, scales = self._coordinates(x), self._units / self._stretch(x)
        fisher = (self._fisher @ step + scales * (np.asarray(found.hessian) @ (scales * step))) / 2
        self.secant = fading * self.secant
        miss = found.gradient * scales - self._gradient - fisher - self.secant @ step
        miss[self._k] = 0
        along = miss @ step
        if along**2 > _LEAST_COSINE**2 * (miss @ (miss / self._weights)) * self.length(step):
            self.secant += miss[:, None] * (miss / along)

    def secant_at(self, x: FloatArray) -> FloatArray:
        """For the model there."""
        ratios = np.minimum(self._stretch(x) * self._box.units(x) / self._units, _MOST_STRETCH)
        return np.asarray(self.secant * (ratios * ratios[:, None]))

    def best_power(self, proposal: Proposal, found: Evaluation) -> tuple[float, float]:
        """The power with which a step would have stayed nearest to the valley's floor, by the
        evaluation at its end; and the objective's second derivative in the power."""
        step, units = proposal.step, self._units
        shift = np.minimum(np.maximum((proposal.x - self.x) / units, -1), 1)
        bend = -_LN_10 / 2 * step * shift * units * self._is_busy
        expected = (self._gradient + self._times(step)) * self._stretch(proposal.x) / units
        curvature = float(bend @ np.asarray(found.hessian) @ bend)
        slope = float(bend @ (found.gradient - expected))
        return self.power - slope / max(curvature, 1e-100), curvature

    def node(self, proposal: Proposal) -> Node:
        """`proposal` is the step that is left to do."""
        k, free, units = self._k, proposal.free, self._units
        matrix = self._damped(FLAT, _ROUNDING)
        tangent = _solve(matrix, free, -matrix[k])
        if tangent is None:
            tangent = _solve(matrix - self.secant, free, -self._fisher[k])
        tangent = np.zeros(len(units)) if tangent is None else tangent
        tangent[k] = 1
        slope = float(self._gradient[k] + self._times(proposal.step)[k])
        curvature = float(tangent @ self._times(tangent) + self._rates[k] * slope)
        return Node(
            x=self.x,
            value=self.value,
            gradient=self.found.gradient,
            hessian=np.asarray(self.found.hessian),
            corrected=proposal.x,
            excess=max(proposal.gain, 0),
            anchor=self.x,
            tangent=tangent * units / units[k],
            derivative=slope / units[k],
            second_derivative=curvature / units[k] ** 2,
            free=free,
            is_convex=False,
            optimized=True,
            secant=self.secant,
        )

    def _coordinates(self, x: FloatArray) -> FloatArray:
        return np.asarray(np.expm1(self._rates * (x - self.x) / self._units) / self._rates)

    def _stretch(self, x: FloatArray) -> FloatArray:
        """The derivatives of the coordinates at `x`, per unit."""
        return np.exp(self._rates * (x - self.x) / self._units)

    def _times(self, step: FloatArray) -> FloatArray:
        return self._fisher @ step + self.secant @ step

    def _damped(self, damping: float, rounding: float) -> FloatArray:
        matrix = self._fisher + self.secant
        matrix.flat[:: len(matrix) + 1] += damping * self._weights + rounding * self._diagonal
        return matrix


def _solve(matrix: FloatArray, free: NDArray[np.bool_], right: FloatArray) -> FloatArray | None:
    """In the free entries, with 0 in the others. None unless their block is positive definite."""
    (rows,), whole = free.nonzero(), np.zeros(len(free))
    if not len(rows):
        return whole
    _, whole[rows], is_indefinite = dposv(matrix.take(rows, 0).take(rows, 1), right[rows])
    return None if is_indefinite else whole


def _minimum_in_box(
    matrix: FloatArray, gradient: FloatArray, low: FloatArray, high: FloatArray
) -> tuple[FloatArray, NDArray[np.bool_]] | None:
    """Of a quadratic by an active-set method, with its free entries. None if it is not convex."""
    step, is_movable = np.minimum(np.maximum(low, 0), high), low < high
    slope = gradient + matrix @ step
    free = is_movable & (low < -1e-6) & (high > 1e-6)
    negligible = 1e-4 * np.sqrt(np.abs(matrix.diagonal()))
    for _ in range(3 * len(step)):
        if (move := _solve(matrix, free, -slope)) is None:
            return None
        within = np.minimum(np.maximum(move, low - step), high - step)
        is_cut = free & (within != move)
        if is_blocked := is_cut.any():
            if within @ (slope + matrix @ within / 2) >= 0:  # go only as far as the first bound
                shares = np.divide(within, move, out=np.ones(len(step)), where=is_cut)
                within, is_cut = shares.min() * move, is_cut & (shares <= shares.min())
            free &= ~is_cut
        step = step + within
        slope = gradient + matrix @ step
        if not is_blocked:
            inward = np.where(step - low < high - step, -slope, slope)
            released = is_movable & ~free & (inward > negligible)
            if not released.any():
                break
            free |= released
    return step, free
