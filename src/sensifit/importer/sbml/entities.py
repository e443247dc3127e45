"""What an SBML model says, free of libSBML and of the differences between its levels."""

from dataclasses import dataclass, field
from typing import Literal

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
class Description:
    """All its formulas are templates."""

    file: str
    graph: Graph = field(default_factory=Graph)
    entities: dict[str, Entity] = field(default_factory=dict)
    #: Their `values` are keyed by the symbols of the targets, and `assignments` are empty.
    events: list[Event] = field(default_factory=list)
    #: The entity x for each symbol that stands for rateOf(x).
    rates_of: dict[Expr, Entity] = field(default_factory=dict)

    def add(self, name: str, kind: Kind, value: float | None = None) -> Entity:
        initial = None if value is None else self.graph.number(value)
        entity = Entity(name, kind, self.graph.symbol(name, varies=False), initial)
        self.entities[name] = entity
        return entity

    def entity_of(self, symbol: Expr) -> Entity:
        return self.entities[symbol.name]
