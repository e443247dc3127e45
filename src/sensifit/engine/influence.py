"""What can affect the states in a period, given which values start at exactly zero.

A condition that leaves out a ligand leaves its whole pathway at zero, whatever the parameters.
That pathway's parameters then need no sensitivities, and its switches need not be located.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence, Set
from dataclasses import dataclass

from sensifit.symbolic.graph import Expr
from sensifit.symbolic.model import Model
from sensifit.symbolic.switches import Switch, event_formulas
from sensifit.symbolic.traversal import subexpressions, substitute, symbols_in


@dataclass(frozen=True)
class Influence:
    #: The states that stay at zero.
    dormant: frozenset[Expr]
    #: The constants and switches that the rates or events depend on.
    symbols: frozenset[Expr]
    #: Whether time acts other than through timed switches and what events compute.
    uses_time: bool
    #: The states and constants that start the period at zero, and no event assigns.
    zeros: frozenset[Expr]


class InfluenceAnalysis:
    def __init__(self, model: Model, switches: Sequence[Switch]) -> None:
        self._model = model
        self._switches = {switch.symbol: switch for switch in switches}
        self._drivers = [*model.rhs, *(event.trigger for event in model.events)]
        self._effects = [formula for event in model.events for formula in event_formulas(event)]
        self._nodes = subexpressions([*self._drivers, *self._effects, *(s.root for s in switches)])
        #: Every symbol that the rates and events hold.
        self.symbols = frozenset(node for node in self._nodes if node.op == "symbol")
        self._users: dict[Expr, list[Expr]] = defaultdict(list)
        for node in self._nodes:
            for arg in node.args:
                self._users[arg].append(node)
        self._driven: dict[Expr, list[Expr]] = defaultdict(list)
        for state, rate in zip(model.states, model.rhs, strict=True):
            self._driven[rate].append(state)
        self._assigned = {state for event in model.events for state in event.assignments}
        self._known: dict[frozenset[Expr], Influence] = {}
        self._nonzeros: dict[frozenset[Expr], set[Expr]] = {}
        self._upstream: dict[object, set[Expr]] = {}

    def __call__(self, zeros: Set[Expr]) -> Influence:
        """`zeros` has the states and constants that start the period at zero."""
        key = frozenset(zeros - self._assigned)
        if key not in self._known:
            nonzero = self._nonzeros[key] = self._nonzero(key)
            reached: set[Expr] = set()
            timed_roots = self._reach(self._drivers, nonzero, reached)
            uses_time = self._model.graph.time in reached
            formulas = [*timed_roots, *self._effects]
            while formulas:
                formulas = self._reach(formulas, nonzero, reached)
            self._known[key] = Influence(
                dormant=frozenset(x for x in self._model.states if x in key and x not in nonzero),
                symbols=frozenset(node for node in reached if node.op == "symbol"),
                uses_time=uses_time,
                zeros=key,
            )
        return self._known[key]

    def upstream(
        self, influence: Influence, targets: Set[Expr], *, through_triggers: bool
    ) -> set[Expr]:
        """The targets, and the states and constants that can affect them in a period."""
        key = (influence.zeros, frozenset(targets), through_triggers)
        if key not in self._upstream:
            sources = self._sources(influence.zeros, through_triggers)
            nonzero, reached, stack = self._nonzeros[influence.zeros], set(), list(targets)
            while stack:
                node = stack.pop()
                if node not in reached and (node in nonzero or not node.args):
                    reached.add(node)
                    stack += [*node.args, *sources.get(node, ())]
            self._upstream[key] = {node for node in reached if node.op == "symbol"}
        return self._upstream[key]

    def _sources(self, zeros: Set[Expr], through_triggers: bool) -> dict[Expr, list[Expr]]:
        """The formulas that determine each state and switch."""
        model = self._model
        sources = {x: [f] for x, f in zip(model.states, model.rhs, strict=True)}
        sources |= {symbol: [switch.root] for symbol, switch in self._switches.items()}
        vanished = {symbol: model.graph.zero for symbol in zeros if not symbol.varies}
        for event in model.events:
            timing = filter(None, (event.trigger, event.delay, event.priority))
            causes = list(timing) if through_triggers else []
            assigned = substitute(list(event.assignments.values()), event.values)
            for state, value in zip(event.assignments, substitute(assigned, vanished), strict=True):
                if value is not state or event.delay:
                    sources[state] += [*symbols_in([value]), *causes]
        return sources

    def _nonzero(self, zeros: Set[Expr]) -> set[Expr]:
        """The nodes that may differ from zero at some time."""
        nonzero: set[Expr] = set()
        stack = [
            node for node in self._nodes if node not in zeros and _may_be_nonzero(node, nonzero)
        ]
        while stack:
            node = stack.pop()
            if node not in nonzero:
                nonzero.add(node)
                stack += self._driven.get(node, ())
                stack += [u for u in self._users.get(node, ()) if _may_be_nonzero(u, nonzero)]
        return nonzero

    def _reach(self, roots: Iterable[Expr], nonzero: Set[Expr], reached: set[Expr]) -> list[Expr]:
        """Adds what the roots depend on. Stops at timed switches, and gives their roots."""
        stack, timed_roots = list(roots), list[Expr]()
        while stack:
            node = stack.pop()
            if node in nonzero and node not in reached:
                reached.add(node)
                stack += node.args
                if switch := self._switches.get(node):
                    (timed_roots if switch.timed else stack).append(switch.root)
        return timed_roots


def _may_be_nonzero(node: Expr, nonzero: Set[Expr]) -> bool:
    args = node.args
    if node.op == "mul":
        return args[0] in nonzero and args[1] in nonzero
    if node.op == "add":
        return not nonzero.isdisjoint(args)
    if node.op == "select":
        return args[1] in nonzero or args[2] in nonzero
    if node.op in ("neg", "div") or (node.op == "pow" and args[1].is_number and args[1].value > 0):
        return args[0] in nonzero
    return node is not node.graph.zero
