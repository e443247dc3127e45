"""A dynamic model, free of the format that it came in."""

from collections.abc import Mapping
from dataclasses import dataclass

from sensifit.symbolic.graph import Expr, Graph


@dataclass(frozen=True)
class Event:
    """A change of states when `trigger` turns true, with SBML Level 3's semantics."""

    name: str
    trigger: Expr
    #: What the trigger counts as just before the simulation starts.
    initially_true: bool
    #: If false, a pending execution is dropped when the trigger turns false.
    persistent: bool
    delay: Expr | None
    priority: Expr | None
    #: Symbols of the event's own, with their formulas: computed when it triggers if
    #: `values_from_trigger_time`, else when it executes.
    values: Mapping[Expr, Expr]
    values_from_trigger_time: bool
    #: New values of states, set all at once, from `values` and the model just before execution.
    assignments: Mapping[Expr, Expr]


@dataclass(frozen=True)
class Model:
    """dx/dt = rhs(time, states, constants), and events.

    Its formulas hold no other symbols. Whatever an event assigns is a state, with rate 0 if
    nothing else moves it. Initial values belong to an experiment's first period.
    """

    graph: Graph
    #: Symbols that vary.
    states: tuple[Expr, ...]
    #: Symbols that do not vary: they change only when a period starts.
    constants: tuple[Expr, ...]
    rhs: tuple[Expr, ...]
    events: tuple[Event, ...] = ()

    def moving_states(self) -> list[Expr]:
        """Those that change between events."""
        return [x for x, f in zip(self.states, self.rhs, strict=True) if f is not self.graph.zero]
