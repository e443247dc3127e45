"""What the ids in PEtab's tables mean for one model."""

from collections.abc import Iterable

from sensifit.importer.model import ImportedModel
from sensifit.importer.petab.parameters import ParameterTable
from sensifit.importer.petab.schemas import CONDITIONS, EMPTY_MARKERS
from sensifit.importer.petab.tables import Change, Tables
from sensifit.symbolic.graph import Expr, Graph


class Names:
    def __init__(
        self, model: ImportedModel, tables: Tables, parameters: ParameterTable, graph: Graph
    ) -> None:
        self.model, self.graph, self.parameters = model, graph, parameters
        #: The model's id for each of its own ids, and for each that the mapping table defines.
        self.model_ids = {name: name for name in model.ids}
        self._add_aliases(tables)
        #: The changes of each condition, without the cells that turn out to set nothing.
        self.conditions = self._conditions(tables)

        #: Parameters that only PEtab knows: conditions set them, and formulas read them.
        self.outside: set[str] = set()
        mentioned = tables.mentioned_ids()
        for name in (change.target for changes in self.conditions.values() for change in changes):
            if name not in self.model_ids and name in mentioned:
                model.add_parameter(name)
                self.model_ids[name] = name
                self.outside.add(name)

        #: The values that the parameter table gives, by the model's ids.
        self.given: dict[str, Expr] = {}
        for name in filter(self.model_ids.__contains__, parameters.rows):
            self._give(name)

    def look_up(self, name: str) -> Expr | None:
        """The current value, in terms of time, states, constants and estimated parameters."""
        if name in self.model_ids:
            return self.model.value(self.model_ids[name])
        return self.parameters.values.get(name)

    def known(self) -> Iterable[str]:
        return [*self.model_ids, *self.parameters.rows, "time"]

    def label(self, name: str) -> str:
        """How messages refer to one of the model's ids."""
        return f"{self.model.kind(name)} {name!r}"

    def _conditions(self, tables: Tables) -> dict[str, list[Change]]:
        table, declared = tables.condition_table, {*self.model_ids, *self.parameters.rows}
        if tables.version == 2:
            for column in sorted((table.columns.keys() - CONDITIONS[2].known) & declared):
                for row in (row for row, cell in enumerate(table[column]) if cell):
                    table.fault(row, column, "In version 2, targetId names what a row sets.")
            return tables.conditions
        mentioned = tables.mentioned_ids()

        def sets_something(change: Change) -> bool:
            if change.may_be_name and not (change.target in declared or change.target in mentioned):
                return False
            if change.value not in EMPTY_MARKERS:
                return True
            is_id = change.value in declared and change.value != change.target
            if is_id:
                table.note(change.row, f"{change.value!r} as an id, not as an empty cell")
            return is_id

        return {name: list(filter(sets_something, c)) for name, c in tables.conditions.items()}

    def _add_aliases(self, tables: Tables) -> None:
        own = self.model.ids
        for alias, (row, name) in tables.aliases.items():
            if name in own and alias in own:
                cause = f"{alias!r} is already an id of the model."
                tables.mapping_table.fault(row, "petabEntityId", cause)
            elif name in own:
                self.model_ids[alias] = name

    def _give(self, name: str) -> None:
        target, table, row = self.model_ids[name], self.parameters.table, self.parameters.rows[name]
        label = self.label(target)
        if self.model.is_computed(target):
            table.fault(row, "parameterId", f"A formula in the model determines the {label}.")
        elif target in self.given:
            table.fault(row, "parameterId", f"Another row already gives the {label}.")
        elif self.model.kind(target) == "species":
            table.note(row, f"the {label} as a parameter, which gives its initial value")
        self.given[target] = self.parameters.values[name]
