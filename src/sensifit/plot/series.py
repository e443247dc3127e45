"""Measurements sorted into series, each of which one curve of the model should pass through."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sensifit.arrays import FloatArray, IntArray
from sensifit.errors import InputError
from sensifit.importer import measurement_table
from sensifit.optimize.arguments import unknown_name
from sensifit.symbolic.traversal import symbols_in

if TYPE_CHECKING:
    from sensifit.problem import Problem

_POINTS = 150


@dataclass(frozen=True, eq=False)
class MeasurementSeries:
    """Its rows share the experiment, the observable and the values of the observable's formula."""

    observable: str
    is_logarithmic: bool
    #: The id of its simulation condition or, in PEtab v2, of its experiment.
    condition: str
    label: str
    rows: IntArray
    #: All finite, or all at steady state.
    times: FloatArray
    values: FloatArray


def all_series(problem: "Problem") -> list[MeasurementSeries]:
    estimation, frame = problem.estimation, measurement_table(problem.source)
    table = estimation.measurements
    # Rows that differ in their noise alone lie on one curve.
    used = [set(symbols_in([observable.formula])) for observable in estimation.observables]
    groups: dict[object, list[int]] = {}
    columns = (table.observable, table.experiment, table.overrides, np.isinf(table.time))
    for row, (index, experiment, overrides, is_steady) in enumerate(zip(*columns, strict=True)):
        given = zip(
            estimation.observables[index].placeholders, table.override_sets[overrides], strict=True
        )
        arguments = tuple(value for symbol, value in given if symbol in used[index])
        groups.setdefault((index, experiment, arguments, is_steady), []).append(row)

    series = []
    for members in groups.values():
        rows, cells = np.array(members, np.int32), frame.iloc[members[0]].dropna()
        observable = estimation.observables[table.observable[rows[0]]]
        condition = cells.get("simulationConditionId", cells.get("experimentId", ""))
        label = condition or "no experiment"
        if "preequilibrationConditionId" in cells:
            label += f" after {cells['preequilibrationConditionId']}"
        if "modelId" in cells and frame["modelId"].nunique() > 1:
            label += f" of {cells['modelId']}"
        is_logarithmic = observable.transformation != "lin"
        times, values = table.time[rows], table.value[rows]
        series.append(
            MeasurementSeries(observable.id, is_logarithmic, condition, label, rows, times, values)
        )
    return series


def chosen_series(
    series: list[MeasurementSeries],
    observables: str | Iterable[str] | None,
    conditions: str | Iterable[str] | None,
) -> list[MeasurementSeries]:
    chosen = series
    for kind, given in (("observable", observables), ("condition", conditions)):
        if given is not None:
            names = [given] if isinstance(given, str) else list(given)
            known = dict.fromkeys(getattr(one, kind) for one in series)
            for name in names:
                if name not in known:
                    raise unknown_name(f"measured {kind}", name, known)
            chosen = [one for one in chosen if getattr(one, kind) in names]
    if not chosen:
        raise InputError("No measurement is of these observables and conditions.")
    return chosen


def curves(
    problem: "Problem", x: FloatArray, series: list[MeasurementSeries]
) -> dict[MeasurementSeries, tuple[FloatArray, FloatArray]]:
    """Times and simulated values, from each experiment's start to the series' last measurement."""
    grids = [_grid(problem, one) for one in series]
    sizes = [len(grid) for grid in grids]
    rows = np.repeat([one.rows[0] for one in series], sizes)
    values = problem.simulator.predictions_at(problem.to_linear(x), rows, np.concatenate(grids))
    parts = np.split(values, np.cumsum(sizes)[:-1])
    return dict(zip(series, zip(grids, parts, strict=True), strict=True))


def _grid(problem: "Problem", series: MeasurementSeries) -> FloatArray:
    if np.isinf(series.times[0]):
        return series.times[:1]
    experiment = problem.estimation.experiments[
        problem.estimation.measurements.experiment[series.rows[0]]
    ]
    start = next(period.start for period in experiment.periods if period.start > -np.inf)
    knots = np.union1d([start], series.times)
    # People measure more often where more happens, so half of the points follow the measurements.
    following = np.interp(np.linspace(0, len(knots) - 1, _POINTS), range(len(knots)), knots)
    return np.unique(np.concatenate([knots, following, np.linspace(start, knots[-1], _POINTS)]))
