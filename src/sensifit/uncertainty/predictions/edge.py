"""Follows one edge of a profile band through time.

Each time starts from the most extreme point that is known for it, which as a rule is the solution
for the time before. The edge has a corner where another set of parameters takes over. So a few
times also start afresh from each optimum, and since every evaluation gives the whole curve, any
time for which it is more extreme than the edge is solved again from there.
"""

import math
import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.errors import SimulationError
from sensifit.objective import BaseObjective, Penalised
from sensifit.uncertainty.predictions.measurement import NewMeasurement
from sensifit.uncertainty.predictions.predictor import Predictor
from sensifit.uncertainty.profiles.extended import Extended, SquaredResidual
from sensifit.uncertainty.profiles.extremes import (
    BetterOptimumError,
    EvaluatedPoint,
    Extreme,
    ExtremeSearch,
)
from sensifit.uncertainty.profiles.side import Optimum
from sensifit.uncertainty.profiles.surface import box_of, polish

_FRESH_STARTS = 5
_MOST_SWEEPS = 4
# A point moves the edge if it lies beyond it by this share of the edge's distance from the curve.
_BEYOND = 1e-3
# Points further above the threshold than this share of the rise say little of the edge.
_NEAR = 0.01
# The noise's score is sought within these limits, between which its probability is not 0 or 1.
_GREATEST_SCORE = 8.0


class EdgeTask(NamedTuple):
    curve: int
    #: -1 or 1.
    direction: int


@dataclass(frozen=True)
class Edge:
    """Its arrays have an entry for each time."""

    #: How far the search got.
    end: FloatArray
    #: As in `Extreme`, or NaN where the search failed.
    leeway: FloatArray
    #: Why it did so first.
    message: str
    n_evaluations: int
    seconds: float


@dataclass(frozen=True)
class EdgeFinder:
    """What all edges share. Workers call it with each task, and may answer a better optimum."""

    objective: BaseObjective
    predictor: Predictor
    optimum: Optimum
    rise: float
    other_optima: list[FloatArray]
    #: Further points of the confidence region.
    known: list[FloatArray]

    def __call__(self, task: EdgeTask) -> Edge | Optimum:
        try:
            with np.errstate(invalid="ignore"):  # a curve need not be finite at all times
                return _Sweeps(self, task).run()
        except BetterOptimumError as better:
            return Optimum(*polish(self.objective, better.x[: len(self.optimum.x)]))


class _Sweeps:
    """A new measurement is a function of the parameters and of the standard normal score u of its
    noise, which adds u^2 / 2 to the objective. For normal noise of a known level that is the
    validation profile likelihood of Kreutz et al. (2012)."""

    def __init__(self, finder: EdgeFinder, task: EdgeTask) -> None:
        self._finder, self._direction = finder, task.direction
        self._predictor = predictor = finder.predictor.only(task.curve)
        self._measurement = NewMeasurement(predictor.curves[0].output)
        objective, optimum = finder.objective, finder.optimum
        predictor.calibrated_values(optimum.x)
        box = box_of(objective, optimum.x)
        if predictor.noise:
            extended, last = Extended(objective, -_GREATEST_SCORE, _GREATEST_SCORE), len(optimum.x)
            box = extended.box(box, 2, is_linear=False)
            score = SquaredResidual(lambda x: (x[last], np.eye(last + 1)[last]))
            objective = Penalised(extended, score)
            optimum = Optimum(self._padded(optimum.x), optimum.value)
        self._search = ExtremeSearch(
            objective, box, self._functions, optimum, finder.rise, self._visit
        )
        self._centres = self._functions(optimum.x)[0]
        #: For each time, the most extreme height within the confidence region, and its point.
        self._records = np.full(len(self._centres), -math.inf)
        self._holders = np.full(len(self._centres), None)
        self._extremes: dict[int, Extreme] = {}

    def run(self) -> Edge:
        started, finder, search = time.perf_counter(), self._finder, self._search
        first = search.evaluate(self._padded(finder.optimum.x))
        origins = [first, *self._points(finder.other_optima)]
        self._points(finder.known)
        n = len(self._centres)
        for i in np.unique(((np.arange(_FRESH_STARTS) + 0.5) * n / _FRESH_STARTS).astype(int)):
            for origin in origins:
                search.forget()
                self._solve(i, origin)
        for sweep in range(_MOST_SWEEPS):
            for i in range(n) if sweep % 2 == 0 else reversed(range(n)):
                if i not in self._extremes or self._is_overtaken(i):
                    self._solve(i, self._holders[i] or first)
        extremes = [self._extremes[i] for i in range(n)]
        return Edge(
            end=self._direction * np.array([one.height for one in extremes]),
            leeway=np.array([math.nan if one.failure else one.leeway for one in extremes]),
            message=next((one.failure for one in extremes if one.failure), ""),
            n_evaluations=search.n_evaluations,
            seconds=time.perf_counter() - started,
        )

    def _solve(self, i: int, start: EvaluatedPoint) -> None:
        found, known = self._search.maximise(i, start, self._centres[i]), self._extremes.get(i)
        is_inside = found.point.value < self._finder.optimum.value + (1 + _NEAR) * self._finder.rise
        if known is None or (found.height > known.height and (is_inside or not found.failure)):
            self._extremes[i] = found

    def _is_overtaken(self, i: int) -> bool:
        height = self._extremes[i].height
        return bool(self._records[i] > height + _BEYOND * abs(height - self._centres[i]))

    def _visit(self, point: EvaluatedPoint) -> None:
        share = (point.value - self._finder.optimum.value) / self._finder.rise
        if share < 1 + _NEAR:
            heights = self._centres + (point.heights - self._centres) / max(share, 1)
            is_record = (heights > self._records) & np.isfinite(point.jacobian).all(axis=1)
            self._records[is_record], self._holders[is_record] = heights[is_record], point

    def _points(self, xs: list[FloatArray]) -> list[EvaluatedPoint]:
        """Where the prediction fails, a search that leads there will say so."""
        points = []
        for x in xs:
            try:
                points.append(self._search.evaluate(self._padded(x)))
            except SimulationError:
                continue
        return points

    def _padded(self, x: FloatArray) -> FloatArray:
        return np.append(x, 0) if self._predictor.noise else x

    def _functions(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        if self._predictor.noise:
            values, gradients = self._predictor.linearise(x[:-1])
            heights, slopes = self._measurement.linearise(values[0], values[1], x[-1])
            by_x = (slopes[:2, :, None] * gradients).sum(axis=0)
            jacobian = np.column_stack([by_x, slopes[2]])
        else:
            (heights,), (jacobian,) = self._predictor.linearise(x)
        return self._direction * heights, self._direction * jacobian
