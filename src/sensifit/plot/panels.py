"""Which measurements the figure of a fit puts into which panel, and against what.

That is either what the problem's visualisation table says, or a panel for each observable and each
kind of experiment: time courses, dose responses, and whatever else was measured at a single time.
"""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import numpy as np

from sensifit.errors import InputError
from sensifit.importer import measurement_table
from sensifit.importer.naming import Naming
from sensifit.plot.series import (
    MeasurementSeries,
    condition_labels,
    differing_settings,
    numbered,
    time_grid,
)
from sensifit.problem import Problem

if TYPE_CHECKING:
    from sensifit.importer.petab.visualization import PlotRow

T = TypeVar("T")
_MOST_CURVES, _MOST_CATEGORIES = 6, 20
# Fewer conditions than this, each measured at one time, are drawn among the time courses.
_LEAST_SNAPSHOTS = _LEAST_DOSES = 3


@dataclass(frozen=True)
class Trace:
    """What has one colour in a panel."""

    label: str
    series: Sequence[MeasurementSeries]
    #: Where each series, of a single time, stands on the axis. None for one series over time.
    places: Sequence[float] | None = None
    x_offset: float = 0
    y_offset: float = 0
    #: As the visualisation table's plotTypeData.
    data_style: str = "replicate"


@dataclass(frozen=True)
class Panel:
    #: "line" is against time or a dose. The next two have a trace for each of the
    #: `ticks`. "scatter" is the simulation against the measurement.
    kind: Literal["line", "categories", "bars", "scatter"]
    traces: Sequence[Trace]
    title: str
    x_label: str
    y_label: str
    #: As in the visualisation table. "" leaves the choice to the data, and so does "dose".
    x_scale: str = ""
    y_scale: str = ""
    #: What stands at the places 0, 1, ..., if those are no numbers of their own.
    ticks: Sequence[str] = ()

    @property
    def series(self) -> list[MeasurementSeries]:
        return [one for trace in self.traces for one in trace.series]


def panels_by_observable(
    problem: Problem, series: Sequence[MeasurementSeries], naming: Naming, *, with_doses: bool
) -> list[Panel]:
    panels = []
    for observable, own in _grouped(series, [one.observable for one in series]).items():
        blank = Panel("line", [], naming.title(observable), "", naming.value_axis(observable))
        responses: list[Panel] = []
        while with_doses and (response := _dose_response(own, naming)):
            dose, traces, own = response
            labelled = replace(blank, x_label=naming.quantity(dose), x_scale="dose")
            responses += [replace(labelled, traces=part) for part in _parts(traces, _MOST_CURVES)]
        snapshots = [one for one in own if one.is_snapshot]
        if len(snapshots) < _LEAST_SNAPSHOTS:
            # A steady state, or the very start, has no curve.
            snapshots = [one for one in snapshots if len(time_grid(problem, one, 2)) == 1]
        courses = [one for one in own if one not in snapshots]
        for part in _parts(_traces_by_condition(courses, naming), _MOST_CURVES):
            panels.append(replace(blank, traces=part, x_label=naming.time_axis(observable)))
        panels += responses
        for some in _parts(snapshots, _MOST_CATEGORIES):
            labels = condition_labels(some, naming)
            traces = [Trace(label, [one]) for label, one in zip(labels, some, strict=True)]
            panels.append(_side_by_side(replace(blank, traces=traces), "categories", naming))
    return panels


def _traces_by_condition(series: Sequence[MeasurementSeries], naming: Naming) -> list[Trace]:
    """Conditions of the same name belong together, and stand next to each other."""
    groups = _grouped(series, [naming.condition(one.condition) for one in series])
    ordered = [one for group in groups.values() for one in group]
    labels = numbered(condition_labels(ordered, naming))
    return [Trace(label, [one]) for label, one in zip(labels, ordered, strict=True)]


