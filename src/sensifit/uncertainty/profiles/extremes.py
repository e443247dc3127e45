"""The greatest value that a function of the parameters takes within the confidence region.

The prediction profile likelihood of g is the least objective f at each value of g (Kreutz et al.
2012). So it meets the threshold T at the solution of

    maximise g(x)    subject to f(x) <= T and the bounds,

where grad f = m grad g with a multiplier m. With a = grad g, b = grad f, and B for the Hessian of
the Lagrangian f - m g, each step solves that problem for a linear g and a quadratic f:

    d = B^-1 (m a - b)          m^2 = (2 (T - f) + b B^-1 b) / (a B^-1 a)

B is the Fisher matrix, plus a secant estimate of what that leaves out, plus Levenberg and
Marquardt's damping. If g is a curve in time, the step from the solution for one time is Euler's
step along the band's edge to the next (Hass et al. 2016), and further steps are its corrector.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.errors import SimulationError
from sensifit.objective import BaseObjective, Penalised
from sensifit.optimize import TrustRegion
from sensifit.uncertainty.profiles.extended import SquaredResidual
from sensifit.uncertainty.profiles.node import FARTHEST_DECADES, FLAT, Box
from sensifit.uncertainty.profiles.side import Optimum

#: Gives the values of several functions at `x`, and their Jacobian. It may raise SimulationError.
Functions = Callable[[FloatArray], tuple[FloatArray, FloatArray]]

# What a step may still promise at a solution: in the objective, or as a share of g.
_TOLERANCE, _SHARE = 1e-4, 1e-6
# An undamped step that promises this many times more shows that the steps have only stalled.
_STALLED = 100
_MOST_STEPS, _MOST_ROUNDS = 200, 5
# In units of the parameters.
_LONGEST_MOVE, _NEAR_POLE = 1.0, 1e-3
_GREATEST_DAMPING = 1e14
# Of the penalty that confirms a solution, in multiples of the profile's own curvature.
_STIFFNESS = 30
# A gradient per unit that is below this share of the function's value is rounding.
_CONSTANT = 1e-11
# An end is open if moving the bounds by a unit would move it by this share of its distance.
OPEN_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class EvaluatedPoint:
    x: FloatArray
    value: float
    gradient: FloatArray
    fisher: FloatArray
    #: The functions, and their gradients as rows.
    heights: FloatArray
    jacobian: FloatArray


class Extreme(NamedTuple):
    point: EvaluatedPoint
    height: float
    #: How much higher it would be for each unit that the bounds gave way, where only they hold it.
    leeway: float
    #: Why it is not known to be the extreme, or "".
    failure: str


class _Step(NamedTuple):
    """In units of the parameters."""

    move: FloatArray
    multiplier: float
    #: The changes that the model promises: of g, and of the Lagrangian.
    climb: float
    gain: float
    #: The Lagrangian's slope in each parameter that a bound holds.
    pressure: FloatArray


class BetterOptimumError(Exception):
    """The search has met a point that is clearly below the optimum."""

    def __init__(self, x: FloatArray) -> None:
        self.x = x


class ExtremeSearch:
    def __init__(
        self,
        objective: BaseObjective,
        box: Box,
        functions: Functions,
        optimum: Optimum,
        rise: float,
        visit: Callable[[EvaluatedPoint], None] = lambda _: None,
    ) -> None:
        """`visit` is called with every point that is evaluated."""
        self._objective, self._functions, self._visit = objective, functions, visit
        self._optimum, self._rise, self._threshold = optimum, rise, optimum.value + rise
        reach = box.least_units * np.where(box.is_linear, 10.0**FARTHEST_DECADES, FARTHEST_DECADES)
        lower = np.where(np.isinf(box.lower), optimum.x - reach, box.lower)
        upper = np.where(np.isinf(box.upper), optimum.x + reach, box.upper)
        self._box = replace(box, lower=lower, upper=upper)
        self._secant = np.zeros((len(lower), len(lower)))
        self._damping = FLAT
        self._failure = ""
        self.n_evaluations = 0

    def evaluate(self, x: FloatArray) -> EvaluatedPoint:
        """Raises SimulationError if it fails."""
        self.n_evaluations += 1
        found = self._objective.evaluate(x, "fisher")
        if found.failure or found.hessian is None:
            raise SimulationError(found.failure)
        if Optimum(x, found.value).is_clearly_below(self._optimum.value):
            raise BetterOptimumError(x)
        point = EvaluatedPoint(x, found.value, found.gradient, found.hessian, *self._functions(x))
        self._visit(point)
        return point

    def forget(self) -> None:
        """For a start that is far from the last solution."""
        self._secant[:], self._damping = 0, FLAT

    def maximise(self, i: int, point: EvaluatedPoint, centre: float) -> Extreme:
        """The extreme of function `i` next to `point`. `centre` is its value at the optimum."""
        if not _is_finite(point, i):
            return Extreme(point, point.heights[i], 0, "It or its derivative is not finite there.")
        for _ in range(_MOST_ROUNDS):
            point, has_ended = self._climb(i, point, centre)
            failure, step = self._failure, self._step(i, point, FLAT)
            if has_ended and self._is_small(step, point, abs(point.heights[i] - centre), _STALLED):
                return self._extreme(i, point, step)
            self.forget()
            if better := self._by_penalty(i, point, step):
                point = better
            elif failure and point.value < self._threshold - self._optimum.margin:
                return self._failed(i, point, failure)
            elif point.value < self._threshold + 10 * self._optimum.margin:
                return self._extreme(i, point, step)
        return self._failed(i, point, "The search for it did not converge.")

    def _failed(self, i: int, point: EvaluatedPoint, failure: str) -> Extreme:
        """A function with a pole on a bound, as 1 / k has at 0, is open and has not failed."""
        box, slopes, height = self._box, point.jacobian[i], point.heights[i]
        room = np.where(slopes > 0, box.upper - point.x, point.x - box.lower)
        is_pole = (room < _NEAR_POLE * box.units(point.x)) & (np.abs(slopes) * room > 0.1 * height)
        if height > 0 and is_pole.any() and point.value < self._threshold:
            return Extreme(point, height, math.inf, "")
        return Extreme(point, height, 0, failure)

    def _climb(self, i: int, point: EvaluatedPoint, centre: float) -> tuple[EvaluatedPoint, bool]:
        """Takes steps until they promise no more, and says whether it came to that."""
        self._damping, self._failure = max(self._damping / 10, FLAT), ""
        for _ in range(_MOST_STEPS):
            step = self._step(i, point, self._damping)
            size = min(abs(point.heights[i] - centre), abs(point.heights[i]))
            if self._is_small(step, point, size) or self._damping > _GREATEST_DAMPING:
                return point, True
            if (length := np.abs(step.move).max()) > _LONGEST_MOVE:
                self._damping *= max(2, min(length / _LONGEST_MOVE, 10))
                continue
            trial = self._trial(i, self._box.clip(point.x + step.move * self._box.units(point.x)))
            ratio = self._ratio(i, point, trial, step)
            if trial and ratio > -3:
                self._learn(i, point, trial, step.multiplier)
            if trial and ratio > 0:
                point = trial
            if ratio > 0.6:
                self._damping = max(self._damping / 4, FLAT)
            elif ratio < 0.2:  # at least enough to shorten the step
                self._damping = max(4 * self._damping, step.gain / float(step.move @ step.move))
        return point, False

    def _is_small(self, step: _Step, point: EvaluatedPoint, size: float, factor: float = 1) -> bool:
        is_inside = point.value <= self._threshold
        return step.gain < factor * _TOLERANCE or (
            is_inside and abs(step.climb) <= factor * _SHARE * size
        )

    def _trial(self, i: int, x: FloatArray) -> EvaluatedPoint | None:
        try:
            point = self.evaluate(x)
        except SimulationError as error:
            self._failure = str(error)
            return None
        if not _is_finite(point, i):
            self._failure = "It or its derivative is not a finite number just beyond."
            return None
        return point

    def _merit(
        self, i: int, point: EvaluatedPoint, multiplier: float, origin: EvaluatedPoint
    ) -> float:
        """The Lagrangian, with a penalty beyond the threshold."""
        beyond = max(point.value - self._threshold, 0)
        climb = point.heights[i] - origin.heights[i]
        return float(multiplier * climb - point.value - beyond * beyond / self._rise)

    def _ratio(
        self, i: int, point: EvaluatedPoint, trial: EvaluatedPoint | None, step: _Step
    ) -> float:
        if trial is None:
            return -math.inf
        before, after = (self._merit(i, one, step.multiplier, point) for one in (point, trial))
        promised = step.gain + max(point.value - self._threshold, 0) ** 2 / self._rise
        return (after - before) / promised

    def _learn(
        self, i: int, point: EvaluatedPoint, trial: EvaluatedPoint, multiplier: float
    ) -> None:
        """The symmetric rank-one update, of what the Fisher matrix leaves out."""
        if trial.value < self._threshold - self._rise / 4:  # the multiplier says little there
            self._secant[:] = 0
            return
        move = trial.x - point.x
        change = trial.gradient - point.gradient
        change -= multiplier * (trial.jacobian[i] - point.jacobian[i])
        miss = change - ((point.fisher + trial.fisher) / 2 + self._secant) @ move
        if abs(miss @ move) > 1e-2 * np.abs(miss * move).sum():
            self._secant += np.outer(miss, miss) / (miss @ move)

    def _matrix(self, point: EvaluatedPoint, units: FloatArray, damping: float) -> FloatArray:
        """Positive definite. The secant term may take away at most half of any curvature."""
        squares = units * units[:, None]
        fisher = point.fisher * squares
        fisher[np.diag_indices(len(units))] += damping + 1e-14 * fisher.diagonal()
        if not self._secant.any():
            return fisher
        factor = np.linalg.cholesky(fisher)
        inverse = np.linalg.inv(factor)
        values, vectors = np.linalg.eigh(inverse @ (self._secant * squares) @ inverse.T)
        vectors = factor @ vectors
        return np.asarray((vectors * np.maximum(1 + values, 0.5)) @ vectors.T)

    def _step(self, i: int, point: EvaluatedPoint, damping: float) -> _Step:
        """The model's solution within the bounds, by an active-set method."""
        box, n = self._box, len(point.x)
        units = box.units(point.x)
        a, b = point.jacobian[i] * units, point.gradient * units
        matrix, norm = self._matrix(point, units, damping), np.abs(a).max(initial=0)
        a = a / norm if norm > max(_CONSTANT * abs(point.heights[i]), 1e-150) else 0 * a
        low, high = (box.lower - point.x) / units, (box.upper - point.x) / units
        move, held = np.zeros(n), (low > -1e-9) | (high < 1e-9)
        for _ in range(3 * n + 1):
            free, fixed = ~held, np.where(held, move, 0)
            slope = b + matrix @ fixed
            slack = self._threshold - point.value - (b + slope) @ fixed / 2
            sides = np.array([a, slope])[:, free]
            along, back = np.linalg.solve(matrix[free][:, free], sides.T).T
            multiplier = math.sqrt(
                max(2 * slack + sides[1] @ back, 0) / max(sides[0] @ along, 1e-40)
            )
            fixed[free] = multiplier * along - back
            if (outside := free & ((fixed < low) | (fixed > high))).any():
                shares = (np.clip(fixed, low, high) - move)[outside] / (fixed - move)[outside]
                move += shares.min() * (fixed - move)
                held[np.flatnonzero(outside)[shares.argmin()]] = True
                continue
            move = fixed
            pressure = np.where(held & (high > low), multiplier * a - b - matrix @ move, 0)
            inward = np.where(move - low < high - move, pressure, -pressure)
            if inward.max(initial=0) <= 1e-6:
                break
            held[inward.argmax()] = False
        pressure = np.where(held & (high > low), multiplier * a - b - matrix @ move, 0)
        gain = (multiplier * a - b - matrix @ move / 2) @ move
        multiplier = multiplier / norm if a.any() else 0.0
        return _Step(move, multiplier, float(norm * (a @ move)), abs(float(gain)), pressure)

    def _by_penalty(self, i: int, point: EvaluatedPoint, step: _Step) -> EvaluatedPoint | None:
        """A better point from the trust-region method, which also follows kinks, if it finds one.

        The penalty on g is such that `point` is its minimum if `point` is the solution.
        """
        if not step.multiplier:
            return None
        root = step.multiplier * math.sqrt(_STIFFNESS / (2 * self._rise))
        target = point.heights[i] + step.multiplier / root**2

        def residual(x: FloatArray) -> tuple[float, FloatArray]:
            self.n_evaluations += 1
            try:
                heights, jacobian = self._functions(x)
            except SimulationError:
                return math.nan, x
            return root * (heights[i] - target), root * jacobian[i]

        tolerance = _TOLERANCE / 10 / (1 + abs(self._threshold))
        solver = TrustRegion(value_tolerance=tolerance, max_iterations=100, coarse_first=False)
        found = solver.minimize(Penalised(self._objective, SquaredResidual(residual)), point.x)
        before = point.value + (step.multiplier / root) ** 2 / 2
        return self._trial(i, found.x) if found.value < before - 10 * _TOLERANCE else None

    def _extreme(self, i: int, point: EvaluatedPoint, step: _Step) -> Extreme:
        height, slack = float(point.heights[i]), self._threshold - point.value
        if not step.multiplier:
            return Extreme(point, height, 0, "")
        is_on_threshold = slack < self._rise / 10
        # A lower bound of zero is the parameter's nature, not a guess at its range.
        is_arbitrary = ~self._box.is_linear | (np.abs(point.x) > 1e-6 * self._box.least_units)
        if is_on_threshold:
            height += slack / step.multiplier
        if is_on_threshold and step.pressure.any():
            units = self._box.units(point.x)
            matrix = point.fisher * units * units[:, None]
            matrix += np.diag(FLAT + 1e-14 * matrix.diagonal())
            is_arbitrary &= 2 * self._rise * np.linalg.inv(matrix).diagonal() > 1
        leeway = float(np.abs(step.pressure[is_arbitrary]).sum()) / step.multiplier
        return Extreme(point, height, leeway, "")


def _is_finite(point: EvaluatedPoint, i: int) -> bool:
    return bool(np.isfinite(point.heights[i]) and np.isfinite(point.jacobian[i]).all())
