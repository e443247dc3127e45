"""Simulates an estimation problem without the generated C code or the native engine."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sensifit.arrays import FloatArray, IntArray
from sensifit.checking.equations import ReferenceEquations
from sensifit.checking.python_code import PythonCode
from sensifit.checking.trajectory import Tolerances, Trajectory
from sensifit.errors import SimulationError
from sensifit.symbolic.estimation_problem import EstimationProblem, Experiment
from sensifit.symbolic.graph import Expr
from sensifit.symbolic.traversal import evaluate


@dataclass(frozen=True)
class Prediction:
    """One entry of each array per measurement."""

    values: FloatArray
    noise: FloatArray


def simulate_reference(
    estimation: EstimationProblem,
    linear: Sequence[float] = (),
    *,
    rtol: float = 1e-10,
    atol: float = 1e-14,
) -> Prediction:
    """At the linear values of the estimated parameters. Raises SimulationError."""
    parameters = {p.symbol: float(v) for p, v in zip(estimation.parameters, linear, strict=True)}
    simulator = _Simulator(estimation, parameters, Tolerances(rtol, atol))
    for index, experiment in enumerate(estimation.experiments):
        rows = np.flatnonzero(estimation.measurements.experiment == index).astype(np.int32)
        try:
            simulator.run(experiment, rows)
        except SimulationError as error:
            raise SimulationError(f"In {experiment.label}, {error}") from None
    return simulator.prediction


class _Simulator:
    def __init__(
        self,
        estimation: EstimationProblem,
        parameters: Mapping[Expr, float],
        tolerances: Tolerances,
    ) -> None:
        self._data = estimation.measurements
        self._fresh = Trajectory(ReferenceEquations(estimation.model), parameters, tolerances)
        self._equilibrated: dict[object, Trajectory] = {}
        self._overrides = [evaluate(values, parameters) for values in self._data.override_sets]
        self._codes = [
            PythonCode([o.formula, o.noise], o.placeholders) for o in estimation.observables
        ]
        self.prediction = Prediction(*np.full((2, len(self._data.time)), np.nan))

    def run(self, experiment: Experiment, rows: IntArray) -> None:
        trajectory, periods = self._fresh.fork(), list(experiment.periods)
        if periods[0].start == -math.inf:
            trajectory = self._equilibrated_by(periods.pop(0).changes)
        times = self._data.time[rows]
        periods = [period for period in periods if period.start <= times.max()]
        for period, following in zip(periods, [*periods[1:], None], strict=True):
            trajectory.begin_period(period.start, period.changes)
            is_own = (times >= period.start) & (following is None or times < following.start)
            finite = np.unique(times[is_own & np.isfinite(times)]).tolist()
            end = following.start if following else max(finite, default=period.start)
            for time in finite:
                trajectory.advance(time, end)
                self._observe(trajectory, rows[times == time])
            trajectory.advance(end, end, arrive=False)
        if np.isinf(times).any():
            trajectory.equilibrate()
            self._observe(trajectory, rows[np.isinf(times)])

    def _equilibrated_by(self, changes: Mapping[Expr, Expr]) -> Trajectory:
        key = frozenset(changes.items())
        if key not in self._equilibrated:
            self._equilibrated[key] = trajectory = self._fresh.fork()
            trajectory.begin_period(0.0, changes)
            trajectory.equilibrate()
        return self._equilibrated[key].fork()

    def _observe(self, trajectory: Trajectory, rows: IntArray) -> None:
        values, data, prediction = trajectory.values(), self._data, self.prediction
        for row in rows.tolist():
            observe = self._codes[data.observable[row]].bind(values)
            prediction.values[row], prediction.noise[row] = observe(
                self._overrides[data.overrides[row]]
            )
