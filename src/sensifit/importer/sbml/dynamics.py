"""The differential equations of an SBML model, its initial values, and changes to it.

Each entity without an assignment rule has a *variable*: a state if a rate or an event changes it,
else a constant. The variable holds the entity's value, with one exception. A concentration in a
compartment of varying size is held as an amount, since that is what reactions and SBML conserve,
unless a rate rule gives the concentration's own derivative.
"""

import math
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import replace

from sensifit.errors import InputError, UnsupportedError
from sensifit.importer.files import Files
from sensifit.importer.messages import suggestion
from sensifit.importer.model import InitialValues
from sensifit.importer.sbml.description import Entity, describe_model
from sensifit.symbolic.graph import Expr, Graph
from sensifit.symbolic.model import Event, Model
from sensifit.symbolic.operations import TRUTH_VALUED
from sensifit.symbolic.traversal import subexpressions, substitute, symbols_in


class Resolver:
    """Maps templates to expressions of `graph`. Each node is resolved once, without recursion."""

    def __init__(self, graph: Graph, define: Callable[[Expr], Expr], file: str) -> None:
        """`define` gives for a symbol either another template or an expression of `graph`."""
        self._graph, self._define, self._file = graph, define, file
        self._images: dict[Expr, Expr] = {}

    def __call__(self, template: Expr) -> Expr:
        graph, images = self._graph, self._images
        path: dict[Expr, tuple[Expr, ...]] = {}
        stack = [template]
        while stack:
            node = stack[-1]
            if node in images:
                stack.pop()
            elif node in path:
                parts = [images[part] for part in path.pop(node)]
                images[node] = self._combine(node.op, parts) if node.args else parts[0]
            elif node.graph is graph:
                images[node] = node
            elif node.is_number:
                images[node] = graph.number(node.value)
            else:
                path[node] = node.args or (self._define(node),)
                for part in path[node]:
                    if part in path:
                        raise self._circular(list(path), part)
                    stack.append(part)
        return images[template]

    def _combine(self, op: str, parts: list[Expr]) -> Expr:
        # A symbol used as a condition was compared with 0. If it stands for a truth value, that
        # comparison would be a needless discontinuity.
        if op == "eq" and parts[1] is self._graph.zero and parts[0].op in TRUTH_VALUED:
            return self._graph.logical_not(parts[0])
        return self._graph.apply(op, parts)

    def _circular(self, path: list[Expr], repeated: Expr) -> InputError:
        names = [node.name for node in path[path.index(repeated) :] if node.op == "symbol"]
        circle = " -> ".join([*names[:20], names[0]])
        return InputError(f"{self._file}: these values are defined by each other: {circle}.")


