"""Turns each discontinuity of a model into a switch that the engine can hold still and locate.

A relation a < b that varies with time becomes h < 0, and floor(a) becomes floor(h). The switch h
stands for the region in which its root function, a - b or a, lies (see csrc/engine/regions.h).
Between flips the right-hand side is then smooth.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from sensifit.symbolic.derivatives import gradients
from sensifit.symbolic.graph import Expr
from sensifit.symbolic.model import Event, Model
from sensifit.symbolic.operations import RELATIONS, ROUNDINGS
from sensifit.symbolic.tabulated import with_positions
from sensifit.symbolic.traversal import subexpressions, substitute, symbols_in


@dataclass(frozen=True)
class Switch:
    symbol: Expr
    #: It holds earlier switches only.
    root: Expr
    #: Whether it flips at every integer, not at zero alone.
    staircase: bool = False
    #: Whether `root` is linear in time between instants, so that its crossings are known ahead.
    timed: bool = False
    #: What a relation compares.
    sides: tuple[Expr, ...] = ()
    #: Of a position in a table, which is a staircase whose levels are these.
    knots: tuple[float, ...] = ()
    #: The index of its latch if it may slide, and of the switch whose sliding it ends if it is a
    #: guard. See `sliding`.
    latch: int | None = None
    guards: int | None = None


def with_switches(model: Model, numbers: Mapping[Expr, Expr]) -> tuple[Model, tuple[Switch, ...]]:
    """The model with switches in its right-hand side and triggers, and those switches.

    `numbers` has the constants whose value is the same in every period.
    """
    graph = model.graph
    moving = {graph.time, *model.moving_states()}
    tabulated = with_positions(model.rhs, numbers, lambda root: _is_timed(root, moving))
    switches: dict[tuple[Expr, ...], Switch] = {}

    def switch_for(*sides: Expr) -> Expr:
        if sides not in switches:
            staircase = len(sides) == 1
            root = sides[0] if staircase else sides[0] - sides[1]
            symbol = graph.symbol(f"switch {len(switches)}", varies=True)
            switches[sides] = Switch(symbol, root, staircase, _is_timed(root, moving), sides)
        return switches[sides].symbol

    held: dict[Expr, Expr] = {}
    triggers = [graph.truth(event.trigger) for event in model.events]
    for node in subexpressions([*tabulated, *triggers]):
        if node.op == "position":
            held[node] = graph.symbol(f"switch {len(switches)}", varies=True)
            (root,), knots = substitute(node.args[:1], held), tuple(k.value for k in node.args[1:])
            switches[node,] = Switch(held[node], root, staircase=True, timed=True, knots=knots)
        is_jump = node.varies and (node.op in RELATIONS or node.op in ROUNDINGS)
        if not is_jump or any(arg.op == "position" for arg in node.args):
            continue
        args = substitute(node.args, held)
        if node.op in ROUNDINGS:
            held[node] = graph.apply(node.op, [switch_for(*args)])
        elif (args[1], args[0]) in switches:
            held[node] = graph.apply(node.op, [graph.zero, switch_for(args[1], args[0])])
        else:
            held[node] = graph.apply(node.op, [switch_for(*args), graph.zero])

    events = tuple(
        _hold(replace(event, trigger=trigger), held)
        for event, trigger in zip(model.events, triggers, strict=True)
    )
    rhs = tuple(substitute(tabulated, held))
    return replace(model, rhs=rhs, events=events), tuple(switches.values())


def event_formulas(event: Event) -> list[Expr]:
    """All that an event computes once it has triggered."""
    optional = (formula for formula in (event.delay, event.priority) if formula is not None)
    return [*optional, *event.values.values(), *event.assignments.values()]


def _is_timed(root: Expr, moving: set[Expr]) -> bool:
    def is_still(formulas: Iterable[Expr]) -> bool:
        return moving.isdisjoint(symbols_in(formulas))

    (gradient,) = gradients([root], moving)
    return gradient.keys() <= {root.graph.time} and is_still(gradient.values())


def _hold(event: Event, held: Mapping[Expr, Expr]) -> Event:
    """The event with each relation that is a switch read from that switch, as its trigger is."""

    def one(formula: Expr) -> Expr:
        return substitute([formula], held)[0]

    return replace(
        event,
        trigger=one(event.trigger),
        delay=event.delay and one(event.delay),
        priority=event.priority and one(event.priority),
        values={symbol: one(formula) for symbol, formula in event.values.items()},
        assignments={state: one(formula) for state, formula in event.assignments.items()},
    )
