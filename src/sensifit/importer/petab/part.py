"""One model with its experiments and observables. A problem has a part for each model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from sensifit.importer.petab.conditions import Protocol
from sensifit.importer.petab.names import Names
from sensifit.importer.petab.periods import Periods
from sensifit.importer.petab.readouts import Readouts
from sensifit.importer.petab.tables import Series, Tables
from sensifit.symbolic.estimation_problem import Experiment, Observable
from sensifit.symbolic.graph import Expr
from sensifit.symbolic.model import Model
from sensifit.symbolic.traversal import substitute, symbols_in


@dataclass(frozen=True)
class Reading:
    """What the measurements of a series observe."""

    series: Series
    observable: Observable
    overrides: tuple[Expr, ...]


@dataclass(frozen=True)
class Part:
    name: str
    model: Model
    experiments: dict[Protocol, Experiment]
    readings: list[Reading]


def read_part(name: str, tables: Tables, names: Names) -> Part:
    readouts, periods = Readouts(tables, names), Periods(tables, names)
    readings = [Reading(s, *readouts.of(s)) for s in tables.series if s.model == name]
    protocols = list(dict.fromkeys(reading.series.protocol for reading in readings))
    observed = {f for r in readings for f in (r.observable.formula, r.observable.noise)}
    given = {*names.given, *periods.targets(protocols)}
    model = names.model.equations([*observed, *periods.formulas(protocols)], given)
    used = {*model.states, *model.constants}
    experiments = {p: Experiment(p.label, tuple(periods.of(p, used))) for p in protocols}
    _check_outside_parameters(tables, names, periods, readings)
    for reading in readings:
        _check_noise_level(tables, reading, experiments[reading.series.protocol])
    return Part(name, model, experiments, readings)


def _check_noise_level(tables: Tables, reading: Reading, experiment: Experiment) -> None:
    """No parameter values can mend a noise level that the files fix at 0 or below."""
    observable, rows = reading.observable, reading.series.rows
    known = dict(zip(observable.placeholders, reading.overrides, strict=True))
    for symbol in symbols_in([observable.noise]):
        values = [p.changes[symbol] for p in experiment.periods if symbol in p.changes]
        if not symbol.varies and len(values) == 1:
            known[symbol] = values[0]
    (level,) = substitute([observable.noise], known)
    # NaN stands for a parameter that no condition has set, which has a message of its own.
    if not level.is_number or not (level.value <= 0 or level.value == math.inf):
        return
    cause = (
        f"The noise level of {observable.id!r} is {level.value:g}, but must be positive and finite."
    )
    if reading.series.noise_overrides and not observable.noise.is_number:
        for row in rows:
            tables.measurements.fault(row, "noiseParameters", cause)
    else:
        tables.observable_table.fault(tables.observables[observable.id].row, "noiseFormula", cause)


def _check_outside_parameters(
    tables: Tables, names: Names, periods: Periods, readings: Sequence[Reading]
) -> None:
    """A parameter that only conditions define must be set before it is observed."""
    outside = set(map(names.model.value, names.outside))
    for reading in readings if outside else ():
        series, observable = reading.series, reading.observable
        for symbol in filter(
            outside.__contains__, symbols_in([observable.formula, observable.noise])
        ):
            since = periods.first_set(series.protocol, symbol.name)
            for row in series.rows:
                if since is None or tables.times[row] < since:
                    cause = f"It needs {symbol.name!r}, which {series.protocol.label} has not set."
                    tables.measurements.fault(row, "observableId", cause)
