"""What a flat SBML model says, free of libSBML and of the differences between SBML's levels.

Reading it also checks that each element has a single meaning.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from sensifit.errors import InputError, UnsupportedError
from sensifit.importer.files import Files
from sensifit.importer.messages import Faults, suggestion
from sensifit.importer.sbml.antimony import line_of
from sensifit.importer.sbml.document import Document, read_flat_document
from sensifit.importer.sbml.mathml import MathReader
from sensifit.symbolic.graph import Expr, Graph
from sensifit.symbolic.model import Event

Kind = Literal["compartment", "species", "parameter", "stoichiometry", "reaction"]


@dataclass(eq=False)
class Entity:
    """Something with a value. That of a species is its concentration or its amount."""

    #: A local parameter's is "reaction.parameter", as in PEtab's mapping table.
    id: str
    kind: Kind
    symbol: Expr
    #: From its initial assignment, or else its attributes.
    initial: Expr | None = None
    #: Its assignment rule, or a reaction's rate.
    assignment: Expr | None = None
    rate_rule: Expr | None = None
    is_event_target: bool = False

    compartment: "Entity | None" = None
    is_concentration: bool = False
    #: The rate at which reactions change a species' amount, if any do.
    production: Expr | None = None

    @property
    def is_driven(self) -> bool:
        """Whether a rate or an event changes it."""
        return bool(self.rate_rule or self.production or self.is_event_target)

    @property
    def volume(self) -> Expr:
        """The size of a species' compartment."""
        assert self.compartment is not None
        return self.compartment.symbol

    def __str__(self) -> str:
        return f"{self.kind} {self.id!r}"


@dataclass
class ModelDescription:
    """The entities and events of a model. All their formulas are templates."""

    file: str
    graph: Graph = field(default_factory=Graph)
    entities: dict[str, Entity] = field(default_factory=dict)
    #: Their `values` are keyed by the symbols of the targets, and `assignments` are empty.
    events: list[Event] = field(default_factory=list)
    #: The entity x for each symbol that stands for rateOf(x).
    rates_of: dict[Expr, Entity] = field(default_factory=dict)
    #: The model's text, if it is written in Antimony.
    antimony: str | None = None

    def place_of(self, name: str) -> str:
        """The file, and in Antimony text the first line that has this id."""
        line = self.antimony and name and line_of(self.antimony, name)
        return f"{self.file}, line {line}" if line else self.file

    def add(self, name: str, kind: Kind, value: float | None = None) -> Entity:
        initial = None if value is None else self.graph.number(value)
        entity = Entity(name, kind, self.graph.symbol(name, varies=False), initial)
        self.entities[name] = entity
        return entity


def describe_model(files: Files, name: str) -> ModelDescription:
    document = read_flat_document(files, name)
    return _ModelReader(files, document).read()


