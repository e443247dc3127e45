"""Turns the rows of the observable table into observables of one model."""

from collections.abc import Mapping

from sensifit.importer import limits
from sensifit.importer.functions import FormulaError
from sensifit.importer.messages import nearest
from sensifit.importer.petab.formula import Scope, parse_formula
from sensifit.importer.petab.names import Names
from sensifit.importer.petab.schemas import MEASUREMENTS
from sensifit.importer.petab.table import items_in, number_in
from sensifit.importer.petab.tables import ObservableRow, Tables, TimeSeries
from sensifit.noise import DISTRIBUTIONS
from sensifit.symbolic.estimation_problem import Observable
from sensifit.symbolic.graph import Expr

#: An observable's id, and the placeholders that stand for quantities of the model.
_Key = tuple[str, tuple[tuple[str, Expr], ...]]


class ObservableBuilder:
    def __init__(self, tables: Tables, names: Names) -> None:
        self._tables, self._names, self._graph = tables, names, names.graph
        self._observables: dict[_Key, Observable] = {}
        self._inner: dict[str, Expr] = {}
        self._parsing: list[str] = []

    def of(self, series: TimeSeries) -> tuple[Observable, tuple[Expr, ...]]:
        """The observable, and the values of its placeholders."""
        row = self._tables.observables[series.observable]
        values = self._overrides(series, "observableParameters", row.observable_placeholders)
        values |= self._overrides(series, "noiseParameters", row.noise_placeholders)
        # The engine takes numbers and estimated parameters as data of each measurement. Any other
        # value is written into the formulas, which gives an observable of its own.
        written = {
            name: value
            for name, value in values.items()
            if not (value.is_number or value is self._names.parameters.values.get(value.name))
        }
        free = [name for name in values if name not in written]
        key = (row.id, tuple(written.items()))
        if key not in self._observables:
            self._observables[key] = self._observable(row, free, written)
        return self._observables[key], tuple(values[name] for name in free)

    def unmeasured(self, row: ObservableRow) -> Observable:
        """One without placeholders, which needs no measurement to fill them."""
        return self._observable(row, [], {})

    def _overrides(
        self, series: TimeSeries, column: str, placeholders: list[str]
    ) -> dict[str, Expr]:
        table, names = self._tables.measurements, self._names
        items = items_in(table.cell(series.rows[0], column))
        values = dict.fromkeys(placeholders, self._graph.one)
        if len(items) != len(placeholders):
            cause = (
                f"The observable {series.observable!r} has {len(placeholders)} placeholder(s) of "
                f"this kind, but {len(items)} value(s) are given. Semicolons separate them."
            )
            own = table.columns.keys() - MEASUREMENTS[self._tables.version].known
            if column not in table.columns and (near := nearest(column, own, 0.75)):
                cause += f" Should the column {near!r} be named {column!r}?"
            for row in series.rows:
                table.fault(row, column, cause)
            return values
        for placeholder, item in zip(placeholders, items, strict=True):
            if item in names.parameters.values and item not in names.outside:
                values[placeholder] = names.parameters.values[item]
            elif (value := names.look_up(item)) is not None:
                values[placeholder] = value
            elif (number := number_in(item)) is not None:
                values[placeholder] = self._graph.number(number)
            else:
                where = "a number, nor in the parameter table"
                table.unknown(series.rows, column, item, where, names.known())
        return values

    def _observable(
        self, row: ObservableRow, free: list[str], written: Mapping[str, Expr]
    ) -> Observable:
        symbols = {name: self._graph.symbol(name, varies=False) for name in free}
        local = {**symbols, **written}
        formula = self._parse(row, "observableFormula", local)
        table = self._tables.observable_table
        if row.id in self._names.parameters.values and row.id not in self._names.model_ids:
            table.note(row.row, f"{row.id!r} is also a parameter, and in formulas it means that")
        for name in filter(self._names.look_up, local):
            table.note(row.row, f"the placeholder {name!r} hides a parameter or an id of the model")
        if self._names.look_up(row.id) is None:
            local = {row.id: formula, **local}
        noise = self._parse(row, "noiseFormula", local)
        if not DISTRIBUTIONS[row.distribution].has_sigma:
            noise = self._graph.one
        placeholders = tuple(symbols.values())
        return Observable(
            row.id, formula, noise, placeholders, row.transformation, row.distribution
        )

    def _parse(self, row: ObservableRow, column: str, local: Mapping[str, Expr]) -> Expr:
        table = self._tables.observable_table
        scope = Scope(
            self._graph,
            lambda name: local.get(name) or self._names.look_up(name) or self._other(name),
            lambda: [*local, *self._names.known()],
            self._graph.time,
        )
        self._parsing.append(row.id)
        try:
            return parse_formula(table.cell(row.row, column) or "1", scope)
        except FormulaError as error:
            table.fault(row.row, column, str(error))
            return self._graph.one
        finally:
            self._parsing.pop()

    def _other(self, name: str) -> Expr | None:
        """The value of an observable that is used in another's formula."""
        row = self._tables.observables.get(name)
        if row is None or name in self._inner:
            return self._inner.get(name)
        if name.lower() == "time" and name == self._parsing[-1]:
            return None  # an observable named time may observe the time
        # The first entry is left out: it may be a noise formula, which may use its observable.
        if name in self._parsing[1:] or len(self._parsing) > limits.DEFINITION_DEPTH:
            raise FormulaError(
                f"The observable {name!r} is defined by itself, or through more than "
                f"{limits.DEFINITION_DEPTH} others."
            )
        if row.observable_placeholders:
            raise FormulaError(
                f"The observable {name!r} has placeholders, so it has no value here."
            )
        self._inner[name] = self._parse(row, "observableFormula", {})
        return self._inner[name]
