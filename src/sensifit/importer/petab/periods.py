"""Turns conditions into the simultaneous changes with which each period begins.

In both versions the first period's conditions replace initial values before the model's initial
assignments are evaluated. Later, in version 2, a condition changes its targets and nothing else.
In version 1 the period after a pre-equilibration also gives parameters and compartments the values
of a fresh start, while species and states keep theirs unless the condition sets them.
"""

import math
from collections.abc import Iterable, Set

from sensifit.importer.functions import FormulaError
from sensifit.importer.model import InitialValues
from sensifit.importer.petab.formula import Scope, parse_formula
from sensifit.importer.petab.names import Names
from sensifit.importer.petab.table import number_in
from sensifit.importer.petab.tables import Change, ExperimentDesign, PlannedPeriod, Tables
from sensifit.symbolic.estimation_problem import Period
from sensifit.symbolic.graph import Expr
from sensifit.symbolic.traversal import symbols_in


class PeriodBuilder:
    def __init__(self, tables: Tables, names: Names) -> None:
        self._tables, self._names = tables, names
        self._table, self._model, self._graph = tables.condition_table, names.model, names.graph
        self._estimated = {parameter.symbol for parameter in names.parameters.estimated.values()}
        self._starts: dict[PlannedPeriod, InitialValues] = {}
        self._later: dict[tuple[str, ...], dict[Expr, Expr]] = {}

    def formulas(self, designs: Iterable[ExperimentDesign]) -> list[Expr]:
        """What later periods compute from the model's variables."""
        steps = [] if self._tables.version == 1 else [s for d in designs for s in d.steps[1:]]
        return [value for _, conditions in steps for value in self._changes_v2(conditions).values()]

    def targets(self, designs: Iterable[ExperimentDesign]) -> set[str]:
        """What the experiments' first conditions set."""
        return {name for design in designs for name in self.changes_of(design.steps[0][1])}

    def of(self, design: ExperimentDesign, used: Set[Expr]) -> list[Period]:
        first, *later = design.steps
        current = self._model.first_changes(self.start(first), used)
        periods = [Period(first[0], dict(current))]
        for step in later:
            if self._tables.version == 1:
                changes = self._changes_v1(first, step, used)
            else:
                changes = self._changes_v2(step[1])
            changes = {
                variable: value
                for variable, value in changes.items()
                if variable in used and not self._is_idle(variable, value, current[variable])
            }
            current |= changes
            periods.append(Period(step[0], changes))
        return periods

    def first_set(self, design: ExperimentDesign, name: str) -> float | None:
        """The time from which a parameter outside the model has a value."""
        if name in self._names.given:
            return -math.inf
        steps = design.steps[-1:] if self._tables.version == 1 else design.steps
        return next((time for time, ids in steps if name in self.changes_of(ids)), None)

    def _is_idle(self, variable: Expr, value: Expr, before: Expr) -> bool:
        """Whether a change gives a variable the value that it has anyway."""
        is_repeated = value is before and not variable.varies
        return value is variable or (
            is_repeated and self._estimated.issuperset(symbols_in([value]))
        )

    def start(self, step: PlannedPeriod) -> InitialValues:
        if step not in self._starts:
            time = 0.0 if step[0] == -math.inf else step[0]
            given = {
                name: self.value_v1(change)
                if self._tables.version == 1
                else self.value_v2(change, self._first_scope(time))
                for name, change in self.changes_of(step[1]).items()
            }
            self._starts[step] = self._model.initial_values(self._names.given | given, time)
        return self._starts[step]

    def _changes_v1(
        self, before: PlannedPeriod, step: PlannedPeriod, used: Set[Expr]
    ) -> dict[Expr, Expr]:
        old, fresh = self.start(before), self.start(step)
        values = {name: fresh(name) for name in self.changes_of(step[1])}
        for name in sorted(variable.name for variable in used if not variable.varies):
            if self._model.kind(name) != "species" and fresh(name) is not old(name):
                values[name] = fresh(name)
        return self._model.later_changes(values)

    def _changes_v2(self, conditions: tuple[str, ...]) -> dict[Expr, Expr]:
        if conditions not in self._later:
            scope = Scope(self._graph, self._names.look_up, self._names.known, self._graph.time)
            values = {n: self.value_v2(c, scope) for n, c in self.changes_of(conditions).items()}
            self._later[conditions] = self._model.later_changes(values)
        return self._later[conditions]

    def changes_of(self, conditions: Iterable[str]) -> dict[str, Change]:
        """The changes of these conditions, by the model's ids."""
        names, targets = self._names, {}
        for change in (change for name in conditions for change in names.conditions[name]):
            name = names.model_ids.get(change.target)
            if name is None:
                where, known = "in the model, and no formula uses it", names.model_ids
                self._table.unknown([change.row], change.target_column, change.target, where, known)
                continue
            label = names.label(name)
            if self._model.is_computed(name):
                self._fault(change, f"A formula in the model determines the {label}.")
            elif names.given.get(name) in self._estimated:
                self._fault(change, f"The {label} is estimated, so no condition may set it.")
            elif name in targets:
                self._fault(change, f"The {label} is set twice at the same time.")
            else:
                targets[name] = change
                if name in names.given:
                    self._table.note(change.row, f"the {label} overrides the parameter table")
        return targets

    def value_v1(self, change: Change) -> Expr | str:
        """A formula, or the id of the model whose initial value is meant."""
        names, text = self._names, change.value
        if text in names.parameters.values:
            return names.parameters.values[text]
        if text in names.model_ids:
            return names.model_ids[text]
        if (number := number_in(text)) is None:
            where = "a number, nor in the parameter table"
            self._table.unknown([change.row], change.value_column, text, where, names.known())
        return self._graph.number(number or 0)

    def _first_scope(self, time: float) -> Scope:
        values = self._names.parameters.values

        def look_up(name: str) -> Expr | None:
            if name not in values and name in self._names.model_ids:
                raise FormulaError(
                    f"{name!r} has no value yet: in an experiment's first period, formulas may "
                    "use only the parameter table's ids."
                )
            return values.get(name)

        return Scope(self._graph, look_up, values.keys, self._graph.number(time))

    def value_v2(self, change: Change, scope: Scope) -> Expr:
        try:
            return parse_formula(change.value, scope)
        except FormulaError as error:
            self._table.fault(change.row, change.value_column, str(error))
            return self._graph.one

    def _fault(self, change: Change, cause: str) -> None:
        self._table.fault(change.row, change.target_column, cause)
