"""A kernel is a list of formulas that the engine calls as one function, with sparse derivatives."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sensifit.symbolic.derivatives import gradients
from sensifit.symbolic.graph import Expr
from sensifit.symbolic.traversal import symbols_in


class JacobianEntry(NamedTuple):
    slot: int
    output: int
    formula: Expr


class SecondOrderTerm(NamedTuple):
    """The coefficient in an output's Taylor series of the changes of slots `a` <= `b`."""

    a: int
    b: int
    output: int
    formula: Expr


@dataclass(frozen=True)
class Kernel:
    outputs: tuple[Expr, ...]
    #: The slot of each symbol that the outputs hold.
    slots: Mapping[Expr, int]
    #: By slot, except that those by time come last.
    jacobian: tuple[JacobianEntry, ...]
    #: The symbols that second derivatives are taken by.
    curved_by: frozenset[Expr]
    is_differentiated: bool

    def second_order(self) -> list[SecondOrderTerm]:
        """Sorted by their slots."""
        allowed = {self.slots[symbol] for symbol in self.curved_by}
        jacobian = [entry for entry in self.jacobian if entry.slot in allowed]
        second = gradients([entry.formula for entry in jacobian], self.curved_by)
        terms = [
            SecondOrderTerm(a, b, output, formula * 0.5 if a == b else formula)
            for (a, output, _), gradient in zip(jacobian, second, strict=True)
            for symbol, formula in gradient.items()
            if (b := self.slots[symbol]) >= a
        ]
        return sorted(terms, key=lambda term: term[:3])


def make_kernel(
    outputs: Sequence[Expr],
    slots: Mapping[Expr, int],
    by: Collection[Expr] | None,
    *,
    arguments: Mapping[Expr, int] | None = None,
    n_differentiated: int | None = None,
    curved_in_time: bool = True,
) -> Kernel:
    """Differentiates the first outputs by the symbols in `by`, and by all `arguments`.

    If `by` is None, the engine only ever asks for the values.
    """
    arguments = arguments or {}
    used = {s: arguments[s] if s in arguments else slots[s] for s in symbols_in(outputs)}
    variables = {symbol for symbol in used if symbol in (by or ()) or symbol in arguments}
    jacobian = [
        JacobianEntry(used[symbol], output, formula)
        for output, gradient in enumerate(gradients(outputs[:n_differentiated], variables))
        for symbol, formula in gradient.items()
    ]
    jacobian.sort(key=lambda entry: (entry.slot == 0, entry.slot, entry.output))
    curved_by = frozenset(s for s in variables if curved_in_time or s is not s.graph.time)
    return Kernel(tuple(outputs), used, tuple(jacobian), curved_by, by is not None)
