"""The stoichiometry of the right-hand side, and the weighted sums of states that it conserves.

Each rate is expanded into a sum of terms with numeric coefficients; a conserved sum is a left null
vector of those coefficients. Rate constants stay symbols, so that a slow leak beside a fast
reaction is not rounded away. Only constant divisors, which are the volumes, are put in as numbers.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence, Set
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sensifit.symbolic.graph import Expr
from sensifit.symbolic.model import Model
from sensifit.symbolic.traversal import subexpressions, substitute, symbols_in

# A remainder this small, relative to what cancelled to give it, is rounding.
_ROUNDING = 1e-13

#: Coefficients by term. A term is the sorted indices of its factors, negated for divisors.
_Expansion = dict[tuple[int, ...], float]


class ConservationLaw(NamedTuple):
    #: A state whose rate follows from the others' through this law. Its weight is 1, and no other
    #: law has it.
    state: int
    weights: dict[int, float]


class LawFinder:
    """A model's laws in each period. Periods that differ only in rate constants share them."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._known: dict[object, list[ConservationLaw]] = {}

    @cached_property
    def _divisors(self) -> set[Expr]:
        nodes = subexpressions(self._model.rhs)
        return set(symbols_in(node.args[1] for node in nodes if node.op == "div"))

    def __call__(self, still: Set[Expr], numbers: Mapping[Expr, Expr]) -> list[ConservationLaw]:
        """`still` has the states that do not move."""
        used = {s: value for s, value in numbers.items() if not value.value or s in self._divisors}
        key = (frozenset(still), frozenset(used.items()))
        if key not in self._known:
            rates = zip(self._model.states, self._model.rhs, strict=True)
            rhs = [self._model.graph.zero if x in still else f for x, f in rates]
            self._known[key] = conservation_laws(rhs, used)
        return self._known[key]


def conservation_laws(rhs: Sequence[Expr], numbers: Mapping[Expr, Expr]) -> list[ConservationLaw]:
    """`numbers` has the symbols whose values are known."""
    zeros = {symbol: value for symbol, value in numbers.items() if value.value == 0}
    expansions = _expand(substitute(rhs, zeros), numbers)
    column = {term: j for j, term in enumerate(dict.fromkeys(t for e in expansions for t in e))}
    n, m = len(rhs), len(column)
    # Elimination on [coefficients | identity] leaves a law's weights beside each row of zeros.
    matrix = np.hstack([np.zeros((n, m)), np.eye(n)])
    for i, expansion in enumerate(expansions):
        matrix[i, [column[term] for term in expansion]] = list(expansion.values())
    if not np.isfinite(matrix).all():
        return []
    matrix[:, :m] /= np.abs(matrix[:, :m]).max(axis=0, initial=np.finfo(float).tiny)
    laws = []
    for i, row in enumerate(matrix):
        if not row[:m].any():
            laws.append(ConservationLaw(i, {int(k): row[m + k] for k in np.flatnonzero(row[m:])}))
            continue
        pivot = np.argmax(np.abs(row[:m]))
        below = i + 1 + np.flatnonzero(matrix[i + 1 :, pivot])
        removed = np.outer(matrix[below, pivot] / row[pivot], row)
        remainder = matrix[below] - removed
        matrix[below] = np.where(np.abs(remainder) > _ROUNDING * np.abs(removed), remainder, 0)
    return laws


def fluxes_of(
    rhs: Sequence[Expr], numbers: Mapping[Expr, Expr]
) -> tuple[list[Expr], list[dict[int, float]]]:
    """The distinct terms of the right-hand side, and for each state its coefficients of those."""
    graph, expansions = rhs[0].graph, _expand(rhs, numbers)
    column = {term: j for j, term in enumerate(dict.fromkeys(t for e in expansions for t in e))}

    def formula(term: tuple[int, ...]) -> Expr:
        product = math.prod((graph.nodes[i] for i in term if i > 0), start=graph.one)
        for divisor in (graph.nodes[-i] for i in term if i < 0):
            product /= divisor
        return product

    rows = [{column[term]: weight for term, weight in e.items()} for e in expansions]
    return list(map(formula, column)), rows


def _expand(rhs: Sequence[Expr], numbers: Mapping[Expr, Expr]) -> list[_Expansion]:
    known: dict[Expr, _Expansion] = {}
    for node in subexpressions(rhs):
        args = [known[arg] for arg in node.args]
        if node.is_number:
            known[node] = {(): node.value} if node.value else {}
        elif node.op == "neg":
            known[node] = _product(args[0], {(): -1.0})
        elif node.op == "add":
            known[node] = _total([item for expansion in args for item in expansion.items()])
        elif node.op == "mul" and min(map(len, args)) <= 1:
            known[node] = _product(*args)
        elif node.op == "div":
            (divisor,) = substitute(node.args[1:], numbers)
            if divisor.is_number and divisor.value != 0:
                known[node] = _product(args[0], {(): 1 / divisor.value})
            else:
                known[node] = _product(args[0], {(-node.args[1].index,): 1.0})
        else:
            known[node] = {(node.index,): 1.0}
    return [known[rate] for rate in rhs]


def _product(a: _Expansion, b: _Expansion) -> _Expansion:
    return _total([(tuple(sorted(s + t)), p * q) for s, p in a.items() for t, q in b.items()])


def _total(items: list[tuple[tuple[int, ...], float]]) -> _Expansion:
    sums: _Expansion = defaultdict(float)
    for term, coefficient in items:
        sums[term] += coefficient
    return {term: coefficient for term, coefficient in sums.items() if coefficient}