def _side_by_side(panel: Panel, kind: Literal["categories", "bars"], naming: Naming) -> Panel:
    """Each of its traces must be one series of a single time."""
    moments = [_moment(trace.series[0], naming) for trace in panel.traces]
    labels = [trace.label for trace in panel.traces]
    if len(set(moments)) > 1:
        labels = [f"{label}, {moment}" for label, moment in zip(labels, moments, strict=True)]
    traces = [replace(one, places=[i], x_offset=0) for i, one in enumerate(panel.traces)]
    shared = f"at {moments[0]}" if len(set(moments)) == 1 else ""
    return replace(
        panel, kind=kind, traces=traces, x_label=panel.x_label or shared, ticks=numbered(labels)
    )


def _moment(series: MeasurementSeries, naming: Naming) -> str:
    if np.isinf(time := series.times[0]):
        return "steady state"
    name, _, unit = naming.time_axis(series.observable).replace("[", "(").partition("(")
    return f"{time:g} {unit.rstrip(')] ')}" if unit else f"{name.strip()} {time:g}"


def _dose_response(
    series: Sequence[MeasurementSeries], naming: Naming
) -> tuple[str, list[Trace], list[MeasurementSeries]] | None:
    """The setting against which the most series can be drawn, their traces, and the other series.

    A trace's series differ in that setting alone. They were measured at one time, or at two if the
    doses are many more.
    """
    brief = [one for one in series if len(set(one.times)) <= 2]
    keys = dict.fromkeys(key for one in brief for key in one.settings)
    choices = {key: _dose_groups(brief, key) for key in keys}
    # Of settings that do equally well, the one with the most values is the dose.
    dose = max(keys, key=lambda k: (sum(map(len, choices[k])), -len(choices[k])), default=None)
    if dose is None or not choices[dose]:
        return None
    groups = [
        list(snapshots)
        for group in choices[dose]
        for snapshots in zip(*(one.by_time() for one in group), strict=True)
    ]
    labels = numbered(_dose_labels(groups, dose, naming))
    traces = [
        Trace(label, group, [_dose(one, dose) for one in group])
        for label, group in zip(labels, groups, strict=True)
    ]
    used = {one for group in choices[dose] for one in group}
    return dose, traces, [one for one in series if one not in used]


def _dose_groups(series: Sequence[MeasurementSeries], key: str) -> list[list[MeasurementSeries]]:
    dosed = [one for one in series if math.isfinite(_dose(one, key))]
    doses = [_dose(one, key) for one in dosed]
    if len(set(doses)) < _LEAST_DOSES:
        return []

    def is_the_same_dose(other: str) -> bool:
        """As when a second compartment gets it too."""
        values = [one.settings.get(other) for one in dosed]
        return len(set(zip(doses, values, strict=True))) == len(set(doses)) == len(set(values))

    others = {other for one in dosed for other in one.settings}
    others = {other for other in others if other != key and not is_the_same_dose(other)}
    kinds = [
        (
            frozenset(one.times),
            one.arguments,
            one.model,
            frozenset((name, _written(one.settings.get(name, ""))) for name in others),
        )
        for one in dosed
    ]
    return [
        sorted(group, key=lambda one: _dose(one, key))
        for (times, *_), group in _grouped(dosed, kinds).items()
        if len({_dose(one, key) for one in group}) >= _LEAST_DOSES * len(times)
    ]


def _dose(series: MeasurementSeries, key: str) -> float:
    """NaN unless its conditions set that to a number."""
    value = _written(series.settings.get(key, ""))
    return value if isinstance(value, float) else math.nan


def _written(cell: str) -> float | str:
    from sensifit.importer.petab.table import number_in

    return cell if (number := number_in(cell)) is None else number


