"""One model with its experiments and observables. A problem has a part for each model."""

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
from sensifit.symbolic.traversal import symbols_in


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
    dynamics, readouts, periods = names.dynamics, Readouts(tables, names), Periods(tables, names)
    readings = [Reading(s, *readouts.of(s)) for s in tables.series if s.model == name]
    protocols = list(dict.fromkeys(reading.series.protocol for reading in readings))
    observed = {f for r in readings for f in (r.observable.formula, r.observable.noise)}
    used = set(symbols_in([*dynamics.formulas(), *observed, *periods.formulas(protocols)]))
    experiments = {p: Experiment(p.label, tuple(periods.of(p, used))) for p in protocols}
    _check_outside_parameters(tables, names, periods, readings)
    constants = tuple(v for v in dynamics.variables.values() if v in used and not v.varies)
    states, rates, events = dynamics.states, dynamics.rates, dynamics.events
    model = Model(names.graph, tuple(states), constants, tuple(rates), tuple(events))
    return Part(name, model, experiments, readings)


def _check_outside_parameters(
    tables: Tables, names: Names, periods: Periods, readings: Sequence[Reading]
) -> None:
    """A parameter that only conditions define must be set before it is observed."""
    outside = {names.dynamics.variables[entity]: entity for entity in names.outside}
    for reading in readings if outside else ():
        series, observable = reading.series, reading.observable
        for symbol in filter(outside.get, symbols_in([observable.formula, observable.noise])):
            since = periods.first_set(series.protocol, outside[symbol])
            for row in series.rows:
                if since is None or tables.times[row] < since:
                    cause = f"It needs {symbol.name!r}, which {series.protocol.label} has not set."
                    tables.measurements.fault(row, "observableId", cause)
