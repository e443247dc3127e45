"""Names the combinations of parameters behind a singular information matrix."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy.linalg import null_space
from scipy.sparse.csgraph import connected_components

from sensifit.arrays import FloatArray
from sensifit.problem import Problem

#: A share of a direction below which a parameter is not part of it.
NEGLIGIBLE = 1e-4
# How far, relative to the parameters, a direction is followed to tell products from sums.
_PROBE = 0.1


@dataclass(frozen=True)
class ParameterGroup:
    """Parameters that are not determined one by one."""

    parameter_ids: tuple[str, ...]
    #: The formulas in them that are determined, at least near the optimum.
    determined: tuple[str, ...]

    def __str__(self) -> str:
        if not self.determined:
            return f"{_listed(self.parameter_ids)} has no effect on the fit."
        return (
            f"The data determine only {_listed(self.determined)}, "
            f"not {_listed(self.parameter_ids)} separately."
        )


def reduced(rows: FloatArray) -> FloatArray:
    """The reduced row echelon form, whose rows span the same space with few nonzero entries."""
    rows = rows.copy()
    for i in range(len(rows)):
        sizes = np.abs(rows[i:]).max(axis=0)
        column = int(np.argmax(sizes >= 0.1 * sizes.max()))
        best = i + int(np.argmax(np.abs(rows[i:, column])))
        rows[[i, best]] = rows[[best, i]]
        pivot_row = rows[i] / rows[i, column]
        rows -= np.outer(rows[:, column], pivot_row)
        rows[i] = pivot_row
    return np.where(np.abs(rows) > NEGLIGIBLE, rows, 0)


def find_groups(
    problem: Problem, theta: FloatArray, basis: FloatArray, scales: FloatArray
) -> list[ParameterGroup]:
    """`basis * scales` are the flat directions of the linear values, and `basis` is reduced."""
    involved = basis != 0
    _, labels = connected_components(involved.T @ involved, directed=False)
    groups = []
    for label in dict.fromkeys(labels[involved.any(axis=0)]):
        members = np.flatnonzero(labels == label)
        own = basis[involved[:, members].any(axis=1)]
        # What is determined is what does not change along any flat direction.
        weights = reduced(null_space(own[:, members]).T) / scales[members]
        ids = [problem.parameter_ids[i] for i in members]
        if len(weights) and _is_product(problem, theta, own[0] * scales):
            formulas = [_product(ids, row * theta[members]) for row in weights]
        else:
            formulas = [_sum(ids, row) for row in weights]
        groups.append(ParameterGroup(tuple(ids), tuple(formulas)))
    return groups


def _is_product(problem: Problem, theta: FloatArray, direction: FloatArray) -> bool:
    """Whether the objective stays flatter when the direction is followed in the logarithms."""
    if (theta[direction != 0] == 0).any():
        return False
    relative = np.divide(direction, theta, out=np.zeros_like(theta), where=direction != 0)
    relative *= _PROBE / np.abs(relative).max()
    here = problem.value(problem.from_linear(theta))
    by_factors, by_terms = (
        sum(
            abs(problem.value(problem.from_linear(theta * move(s * relative))) - here)
            for s in (-1, 1)
        )
        for move in (np.exp, lambda change: 1 + change)
    )
    return by_factors <= by_terms


def _terms(ids: Sequence[str], weights: FloatArray) -> list[tuple[str, float]]:
    """With the first weight 1, and each rounded to a simple fraction if it is close to one."""
    terms = []
    for i in np.flatnonzero(weights).tolist():
        weight = float(weights[i] / weights[np.flatnonzero(weights)[0]])
        simple = float(Fraction(weight).limit_denominator(4))
        terms.append((ids[i], simple if abs(simple - weight) < 1e-3 * abs(weight) else weight))
    return terms


def _product(ids: Sequence[str], exponents: FloatArray) -> str:
    parts = (
        f"{'*' if power > 0 else '/'} {name}" + (f"^{abs(power):.3g}" if abs(power) != 1 else "")
        for name, power in _terms(ids, exponents)
    )
    return " ".join(parts).removeprefix("* ")


def _sum(ids: Sequence[str], weights: FloatArray) -> str:
    parts = (
        f"{'+' if weight > 0 else '-'} "
        + (f"{abs(weight):.3g} * " if abs(weight) != 1 else "")
        + name
        for name, weight in _terms(ids, weights)
    )
    return " ".join(parts).removeprefix("+ ")


def _listed(items: Sequence[str]) -> str:
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} and {items[-1]}"
