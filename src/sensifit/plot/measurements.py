"""The model against the data, which are sorted into series that each have one curve."""

import math
import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sensifit.arrays import FloatArray, IntArray
from sensifit.errors import InputError
from sensifit.importer import labels, measurement_table
from sensifit.optimize.arguments import unknown_name
from sensifit.plot.axes import given_or_new, given_or_new_grid, label_rows
from sensifit.plot.predictions import mark_missing_edges, shade_band
from sensifit.problem import Problem
from sensifit.problem.points import PointLike
from sensifit.symbolic.traversal import symbols_in

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sensifit.fitting.result import FitResult

_POINTS, _BAND_POINTS = 150, 25
#: A longer name would not fit a legend, so the id is shown.
_LONGEST_NAME = 30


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
    #: As in `Measurements.limits`.
    limits: FloatArray
    #: For the axes. The first is empty unless the tables give the observable a name.
    value_label: str
    time_label: str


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

    series, names = [], labels(problem.source)
    limits = np.full((len(table.time), 2), np.nan) if table.limits is None else table.limits
    for members in groups.values():
        rows, cells = np.array(members, np.int32), frame.iloc[members[0]].dropna()
        observable = estimation.observables[table.observable[rows[0]]]
        condition = cells.get("simulationConditionId", cells.get("experimentId", ""))
        name = names.conditions.get(condition, condition)
        label = (name if len(name) <= _LONGEST_NAME else condition) or "no experiment"
        if "preequilibrationConditionId" in cells:
            label += f" after {cells['preequilibrationConditionId']}"
        if "modelId" in cells and frame["modelId"].nunique() > 1:
            label += f" of {cells['modelId']}"
        is_logarithmic = observable.transformation != "lin"
        times, values = table.time[rows], table.value[rows]
        series.append(
            MeasurementSeries(
                observable.id,
                is_logarithmic,
                condition,
                label,
                rows,
                times,
                values,
                limits[rows],
                names.observables.get(observable.id, ""),
                names.times.get(observable.id, "time"),
            )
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
            title = "value_label" if kind == "observable" else "label"
            by_title = {getattr(one, title): getattr(one, kind) for one in series}
            names = [name if name in known else by_title.get(name, name) for name in names]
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
    grids = [np.union1d(_grid(problem, one, _POINTS), one.times) for one in series]
    sizes = [len(grid) for grid in grids]
    rows = np.repeat([one.rows[0] for one in series], sizes)
    values = problem.simulator.predictions_at(problem.to_linear(x), rows, np.concatenate(grids))
    parts = np.split(values, np.cumsum(sizes)[:-1])
    return dict(zip(series, zip(grids, parts, strict=True), strict=True))


def _grid(problem: "Problem", series: MeasurementSeries, n: int) -> FloatArray:
    if np.isinf(series.times[0]):
        return series.times[:1]
    experiment = problem.estimation.experiments[
        problem.estimation.measurements.experiment[series.rows[0]]
    ]
    start = next(period.start for period in experiment.periods if period.start > -np.inf)
    knots = np.union1d([start], series.times)
    # People measure more often where more happens, so half of the points follow the measurements.
    following = np.interp(np.linspace(0, len(knots) - 1, n), range(len(knots)), knots)
    return np.unique(np.concatenate([following, np.linspace(start, knots[-1], n)]))


_MOST_CURVES = 6
_MOST_SNAPSHOTS = 20
# Fewer conditions than this, each measured at one time, are drawn among the time courses.
_LEAST_SNAPSHOTS = 3
_PANEL_INCHES = (3.6, 2.8)
_MOST_COLUMNS = 4

_Curves = dict[MeasurementSeries, tuple[FloatArray, FloatArray]]


class _Panel(NamedTuple):
    series: list[MeasurementSeries]
    is_over_time: bool


def fit(
    source: "FitResult | Problem",
    x: PointLike | None = None,
    *,
    observables: str | Iterable[str] | None = None,
    conditions: str | Iterable[str] | None = None,
    axes: Sequence["Axes"] | None = None,
    band: str | None = None,
    level: float = 0.95,
    noise: bool = False,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> list["Axes"]:
    """The data as points and the model as curves: panels by observable, colours by condition.

    Conditions that are measured at a single time, as in a dose response, and steady states stand
    side by side in panels of their own. A censored value is an open triangle at its limit, which
    points to the side where it lies, or a bar over its interval.

    Args:
        source: A fit, or a problem.
        x: An array on the estimation scale, or linear values by id. By default the fit's best.
        observables: The ids or names of those to draw; by default all.
        conditions: Likewise. In PEtab v2 they are the ids of experiments.
        axes: At least one for each panel.
        band: None, "linear" or "profile", for a band about each curve of a fit.
        level: As for `predict`.
        noise: As for `predict`.
        workers: As for `predict`.
        executor: As for `predict`.
        progress: As for `predict`.

    Returns:
        The list of the panels' axes.

    Raises:
        InputError: If a point, an id or the number of axes is wrong.
        SimulationError: If the model cannot be integrated.

    Example:
        >>> panels = sensifit.plot.fit(result, observables="dimer_percent")
        >>> panels[0].get_title()
        'dimer_percent'
    """
    problem, point = _problem_and_point(source, x)
    series = all_series(problem)
    chosen = chosen_series(series, observables, conditions)
    bands: _Curves = {}
    if band is not None or noise:
        from sensifit.uncertainty.predictions import fitted_curves  # it needs pandas and h5py

        options = fitted_curves.checked_options(
            source, x, band, level, noise, workers, executor, progress
        )
        grids = [_grid(problem, one, _BAND_POINTS) for one in chosen]
        wanted = [(one.rows, times) for one, times in zip(chosen, grids, strict=True)]
        point, found = fitted_curves.bands(source, wanted, options)
        bands = dict(zip(chosen, zip(grids, found, strict=True), strict=True))
    simulated = curves(problem, point, series)
    panels = list(_panels(chosen, simulated))
    grid = given_or_new_grid(axes, len(panels), _PANEL_INCHES, _MOST_COLUMNS)
    for panel, ax in zip(panels, grid, strict=True):
        (_time_courses if panel.is_over_time else _snapshots)(ax, panel.series, simulated)
        ax.set_title(panel.series[0].observable, fontsize="medium")
        if panel.series[0].value_label not in ("", panel.series[0].observable):
            ax.set_ylabel(_plain(textwrap.fill(panel.series[0].value_label, 35, max_lines=2)))
        shaded = _shade(ax, panel, bands) if bands else []
        if panel.series[0].is_logarithmic:
            _scale_logarithmically(ax, np.concatenate([one.values for one in panel.series]))
        for i, (places, rows) in enumerate(shaded):
            color = f"C{i}" if panel.is_over_time else "0.5"
            mark_missing_edges(ax, places, rows[0], rows[1:], color, is_joined=panel.is_over_time)
    return grid


def _shade(ax: "Axes", panel: _Panel, bands: _Curves) -> list[tuple[FloatArray, FloatArray]]:
    """Gives the places on the axis of each band, with its value and its two edges as rows."""
    own = [bands[one] for one in panel.series]
    if panel.is_over_time:
        for i, (times, rows) in enumerate(own):
            shade_band(ax, times, rows[0], rows[1:], f"C{i}")
        return own
    places, ends = np.arange(len(own), dtype=float), np.array([rows[:, -1] for _, rows in own]).T
    ax.vlines(places, *np.where(np.isfinite(ends), ends, ends[0])[1:], color="0.8", lw=9, zorder=0)
    return [(places, ends)]


def residuals(
    source: "FitResult | Problem", x: PointLike | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Draws (measured - simulated) / noise level, with a row for each observable.

    Residuals are on the scale on which the noise is defined. Within a row, the measurements run
    from top to bottom in the order of their table. Under normal noise about 95 % lie in the
    shaded band. A count is divided by its standard deviation. A censored value is an open diamond,
    at 0 if the model agrees with it and else at the distance to its limit.

    Args:
        source: A fit, or a problem.
        x: An array on the estimation scale, or linear values by id. By default the fit's best.
        ax: The axes to draw on; by default new ones.

    Returns:
        The axes.

    Raises:
        InputError: If the point is wrong, or a problem is given without one.
        SimulationError: If the model cannot be integrated.

    Example:
        >>> ax = sensifit.plot.residuals(problem, result.parameters)
    """
    problem, point = _problem_and_point(source, x)
    estimation = problem.estimation
    values = -problem.weighted_residuals(point)
    owners = np.array([one.id for one in estimation.observables])[
        estimation.measurements.observable
    ]
    names = list(dict.fromkeys(owners.tolist()))
    ax = given_or_new(ax, size=(7, 1.5 + 0.3 * len(names)))
    for row, name in enumerate(names):
        own = values[owners == name]
        heights = row + np.linspace(-0.4, 0.4, len(own) + 2)[1:-1]
        censored, color = problem.likelihood.is_censored[owners == name], f"C{row % 2}"
        ax.plot(
            own[~censored], heights[~censored], ".", color=color, markersize=_marker_size(len(own))
        )
        if censored.any():
            ax.plot(
                own[censored], heights[censored], "d", color=color, fillstyle="none", markersize=4
            )
    ax.axvspan(-1.96, 1.96, color="0.93", zorder=0)
    ax.axvline(0, color="0.5", linewidth=1)
    ax.set_xlabel("(measured - simulated) / noise level")
    label_rows(ax, names)
    return ax


def _problem_and_point(source: Any, x: PointLike | None) -> tuple[Problem, FloatArray]:
    problem = source if isinstance(source, Problem) else getattr(source, "problem", None)
    if not isinstance(problem, Problem):
        raise InputError(f"Expected a fit or a problem, not a {type(source).__name__}.")
    if x is None and source is problem:
        raise InputError("A problem needs parameters to be plotted: pass x, such as its `nominal`.")
    return problem, problem.points.one(source.x if x is None else x)


def _panels(series: list[MeasurementSeries], simulated: _Curves) -> Iterator[_Panel]:
    by_observable: dict[str, list[MeasurementSeries]] = {}
    for one in series:
        by_observable.setdefault(one.observable, []).append(one)
    for own in by_observable.values():
        snapshots = [one for one in own if one.times.min() == one.times.max()]
        if len(snapshots) < _LEAST_SNAPSHOTS:
            # A steady state, or the very start, has no curve.
            snapshots = [one for one in snapshots if len(simulated[one][0]) == 1]
        courses = [one for one in own if one not in snapshots]
        yield from (_Panel(part, True) for part in _even_parts(courses, _MOST_CURVES))
        yield from (_Panel(part, False) for part in _even_parts(snapshots, _MOST_SNAPSHOTS))


def _even_parts(series: list[MeasurementSeries], most: int) -> Iterator[list[MeasurementSeries]]:
    n_parts = math.ceil(len(series) / most)
    for i in range(n_parts):
        yield series[i * len(series) // n_parts : (i + 1) * len(series) // n_parts]


def _time_courses(ax: "Axes", series: list[MeasurementSeries], simulated: _Curves) -> None:
    lines = []
    for i, one in enumerate(series):
        size = _marker_size(len(one.times))
        exact = np.isnan(one.limits[:, 0])
        ax.plot(one.times[exact], one.values[exact], ".", color=f"C{i}", markersize=size, alpha=0.7)
        _censored(ax, one.times, one.limits, f"C{i}")
        lines += ax.plot(*simulated[one], color=f"C{i}", linewidth=1.3, zorder=3)
    ax.set_xlabel(_plain(series[0].time_label))
    ax.locator_params(axis="x", nbins=5)
    labels = _distinct([one.label for one in series])
    ax.legend(lines, labels, fontsize="x-small", framealpha=0.5, handlelength=1, labelspacing=0.2)


def _snapshots(ax: "Axes", series: list[MeasurementSeries], simulated: _Curves) -> None:
    places = np.repeat(range(len(series)), [len(one.values) for one in series])
    limits = np.concatenate([one.limits for one in series])
    exact, values = np.isnan(limits[:, 0]), np.concatenate([one.values for one in series])
    ax.plot(places[exact], values[exact], ".", label="measured")
    _censored(ax, places, limits, "C0")
    ends = [simulated[one][1][-1] for one in series]
    ax.plot(ends, "_", color="black", markersize=9, label="simulated")
    moments = ["steady state" if np.isinf(s.times[0]) else f"time {s.times[0]:g}" for s in series]
    labels = [one.label for one in series]
    if len(set(moments)) == 1:
        ax.set_xlabel(f"at {moments[0]}")
    else:
        labels = [f"{label}, {moment}" for label, moment in zip(labels, moments, strict=True)]
    rotation = 90 if len(series) > 1 else 0
    ax.set_xticks(range(len(series)), _distinct(labels), rotation=rotation, fontsize="x-small")
    ax.set_xlim(-0.6, len(series) - 0.4)
    ax.legend(fontsize="x-small", framealpha=0.5)


def _censored(ax: "Axes", places: FloatArray | IntArray, limits: FloatArray, color: str) -> None:
    lower, upper = limits.T
    for rows, ends, marker in ((lower == -np.inf, upper, "v"), (upper == np.inf, lower, "^")):
        if rows.any():
            ax.plot(places[rows], ends[rows], marker, color=color, fillstyle="none", markersize=5)
    if (rows := np.isfinite(limits).all(axis=1)).any():
        ax.vlines(places[rows], lower[rows], upper[rows], color=color, alpha=0.5, linewidth=2)


def _plain(text: str) -> str:
    """matplotlib would take what stands between dollar signs for a formula."""
    return text.replace("$", r"\$")


def _distinct(labels: list[str]) -> list[str]:
    """One condition has several series if their observable parameters differ."""
    totals, seen = Counter(labels), Counter[str]()
    numbered = []
    for label in labels:
        seen[label] += 1
        numbered.append(f"{label} ({seen[label]})" if totals[label] > 1 else label)
    return list(map(_plain, numbered))


def _scale_logarithmically(ax: "Axes", data: FloatArray) -> None:
    # Within less than a decade, a logarithmic axis has no room for its labels.
    if data.max() > 10 * data.min():
        ax.set_yscale("log")
        ax.tick_params(axis="y", which="minor", labelleft=False)
        # A curve that starts from zero would take up many empty decades.
        ax.set_ylim(bottom=max(ax.get_ylim()[0], data.min() / 100))


def _marker_size(n_points: int) -> float:
    return 6 if n_points < 200 else 2
