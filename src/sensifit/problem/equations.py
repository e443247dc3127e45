"""A problem's formulas as sympy's, to be read, typeset and differentiated independently."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import sympy

from sensifit.errors import UnsupportedError
from sensifit.symbolic.estimation_problem import EstimationProblem
from sensifit.symbolic.graph import Expr
from sensifit.symbolic.operations import FUNCTIONS, TRUTH_VALUED
from sensifit.symbolic.traversal import subexpressions, symbols_in

#: sympy writes a shared subexpression out wherever it is used, and recurses on each level.
MOST_OPERATIONS, MOST_LEVELS = 100_000, 80
#: The compartment of size 1 in which Antimony puts the species that name none.
_DEFAULT_COMPARTMENT = "default_compartment"

_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(sympy, name) for name in (*FUNCTIONS, "floor")},
    "ceil": sympy.ceiling,
    "tgamma": sympy.gamma,
    "add": sympy.Add,
    "mul": sympy.Mul,
    "neg": lambda x: -x,
    "div": lambda a, b: a / b,
    "pow": lambda base, exponent: sympy.sqrt(base) if exponent == 0.5 else base**exponent,
    "lt": sympy.Lt,
    "le": sympy.Le,
    "eq": sympy.Eq,
    "and": sympy.And,
    "or": sympy.Or,
    "not": sympy.Not,
    "select": lambda condition, then, otherwise: sympy.Piecewise(
        (then, condition), (otherwise, True)
    ),
}


class Equations(list[Any]):
    """A list of sympy equations that prints one to a line, and that a notebook typesets."""

    def __init__(self, equations: Sequence[Any], events: Sequence[tuple[Any, list[Any]]]) -> None:
        super().__init__(equations)
        #: Each event's trigger, and the equations that give the new values.
        self._events = events

    def __repr__(self) -> str:
        lines = [f"{one.lhs} = {one.rhs}" for one in self]
        for trigger, changes in self._events:
            lines.append(
                f"when {trigger}: {', '.join(f'{c.lhs} becomes {c.rhs}' for c in changes)}"
            )
        return "\n".join(lines)

    def _repr_latex_(self) -> str:
        latex = sympy.latex
        lines = [f"{latex(one.lhs)} &= {latex(one.rhs)}" for one in self]
        for trigger, changes in self._events:
            lines += [
                rf"{latex(c.lhs)} &\leftarrow {latex(c.rhs)} \quad \text{{when }} {latex(trigger)}"
                for c in changes
            ]
        return "$$\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}$$"


def written_size(roots: Sequence[Expr]) -> dict[Expr, tuple[int, int]]:
    """The operations and the levels of each node, if nothing in it is shared."""
    sizes: dict[Expr, tuple[int, int]] = {}
    for node in subexpressions(roots):
        parts = [sizes[arg] for arg in node.args]
        # sympy flattens a chain of sums or of products.
        levels = [
            n - (arg.op == node.op in ("add", "mul"))
            for arg, (_, n) in zip(node.args, parts, strict=True)
        ]
        sizes[node] = 1 + sum(count for count, _ in parts), 1 + max(levels, default=0)
    return sizes


def as_sympy(
    roots: Sequence[Expr], symbols: Mapping[Expr, Any], *, as_numbers: bool = True
) -> list[Any]:
    """`symbols` has sympy's expression for each symbol. Truth values are numbers unless told."""
    known = dict(symbols)

    def number(node: Expr) -> Any:
        is_truth = node.op in TRUTH_VALUED
        return sympy.Piecewise((1, known[node]), (0, True)) if is_truth else known[node]

    def truth(node: Expr) -> Any:
        return known[node] if node.op in TRUTH_VALUED else sympy.Ne(known[node], 0)

    for node in subexpressions(roots, skip=symbols):
        if node.is_number:
            is_whole = (
                math.isfinite(node.value) and node.value.is_integer() and abs(node.value) < 1e15
            )
            known[node] = sympy.Integer(int(node.value)) if is_whole else sympy.Float(node.value)
        else:
            n_truths = len(node.args) if node.op in ("and", "or", "not") else node.op == "select"
            arguments = [*map(truth, node.args[:n_truths]), *map(number, node.args[n_truths:])]
            known[node] = _OPERATIONS[node.op](*arguments)
    return list(map(number if as_numbers else truth, roots))


def equations_of(estimation: EstimationProblem) -> Equations:
    model = estimation.model
    observed = list(dict.fromkeys((one.id, one.formula) for one in estimation.observables))
    roots = [*model.states, *model.rhs, *(formula for _, formula in observed)]
    for event in model.events:
        roots += [event.trigger, *event.values.values(), *event.assignments.values()]
    sizes = written_size(roots)
    if sum(sizes[r][0] for r in roots) > MOST_OPERATIONS or any(
        sizes[r][1] > MOST_LEVELS for r in roots
    ):
        raise UnsupportedError(
            f"The equations are too large to write out: they have more than {MOST_OPERATIONS:,} "
            f"operations or {MOST_LEVELS} levels."
        )
    # Names are reduced to what TeX and HTML take as plain text.
    names = {s: re.sub(r"\W", "_", s.name, flags=re.ASCII) for s in symbols_in(roots)}
    t = sympy.Symbol("time" if "t" in names.values() else "t")
    symbols = {
        s: sympy.Function(name)(t) if s.varies else sympy.Symbol(name) for s, name in names.items()
    }
    symbols[model.graph.time] = t
    changes = [period.changes for one in estimation.experiments for period in one.periods]
    for constant in (c for c in model.constants if c.name == _DEFAULT_COMPARTMENT):
        if all(one.get(constant, model.graph.one) is model.graph.one for one in changes):
            symbols[constant] = sympy.Integer(1)

    def equations(
        left: Sequence[Any], right: Sequence[Expr], known: Mapping[Expr, Any]
    ) -> list[Any]:
        pairs = zip(left, as_sympy(right, known), strict=True)
        return [sympy.Eq(a, b, evaluate=False) for a, b in pairs]

    left = [sympy.Derivative(symbols[state], t) for state in model.states]
    left += [sympy.Function(name)(t) for name, _ in observed]
    events = []
    for event in model.events:
        values = dict(zip(event.values, as_sympy([*event.values.values()], symbols), strict=True))
        targets = [symbols[state] for state in event.assignments]
        (trigger,) = as_sympy([event.trigger], symbols, as_numbers=False)
        events.append(
            (trigger, equations(targets, [*event.assignments.values()], symbols | values))
        )
    return Equations(equations(left, [*model.rhs, *(f for _, f in observed)], symbols), events)