def _dose_labels(
    groups: Sequence[Sequence[MeasurementSeries]], dose: str, naming: Naming
) -> list[str]:
    """When each group was measured, and what else sets it apart."""
    firsts = [group[0] for group in groups]
    moments = [f"at {_moment(one, naming)}" for one in firsts]
    if len(set(moments)) == len(groups):
        return moments
    varying = {k for g in groups for k in g[0].settings if len({s.settings.get(k) for s in g}) > 1}
    stems = [_stem([naming.condition(one.condition) for one in group]) for group in groups]
    details = differing_settings(firsts, but={dose, *varying}) or stems
    return [", ".join(filter(None, pair)) for pair in zip(details, moments, strict=True)]


def _stem(names: Sequence[str]) -> str:
    """The words with which they all begin."""
    columns = zip(*(re.split(r"([ ,_=]+)", name) for name in names), strict=False)
    shared = itertools.takewhile(lambda words: len(set(words)) == 1, columns)
    return "".join(words[0] for words in shared).rstrip(" ,_=")


def panels_of_table(
    problem: Problem, series: Sequence[MeasurementSeries], naming: Naming, rows: Sequence["PlotRow"]
) -> tuple[list[Panel], list[str]]:
    """The panels that show any of the series, and the faults of rows that cannot be drawn."""
    frame = measurement_table(problem.source).reindex(columns=["datasetId", "observableId"])
    datasets, observed = frame.to_numpy(object).T
    panels, faults = list[Panel](), list[str]()
    for plot, own in _grouped(rows, [row.plot for row in rows]).items():
        traces: list[Trace] = []
        for row in own:
            is_meant = (datasets == row.dataset) | (not row.dataset)
            is_meant &= (observed == row.observable) | (not row.observable)
            parts = [one.only(is_meant[one.rows]) for one in series if is_meant[one.rows].any()]
            try:
                if not is_meant.any():
                    raise InputError("no measurement has its datasetId and its yValues.")
                traces += _traces_of_row(
                    replace(row, against=own[0].against), own[0], parts, naming
                )
            except InputError as error:
                faults.append(f"{row.place}: {error}")
        if traces:
            panels += _panels_of_plot(plot, own, traces, naming)
    return panels, faults


def _kind_of(row: "PlotRow") -> Literal["line", "categories", "bars", "scatter"]:
    if row.simulation_style == "LinePlot":
        return "categories" if row.against == "condition" else "line"
    return "bars" if row.simulation_style == "BarPlot" else "scatter"


def _traces_of_row(
    row: "PlotRow", first: "PlotRow", series: Sequence[MeasurementSeries], naming: Naming
) -> list[Trace]:
    """The `first` row of a plot decides its kind."""
    blank = Trace("", [], None, row.x_offset, row.y_offset, row.data_style)
    kind, snapshots = _kind_of(first), [part for one in series for part in one.by_time()]
    if kind == "scatter":
        groups = list(_grouped(snapshots, [one.observable for one in snapshots]).values())
        traces = [replace(blank, series=group, places=[0] * len(group)) for group in groups]
    elif kind != "line":
        traces = [replace(blank, series=[one]) for one in snapshots]
    elif row.against not in ("", "time"):
        for one in (one for one in snapshots if not math.isfinite(_dose(one, row.against))):
            raise InputError(f"the condition {one.condition!r} gives {row.against!r} no number.")
        kinds = [(one.observable, one.arguments, one.times[0]) for one in snapshots]
        traces = []
        for group in _grouped(snapshots, kinds).values():
            group.sort(key=lambda one: _dose(one, row.against))
            traces.append(
                replace(blank, series=group, places=[_dose(s, row.against) for s in group])
            )
    else:
        traces = [replace(blank, series=[one]) for one in series]

    firsts = [trace.series[0] for trace in traces]
    details: list[list[str]] = []
    if len({one.observable for one in firsts}) > 1:
        details.append([naming.title(one.observable) for one in firsts])
    if traces and traces[0].places is not None:
        if kind == "line" and len({one.times[0] for one in firsts}) > 1:
            details.append([f"at {_moment(one, naming)}" for one in firsts])
    elif len({(one.condition, one.before) for one in firsts}) > 1:
        details.append(condition_labels(firsts, naming))
    entries = [[row.legend] * len(traces), *details]
    labels = [", ".join(filter(None, words)) for words in zip(*entries, strict=True)]
    return [replace(trace, label=label) for trace, label in zip(traces, labels, strict=True)]


