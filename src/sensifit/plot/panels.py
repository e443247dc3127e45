"""Which measurements the figure of a fit puts into which panel, and against what.

Without a visualisation table there is a panel for each observable and each kind of experiment: time
courses, dose responses, and whatever else was measured at a single time.
"""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeVar

import numpy as np

from sensifit.importer.naming import Naming
from sensifit.plot.series import (
    MeasurementSeries,
    condition_labels,
    differing_settings,
    numbered,
    time_grid,
)
from sensifit.problem import Problem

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
    for observable, own in grouped(series, [one.observable for one in series]).items():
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
        for part in _courses_by_panel(courses, naming):
            panels.append(replace(blank, traces=part, x_label=naming.time_axis(observable)))
        panels += responses
        for some in _parts(snapshots, _MOST_CATEGORIES):
            labels = condition_labels(some, naming)
            traces = [Trace(label, [one]) for label, one in zip(labels, some, strict=True)]
            panels.append(side_by_side(replace(blank, traces=traces), "categories", naming))
    return panels


def _courses_by_panel(series: Sequence[MeasurementSeries], naming: Naming) -> list[list[Trace]]:
    """Conditions of the same name belong together, and share a panel if they fit into one."""
    groups = grouped(series, [naming.condition(one.condition) for one in series])
    ordered = [one for group in groups.values() for one in group]
    labels = numbered(condition_labels(ordered, naming))
    traces = {one: Trace(label, [one]) for label, one in zip(labels, ordered, strict=True)}
    # The fewest panels that hold them, at even sizes as far as the groups allow.
    even = max(map(len, _parts(series, _MOST_CURVES)), default=0)
    pieces = [piece for group in groups.values() for piece in _parts(group, _MOST_CURVES)]
    panels: list[list[Trace]] = []
    for piece in pieces:
        if not panels or len(panels[-1]) >= even or len(panels[-1]) + len(piece) > _MOST_CURVES:
            panels.append([])
        panels[-1] += [traces[one] for one in piece]
    # A program that passes its own axes counts on no more panels than it takes.
    fewest = [list(part) for part in _parts(list(traces.values()), _MOST_CURVES)]
    return panels if len(panels) == len(fewest) else fewest


def side_by_side(panel: Panel, kind: Literal["categories", "bars"], naming: Naming) -> Panel:
    """Each of its traces must be one series of a single time."""
    moments = [moment_of(trace.series[0], naming) for trace in panel.traces]
    labels = [trace.label for trace in panel.traces]
    if len(set(moments)) > 1:
        labels = [f"{label}, {moment}" for label, moment in zip(labels, moments, strict=True)]
    traces = [replace(one, places=[i], x_offset=0) for i, one in enumerate(panel.traces)]
    shared = f"at {moments[0]}" if len(set(moments)) == 1 else ""
    return replace(
        panel, kind=kind, traces=traces, x_label=panel.x_label or shared, ticks=numbered(labels)
    )


def moment_of(series: MeasurementSeries, naming: Naming) -> str:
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
        Trace(label, group, [dose_of(one, dose) for one in group])
        for label, group in zip(labels, groups, strict=True)
    ]
    used = {one for group in choices[dose] for one in group}
    return dose, traces, [one for one in series if one not in used]


def _dose_groups(series: Sequence[MeasurementSeries], key: str) -> list[list[MeasurementSeries]]:
    dosed = [one for one in series if math.isfinite(dose_of(one, key))]
    doses = [dose_of(one, key) for one in dosed]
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
        sorted(group, key=lambda one: dose_of(one, key))
        for (times, *_), group in grouped(dosed, kinds).items()
        if len({dose_of(one, key) for one in group}) >= _LEAST_DOSES * len(times)
    ]


def dose_of(series: MeasurementSeries, key: str) -> float:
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
    moments = [f"at {moment_of(one, naming)}" for one in firsts]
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


def grouped(items: Sequence[T], keys: Sequence[Any]) -> dict[Any, list[T]]:
    groups: dict[Any, list[T]] = {}
    for key, item in zip(keys, items, strict=True):
        groups.setdefault(key, []).append(item)
    return groups


def _parts(items: Sequence[T], most: int) -> Iterator[Sequence[T]]:
    """Of even sizes."""
    n_parts = math.ceil(len(items) / most)
    for i in range(n_parts):
        yield items[i * len(items) // n_parts : (i + 1) * len(items) // n_parts]
