"""Follows the parameters through the periods, to find the sensitivities that each one needs."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

from sensifit.engine.influence import Influence, InfluenceAnalysis
from sensifit.engine.schedule import Schedule
from sensifit.symbolic.graph import Expr
from sensifit.symbolic.model import Model
from sensifit.symbolic.traversal import symbols_in

_NONE: frozenset[int] = frozenset()


@dataclass(frozen=True)
class Directions:
    """Of one period. Parameters are given by their index."""

    influence: Influence
    #: The parameters that move the states.
    dynamic: frozenset[int]
    #: Those, and all others that any state or constant depends on, before or after the changes.
    carried: frozenset[int]
    #: The parameters that each state and constant depends on at the end, where there are any.
    dependence: Mapping[Expr, frozenset[int]]
    #: The states and constants that are plain numbers throughout.
    numbers: Mapping[Expr, Expr]


def trace_directions(
    model: Model, parameters: Sequence[Expr], schedule: Schedule, analyse: InfluenceAnalysis
) -> list[Directions]:
    own = {symbol: frozenset([index]) for index, symbol in enumerate(parameters)}
    symbols_of = cache(lambda formula: symbols_in([formula]))
    traced: list[Directions] = []
    for period in schedule.periods:
        before = traced[period.parent.index] if period.parent else None
        old = before.dependence if before else {}
        dependence = dict(old)
        numbers = dict(before.numbers) if before else {}
        for target, formula in period.changes.items():
            dependence[target] = _union(
                own.get(s) or old.get(s, _NONE) for s in symbols_of(formula)
            )
            numbers[target] = formula
        numbers = {symbol: value for symbol, value in numbers.items() if value.is_number}

        influence = analyse({symbol for symbol, value in numbers.items() if value.value == 0})
        dynamic = _union(dependence.get(s, _NONE) for s in (*model.states, *influence.symbols))
        if before and model.events:
            dynamic |= before.dynamic  # through an event that is still pending
        carried = _union([dynamic, *old.values(), *dependence.values()])
        for state in model.states:
            if state not in influence.dormant:
                dependence[state] = dynamic
                numbers.pop(state, None)
        dependence = {symbol: indices for symbol, indices in dependence.items() if indices}
        traced.append(Directions(influence, dynamic, carried, dependence, numbers))
    return traced


def _union(sets: Iterable[frozenset[int]]) -> frozenset[int]:
    return _NONE.union(*set(sets))