def _panels_of_plot(
    plot: str, rows: Sequence["PlotRow"], traces: list[Trace], naming: Naming
) -> Iterator[Panel]:
    def stated(column: str) -> str:
        return next(filter(None, (getattr(row, column) for row in rows)), "")

    firsts, kind = [trace.series[0] for trace in traces], _kind_of(rows[0])
    observables = list(dict.fromkeys(one.observable for one in firsts))
    is_one = len(observables) == 1
    # A row without a legendEntry is named by what sets it apart from the plot's other rows.
    own = (
        condition_labels(firsts, naming) if is_one else [naming.title(s.observable) for s in firsts]
    )
    is_course = traces[0].places is None and not stated("title")
    if len(traces) > 1 or kind in ("categories", "bars") or is_course:
        traces = [replace(t, label=t.label or label) for t, label in zip(traces, own, strict=True)]
    panel = Panel(
        kind,
        traces,
        stated("title") or (naming.title(observables[0]) if is_one else plot),
        stated("x_label"),
        stated("y_label") or (naming.value_axis(observables[0]) if is_one else "value"),
        stated("x_scale"),
        stated("y_scale"),
    )
    if kind in ("categories", "bars"):
        yield _side_by_side(panel, kind, naming)
        return
    if kind == "scatter":
        axes = {"x_label": f"measured {panel.y_label}", "y_label": f"simulated {panel.y_label}"}
        panel = replace(panel, x_scale=panel.y_scale, **axes)  # type: ignore[arg-type]
    elif rows[0].against not in ("", "time"):
        x_label = panel.x_label or naming.quantity(rows[0].against)
        panel = replace(panel, x_label=x_label, x_scale=panel.x_scale or "dose")
    else:
        panel = replace(panel, x_label=panel.x_label or naming.time_axis(observables[0]))
    # A steady state has no place on an axis of time.
    steady = [t for t in traces if t.places is None and np.isinf(t.series[0].times[0])]
    if rest := [trace for trace in traces if trace not in steady]:
        labels = numbered([trace.label for trace in rest])
        rest = [replace(trace, label=label) for trace, label in zip(rest, labels, strict=True)]
        is_in_order = panel.x_scale == "order" and kind == "line"
        yield _in_order(panel, rest) if is_in_order else replace(panel, traces=rest)
    if steady:
        named = [replace(t, label=t.label or own[traces.index(t)]) for t in steady]
        yield _side_by_side(replace(panel, traces=named, x_label=""), "categories", naming)


def _in_order(panel: Panel, traces: Sequence[Trace]) -> Panel:
    """With the values of the axis at even distances, and so with the model at those alone."""
    points = []
    for trace in traces:
        series = trace.series[0].by_time() if trace.places is None else trace.series
        places = np.add(trace.places or [one.times[0] for one in series], trace.x_offset)
        points.append(replace(trace, series=series, places=places.tolist(), x_offset=0))
    values = sorted({place for trace in points for place in trace.places or ()})
    ranked = [replace(t, places=[values.index(place) for place in t.places or ()]) for t in points]
    return replace(panel, traces=ranked, ticks=[f"{value:g}" for value in values])


def _grouped(items: Sequence[T], keys: Sequence[Any]) -> dict[Any, list[T]]:
    groups: dict[Any, list[T]] = {}
    for key, item in zip(keys, items, strict=True):
        groups.setdefault(key, []).append(item)
    return groups


def _parts(items: Sequence[T], most: int) -> Iterator[Sequence[T]]:
    """Of even sizes."""
    n_parts = math.ceil(len(items) / most)
    for i in range(n_parts):
        yield items[i * len(items) // n_parts : (i + 1) * len(items) // n_parts]
