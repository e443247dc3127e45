"""Which states an equilibration must wait for.

A state that reaches no measurement, such as one that only collects waste, may move for ever. It
is held still. A state that only times events, such as the time of the next dose, may move as long
as those events change nothing.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from sensifit.engine.directions import Directions
from sensifit.engine.influence import InfluenceAnalysis
from sensifit.engine.schedule import SharedPeriod
from sensifit.symbolic.graph import Expr
from sensifit.symbolic.traversal import symbols_in


class ExcusedStates(NamedTuple):
    frozen: frozenset[Expr] = frozenset()
    timers: frozenset[Expr] = frozenset()


def excused_states(
    states: Collection[Expr],
    periods: Sequence[SharedPeriod],
    traced: Sequence[Directions],
    observed: Sequence[Collection[Expr]],
    analyse: InfluenceAnalysis,
) -> list[ExcusedStates]:
    """`observed` has the symbols that each period's measurements read."""
    excused = [ExcusedStates()] * len(periods)
    if not any(period.equilibrates for period in periods):
        return excused
    needed_at_end = [set(symbols) for symbols in observed]
    for period in reversed(periods):
        influence, targets = traced[period.index].influence, needed_at_end[period.index]
        needed = analyse.upstream(influence, targets, through_triggers=True)
        if period.equilibrates:
            awaited = analyse.upstream(influence, targets, through_triggers=False)
            excused[period.index] = ExcusedStates(
                frozen=frozenset(x for x in states if x not in needed),
                timers=frozenset(x for x in states if x in needed and x not in awaited),
            )
        if period.parent:
            sources = symbols_in(period.changes.get(symbol, symbol) for symbol in needed)
            needed_at_end[period.parent.index].update(sources)
    return excused
