"""What the ids in PEtab's tables mean for one model."""

import math
from collections.abc import Iterable

from sensifit.importer.files import Files
from sensifit.importer.petab.conditions import Change
from sensifit.importer.petab.parameters import ParameterTable
from sensifit.importer.petab.schemas import CONDITIONS, EMPTY_MARKERS
from sensifit.importer.petab.tables import Tables
from sensifit.importer.sbml.description import describe_model
from sensifit.importer.sbml.dynamics import Dynamics
from sensifit.importer.sbml.entities import Entity
from sensifit.symbolic.graph import Expr, Graph


class Names:
    def __init__(
        self, files: Files, model: str, tables: Tables, parameters: ParameterTable, graph: Graph
    ) -> None:
        self.graph, self.parameters = graph, parameters
        description = describe_model(files, tables.models[model])
        #: By their own ids, and by those that the mapping table gives them.
        self.entities = dict(description.entities)
        self._add_aliases(tables)

        #: The changes of each condition, without the cells that turn out to set nothing.
        self.conditions = self._conditions(tables)

        #: Parameters that only PEtab knows: conditions set them, and formulas read them.
        self.outside: set[Entity] = set()
        mentioned = tables.mentioned_ids()
        for change in (change for changes in self.conditions.values() for change in changes):
            if change.target not in self.entities and change.target in mentioned:
                entity = description.add(change.target, "parameter", math.nan)
                self.entities[change.target] = entity
                self.outside.add(entity)

        self.dynamics = Dynamics(description, graph, files.notes)
        #: The values that the parameter table gives to entities.
        self.given: dict[Entity, Expr] = {}
        for name in filter(self.entities.__contains__, parameters.rows):
            self._give(name)

    def look_up(self, name: str) -> Expr | None:
        """The current value, in terms of time, states, constants and estimated parameters."""
        if name in self.entities:
            return self.dynamics.value(self.entities[name])
        return self.parameters.values.get(name)

    def known(self) -> Iterable[str]:
        return [*self.entities, *self.parameters.rows, "time"]

    def _conditions(self, tables: Tables) -> dict[str, list[Change]]:
        table, declared = tables.condition_table, {*self.entities, *self.parameters.rows}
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
        table, own = tables.mapping_table, dict(self.entities)
        for alias, row in tables.mapping_rows.items():
            name = table.cell(row, "modelEntityId")
            if name in ("", alias) or (name in EMPTY_MARKERS and name not in own):
                continue  # the row only annotates
            if name in own and alias in own:
                table.fault(row, "petabEntityId", f"{alias!r} is already an id of the model.")
            elif name in own:
                self.entities[alias] = own[name]
            elif len(tables.models) == 1:
                table.unknown([row], "modelEntityId", name, "in the model", own)

    def _give(self, name: str) -> None:
        entity, table, row = self.entities[name], self.parameters.table, self.parameters.rows[name]
        if entity.assignment:
            table.fault(row, "parameterId", f"A formula in the model determines the {entity}.")
        elif entity in self.given:
            table.fault(row, "parameterId", f"Another row already gives the {entity}.")
        elif entity.kind == "species":
            table.note(row, f"the {entity} as a parameter, which gives its initial value")
        self.given[entity] = self.parameters.values[name]
