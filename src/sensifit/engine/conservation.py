"""The stoichiometry of the right-hand side, and the weighted sums of states that it conserves.

Each rate is expanded into a sum of terms with numeric coefficients; a conserved sum is a left null
vector of those coefficients. Rate constants stay symbols, so that a slow leak beside a fast
reaction is not rounded away. Only constant divisors, which are the volumes, are put in as numbers.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sensifit.symbolic.graph import Expr
from sensifit.symbolic.traversal import subexpressions, substitute

# A remainder this small, relative to what cancelled to give it, is rounding.
_ROUNDING = 1e-13

#: Coefficients by term. A term is the sorted indices of its factors, negated for divisors.
_Expansion = dict[tuple[int, ...], float]


class ConservationLaw(NamedTuple):
    #: A state whose rate follows from the others' through this law.
    state: int
    weights: dict[int, float]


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