class SbmlModel:
    """An SBML file as an `ImportedModel`, whose protocol describes the methods."""

    def __init__(self, files: Files, name: str, graph: Graph) -> None:
        self.description = description = describe_model(files, name)
        self.graph, self._notes, self._entities = graph, files.notes, description.entities
        self.ids = self._entities.keys()
        entities = [e for e in description.entities.values() if e.assignment is None]
        homes = {e.compartment for e in description.entities.values() if e.compartment}
        self._varying = {compartment for compartment in homes if self._may_vary(compartment)}
        diluted = [e for e in entities if e.is_concentration and e.compartment in self._varying]
        self._held_as_amount = {e for e in diluted if not e.rate_rule}
        self._rescaled_by_events = [e for e in diluted if e.rate_rule]
        self.variables = {e: graph.symbol(e.id, varies=e.is_driven) for e in entities}

        #: From a template to its expression in time, states and constants.
        self.resolve = self._resolver(self._current_value, graph.time)
        driven = [entity for entity in entities if entity.is_driven]
        self._rates = {self.variables[e]: self.resolve(self._rate_of_variable(e)) for e in driven}
        self._events = [self._event(event) for event in description.events]

    def kind(self, name: str) -> str:
        return self._entities[name].kind

    def is_computed(self, name: str) -> bool:
        return self._entities[name].assignment is not None

    def add_parameter(self, name: str) -> None:
        entity = self.description.add(name, "parameter", math.nan)
        self.variables[entity] = self.graph.symbol(name, varies=False)

    def value(self, name: str) -> Expr:
        return self.resolve(self._entities[name].symbol)

    def output(self, name: str, *, as_amount: bool) -> Expr:
        """Like `value`, but a species is its concentration or its amount as asked."""
        entity = self._entities[name]
        if entity.kind != "species" or as_amount != entity.is_concentration:
            return self.value(name)
        symbol, volume = entity.symbol, entity.volume
        return self.resolve(symbol * volume if as_amount else symbol / volume)

    def equations(self, outputs: Iterable[Expr], given: Container[str] = ()) -> Model:
        optional = {
            variable
            for entity, variable in self.variables.items()
            if entity.kind in ("species", "parameter")
            and not (entity.initial or entity.id in given)
        }
        roots = [*outputs, *(state for state in self._rates if state not in optional)]
        roots += [self.resolve(e.volume) for e in self.variables if e in self._held_as_amount]
        # What the value of each symbol is computed from.
        sources = {state: [rate] for state, rate in self._rates.items()}
        for event in self._events:
            roots += filter(None, (event.trigger, event.delay, event.priority))
            for symbol, formula in (*event.values.items(), *event.assignments.items()):
                sources.setdefault(symbol, []).append(formula)
        read: set[Expr] = set()
        while roots:
            found = subexpressions(roots, skip=read)
            read.update(found)
            roots = [formula for node in found for formula in sources.get(node, ())]

        def kept(formulas: Mapping[Expr, Expr]) -> dict[Expr, Expr]:
            return {symbol: formula for symbol, formula in formulas.items() if symbol in read}

        rates = kept(self._rates)
        constants = [v for v in self.variables.values() if v in read and not v.varies]
        events = [
            replace(event, values=kept(event.values), assignments=kept(event.assignments))
            for event in self._events
        ]
        return Model(self.graph, (*rates,), (*constants,), (*rates.values(),), (*events,))

    def initial_values(self, given: Mapping[str, Expr | str], time: float) -> InitialValues:
        def initial_value(entity: Entity) -> Expr:
            value = given.get(entity.id) or entity.initial or self._default(entity)
            return self._entities[value].symbol if isinstance(value, str) else value

        resolve = self._resolver(initial_value, self.graph.number(time))
        return lambda name: resolve(self._entities[name].symbol)

    def first_changes(self, initial: InitialValues, used: Container[Expr]) -> dict[Expr, Expr]:
        return {v: self._content(e, initial) for e, v in self.variables.items() if v in used}

    def later_changes(self, values: Mapping[str, Expr]) -> dict[Expr, Expr]:
        after = self._resolver(lambda e: values.get(e.id) or self.value(e.id), self.graph.time)
        resized = [
            entity
            for entity in self.variables
            if entity in self._held_as_amount
            and after(entity.volume) is not self.resolve(entity.volume)
        ]
        return {
            self.variables[entity]: self._content(entity, lambda n: after(self._entities[n].symbol))
            for entity in (*map(self._entities.__getitem__, values), *resized)
        }

    def _resolver(self, value_of: Callable[[Entity], Expr], time: Expr) -> Resolver:
        description = self.description

        def define(symbol: Expr) -> Expr:
            if symbol is description.graph.time:
                return time
            if symbol in description.rates_of:
                return self._rate_of_value(description.rates_of[symbol])
            entity = self._entities[symbol.name]
            return entity.assignment or value_of(entity)

        return Resolver(self.graph, define, description.file)

    def _content(self, entity: Entity, value_of: Callable[[str], Expr]) -> Expr:
        """What the entity's variable holds, given the values of the ids."""
        value = value_of(entity.id)
        return value * value_of(entity.volume.name) if entity in self._held_as_amount else value

    def _current_value(self, entity: Entity) -> Expr:
        if entity not in self._held_as_amount:
            return self.variables[entity]
        # The volume may need resolving first, so the quotient must be a template. The variable
        # enters it as a leaf, which the resolver leaves as it is.
        return self.description.graph.apply("div", (self.variables[entity], entity.volume))

    def _default(self, entity: Entity) -> Expr:
        file = self.description.file
        if entity.kind not in ("compartment", "stoichiometry"):
            place, hint = self.description.place_of(entity.id), ""
            if self.description.antimony:
                valued = (other.id for other in self._entities.values() if other.initial)
                hint = suggestion(entity.id, valued) + f" Give it one, as in {entity.id} = 0."
                hint = " The time is written 'time'." if entity.id == "t" else hint
            raise InputError(f"{place}: the {entity} has no initial value.{hint}")
        self._notes.add(file, f"the {entity} has no value, and is taken as 1")
        return self.graph.one

    def _may_vary(self, compartment: Entity) -> bool:
        """Whether its size may change. In doubt it may, since amounts are right either way."""
        description = self.description
        seen, stack = {compartment}, [compartment]
        while stack:
            entity = stack.pop()
            if entity.is_driven or entity.kind == "species":
                return True
            for symbol in symbols_in([entity.assignment]) if entity.assignment else ():
                if symbol is description.graph.time or symbol in description.rates_of:
                    return True
                if (other := self._entities[symbol.name]) not in seen:
                    seen.add(other)
                    stack.append(other)
        return False

    def _rate_of_variable(self, entity: Entity) -> Expr:
        if entity.production is None:
            return entity.rate_rule or self.description.graph.zero
        if entity.is_concentration and entity not in self._held_as_amount:
            return entity.production * (1 / entity.volume)
        return entity.production

    def _rate_of_value(self, entity: Entity) -> Expr:
        file = self.description.file
        if entity.assignment:
            raise UnsupportedError(
                f"{file}: rateOf({entity.id}) is not supported, since a formula determines the "
                f"{entity}. SBML does not allow this either."
            )
        rate = self._rate_of_variable(entity)
        if entity not in self._held_as_amount or entity.compartment is None:
            return rate
        # c = n / V, so c' = (n' - c V') / V.
        return (rate - entity.symbol * self._rate_of_value(entity.compartment)) / entity.volume

    def _event(self, event: Event) -> Event:
        """An assigned concentration refers to the size before the event, as in SBML's test 1779."""
        values, assignments = {}, {}
        for target, formula in event.values.items():
            entity = self._entities[target.name]
            value = self.graph.symbol(f"new {entity.id}", varies=True)
            values[value] = self.resolve(formula)
            if entity in self._held_as_amount:
                value = value * self.resolve(entity.volume)
            assignments[self.variables[entity]] = value
        assigned = dict(assignments)
        for species in self._rescaled_by_events:
            state, before = self.variables[species], self.resolve(species.volume)
            (after,) = substitute([before], assigned)
            if after is not before:
                assignments[state] = assigned.get(state, state) * before / after
        return replace(
            event,
            trigger=self.graph.truth(self.resolve(event.trigger)),
            delay=event.delay and self.resolve(event.delay),
            priority=event.priority and self.resolve(event.priority),
            values=values,
            assignments=assignments,
        )