class _ModelReader:
    def __init__(self, files: Files, document: Document) -> None:
        self._notes, self._model = files.notes, document.sbml.getModel()
        self._description = ModelDescription(document.name, antimony=document.antimony)
        self._graph = self._description.graph
        self._symbols: dict[str, Expr] = {}
        self._math = MathReader(self._graph, self._symbols, self._model)
        self._functions: set[str] = set()
        self._marked_constant: set[str] = set()
        self._initially_assigned: set[Entity] = set()
        self._terms: dict[str, list[Expr]] = defaultdict(list)

    def read(self) -> ModelDescription:
        model, description = self._model, self._description
        self._each(self._function, model.getListOfFunctionDefinitions())
        self._each(self._compartment, model.getListOfCompartments())
        self._each(self._species, model.getListOfSpecies())
        self._each(self._parameter, model.getListOfParameters())
        self._each(self._declare_reaction, model.getListOfReactions())
        self._each(self._initial_assignment, model.getListOfInitialAssignments())
        self._each(self._rule, model.getListOfRules())
        self._each(self._reaction, model.getListOfReactions())
        self._each(self._event, model.getListOfEvents())
        self._each(self._complete_species, model.getListOfSpecies())
        if model.getNumConstraints():
            self._note("constraints, which are not checked")
        description.rates_of = {
            rate: entity
            for symbol, rate in self._math.rate_symbols.items()
            if (entity := description.entities.get(symbol.name)) and entity.symbol is symbol
        }
        return description

    def _each(self, read: Callable[[Any], None], elements: Iterable[Any]) -> None:
        with Faults() as faults:
            for element in elements:
                try:
                    read(element)
                except InputError as error:
                    faults.add(*str(error).split(": ", 1))

    def _declare(self, element: Any, kind: Kind, value: float | None = None) -> Entity:
        name = element.getId()
        if name in self._symbols:
            raise self._error(element, f"The id {name!r} is defined twice.")
        entity = self._description.add(name, kind, value)
        self._symbols[name] = entity.symbol
        if kind != "reaction" and self._model.getLevel() > 1 and element.getConstant():
            self._marked_constant.add(name)
        return entity

    def _function(self, element: Any) -> None:
        if element.getId() in self._functions:
            raise self._error(element, f"The function {element.getId()!r} is defined twice.")
        self._functions.add(element.getId())

    def _compartment(self, element: Any) -> None:
        has_size = element.isSetSize() or self._model.getLevel() == 1
        self._declare(element, "compartment", element.getSize() if has_size else None)

    def _parameter(self, element: Any) -> None:
        self._declare(element, "parameter", element.getValue() if element.isSetValue() else None)

    def _species(self, element: Any) -> None:
        species = self._declare(element, "species")
        species.compartment = self._entity(element, element.getCompartment(), "compartment")
        compartment = self._model.getCompartment(species.compartment.id)
        # Level 3 gives the dimensions no meaning, so there a point may have a size after all.
        is_point = compartment.getSpatialDimensionsAsDouble() == 0 and not (
            compartment.isSetSize()
            or self._model.getInitialAssignment(compartment.getId()) is not None
            or self._model.getRule(compartment.getId()) is not None
        )
        species.is_concentration = not (element.getHasOnlySubstanceUnits() or is_point)
        if element.isSetInitialAmount() and element.isSetInitialConcentration():
            self._check_two_initial_values(element)
        if element.isSetInitialAmount():
            amount = self._graph.number(element.getInitialAmount())
            species.initial = amount / species.volume if species.is_concentration else amount
        elif element.isSetInitialConcentration():
            value = self._graph.number(element.getInitialConcentration())
            species.initial = value if species.is_concentration else value * species.volume
        if is_point and species.compartment.initial is None:
            species.compartment.initial = self._graph.one

    def _check_two_initial_values(self, element: Any) -> None:
        name, model = element.getId(), self._model
        formulas = (model.getInitialAssignment(name), model.getAssignmentRule(name))
        is_overridden = any(f is not None and f.isSetMath() for f in formulas)
        if not is_overridden and (element.getInitialAmount() or element.getInitialConcentration()):
            cause = "It has both an initialAmount and an initialConcentration. Delete one of them."
            raise self._error(element, cause)
        self._note(f"the species {name!r} has both an initial amount and a concentration")

    def _declare_reaction(self, element: Any) -> None:
        if element.getFast():
            raise UnsupportedError(f"{self._place(element)}: fast reactions are not supported.")
        if element.isSetId():
            self._declare(element, "reaction")
        if self._model.getLevel() > 2:
            for reference in (*element.getListOfReactants(), *element.getListOfProducts()):
                if reference.isSetId():
                    value = reference.getStoichiometry() if reference.isSetStoichiometry() else None
                    self._declare(reference, "stoichiometry", value)

    def _initial_assignment(self, element: Any) -> None:
        if formula := self._formula(element):
            target = self._entity(element, element.getSymbol())
            if target in self._initially_assigned:
                raise self._error(element, f"The {target} has two initial assignments.")
            self._initially_assigned.add(target)
            target.initial = formula

    def _rule(self, element: Any) -> None:
        if element.isAlgebraic() and element.isSetMath():
            raise UnsupportedError(f"{self._place(element)}: algebraic rules are not supported.")
        if formula := self._formula(element):
            target = self._changed(element, element.getVariable())
            if target.rate_rule:
                raise self._error(element, f"The {target} has two rules.")
            if element.isRate():
                target.rate_rule = formula
                return
            target.assignment = formula
            if target in self._initially_assigned:
                self._note(f"the initial assignment of the {target} yields to its assignment rule")

    def _reaction(self, element: Any) -> None:
        name, law, local = element.getId(), element.getKineticLaw(), {}
        for parameter in map(law.getParameter, range(law.getNumParameters())) if law else ():
            if parameter.getId() in local:
                raise self._error(element, f"The id {parameter.getId()!r} is defined twice.")
            value = parameter.getValue() if parameter.isSetValue() else None
            entity = self._description.add(f"{name}.{parameter.getId()}", "parameter", value)
            local[parameter.getId()] = entity.symbol
        rate = self._formula(law, element, local)
        if rate is None and self._model.getPlugin("fbc"):
            raise UnsupportedError(
                f"{self._place(element)}: it has no kinetic law, and flux balance models "
                "(the package 'fbc') are not supported."
            )
        if rate is None:
            self._note(f"the reaction {name!r} has no kinetic law, so its rate is 0")
        reaction = self._entity(element, name, "reaction")
        reaction.assignment = rate or self._graph.zero
        # A catalyst's two terms would cancel only to rounding, which would loosen its tolerance.
        net: dict[str, list[Expr]] = defaultdict(list)
        for sign, side in ((-1, element.getListOfReactants()), (1, element.getListOfProducts())):
            for reference in side:
                species = self._entity(element, reference.getSpecies(), "species")
                net[species.id].append(sign * self._stoichiometry(reference, element))
        for species_id, counts in net.items():
            self._terms[species_id].append(self._graph.sum(counts) * reaction.symbol)

    def _stoichiometry(self, reference: Any, reaction: Any) -> Expr:
        if self._model.getLevel() < 3:
            formula = self._formula(reference.getStoichiometryMath(), reaction)
            count = self._graph.number(reference.getStoichiometry())
            return formula or count / reference.getDenominator()
        if reference.isSetId():
            return self._symbols[reference.getId()]
        if reference.isSetStoichiometry():
            return self._graph.number(reference.getStoichiometry())
        self._note("stoichiometries that are not given, taken as 1")
        return self._graph.one

    def _complete_species(self, element: Any) -> None:
        species = self._description.entities[element.getId()]
        if species.id not in self._terms or element.getBoundaryCondition():
            return
        if species.assignment or species.rate_rule:
            raise self._error(
                element,
                "Both a rule and reactions change it. Set boundaryCondition to true if the rule "
                "alone is meant.",
            )
        if species.id in self._marked_constant:
            self._note(f"reactions leave the constant {species} unchanged")
            return
        species.production = self._graph.sum(self._terms[species.id])
        if factor := element.getConversionFactor() or self._model.getConversionFactor():
            species.production *= self._entity(element, factor, "parameter").symbol

    def _event(self, element: Any) -> None:
        trigger = self._formula(element.getTrigger(), element)
        if element.getTrigger() is None:
            self._note_absent(element, "trigger")
        if trigger is None:
            return  # by SBML's rules it never fires
        values = {}
        for assignment in element.getListOfEventAssignments():
            if formula := self._formula(assignment, element):
                target = self._changed(element, assignment.getVariable())
                if target.symbol in values:
                    raise self._error(element, f"It assigns the {target} twice.")
                target.is_event_target = True
                values[target.symbol] = formula
        events, is_level_3 = self._description.events, self._model.getLevel() > 2
        events.append(
            Event(
                name=element.getId() or element.getName() or f"number {len(events) + 1}",
                trigger=trigger,
                initially_true=element.getTrigger().getInitialValue() or not is_level_3,
                persistent=element.getTrigger().getPersistent() or not is_level_3,
                delay=self._formula(element.getDelay(), element),
                priority=self._formula(element.getPriority(), element),
                values=values,
                values_from_trigger_time=element.getUseValuesFromTriggerTime(),
                assignments={},
            )
        )

    def _formula(
        self, holder: Any, owner: Any = None, local: Mapping[str, Expr] | None = None
    ) -> Expr | None:
        """The holder's formula, or None if it has none: SBML then treats it as absent."""
        if holder is None:
            return None
        place = self._place(holder if owner is None else owner)
        if self._model.getLevel() == 1:
            return self._math.read_level_1(holder.getFormula(), place, local)
        if holder.getMath() is not None:
            return self._math.read(holder.getMath(), place, local)
        if holder.getElementName() != "kineticLaw":  # the reaction has a note of its own
            self._note_absent(holder, "formula")
        return None

    def _note_absent(self, element: Any, part: str) -> None:
        """Only from Level 3 Version 2 on may a formula or a trigger be left out."""
        if (self._model.getLevel(), self._model.getVersion()) < (3, 2):
            name = f" {element.getId()!r}" if element.getId() else ""
            what = f"the {element.getElementName()}{name} on line {element.getLine()}"
            self._note(f"{what} has no {part}, so it has no effect")

    def _entity(self, element: Any, name: str, kind: Kind | None = None) -> Entity:
        """The entity of that name and kind. Without a `kind`, any but a reaction will do."""

        def fits(entity: Entity) -> bool:
            return entity.kind == kind if kind else entity.kind != "reaction"

        entities = self._description.entities
        if name in entities and fits(entities[name]):
            return entities[name]
        hint = suggestion(name, (other.id for other in entities.values() if fits(other)))
        raise self._error(element, f"The model has no {kind or 'variable'} {name!r}.{hint}")

    def _changed(self, element: Any, name: str) -> Entity:
        target = self._entity(element, name)
        if target.assignment:
            raise self._error(element, f"An assignment rule already determines the {target}.")
        if name in self._marked_constant:
            self._note(f"the {target} is marked constant, but follows its rule or event")
        return target

    def _place(self, element: Any) -> str:
        line = f", line {element.getLine()}" if element.getLine() else ""
        name = f" {element.getId()!r}" if element.getId() else ""
        if self._description.antimony:  # the lines of its translation would mean nothing
            return (
                f"{self._description.place_of(element.getId())}, {element.getElementName()}{name}"
            )
        return f"{self._description.file}{line}, {element.getElementName()}{name}"

    def _error(self, element: Any, cause: str) -> InputError:
        return InputError(f"{self._place(element)}: {cause}")

    def _note(self, note: str) -> None:
        self._notes.add(self._description.file, note)
