"""The symbolic derivatives from which the C code is generated, against sympy's.

Both are evaluated at random values near 1, where rounding spoils neither. A formula's derivative
by each symbol is compared, and so is the second derivative by one pair of symbols.
"""

import math
from typing import Any

import numpy as np

from sensifit.checking.report import Finding
from sensifit.symbolic.derivatives import gradients
from sensifit.symbolic.estimation_problem import EstimationProblem
from sensifit.symbolic.graph import Expr, Graph
from sensifit.symbolic.operations import ROUNDINGS
from sensifit.symbolic.traversal import evaluate, subexpressions, symbols_in

_NAME = "derivatives"
_TOLERANCE = 1e-8
#: sympy's work grows with a formula's operations times its symbols. This takes a few seconds.
_MOST_WORK = 12_000
_POINTS = 2


def compare_with_sympy(estimation: EstimationProblem) -> Finding:
    from sensifit.problem.equations import MOST_LEVELS, written_size

    formulas = _formulas(estimation)
    sizes, rng = written_size(list(formulas)), np.random.default_rng(0)
    work, n_formulas, n_compared, worst = 0, 0, 0, (0.0, "")
    for formula in (list(formulas)[i] for i in rng.permutation(len(formulas))):
        operations, levels = sizes[formula]
        cost = operations * (len(symbols_in([formula])) + 3)
        if work + cost > _MOST_WORK or levels > MOST_LEVELS / 2:
            continue
        work, n_formulas = work + cost, n_formulas + 1
        for by, ours, theirs, error in _comparisons(formula, rng):
            n_compared += 1
            message = (
                f"The derivative of {formulas[formula]} by {by} is {ours:.12g}, but sympy "
                f"gives {theirs:.12g}."
            )
            worst = max(worst, (error / _TOLERANCE, message))
    if not n_compared:
        return Finding(_NAME, "skipped", "No formula is both small enough and finite near 1.")
    if worst[0] > 1:
        return Finding(_NAME, "failed", worst[1], worst[0])
    share = "all" if n_formulas == len(formulas) else f"{n_formulas} of the"
    message = f"The derivatives of {share} {len(formulas)} formulas agree with sympy's."
    return Finding(_NAME, "passed", message, worst[0])


def _formulas(estimation: EstimationProblem) -> dict[Expr, str]:
    """Each that is not a number, with what it is."""
    model = estimation.model
    found = {
        rate: f"the rate of {x.name!r}" for x, rate in zip(model.states, model.rhs, strict=True)
    }
    for one in estimation.observables:
        found |= {one.noise: f"the noise of {one.id!r}", one.formula: f"the observable {one.id!r}"}
    for event in model.events:
        found |= dict.fromkeys(
            [*event.values.values(), *event.assignments.values()], f"the event {event.name!r}"
        )
    for period in (period for one in estimation.experiments for period in one.periods):
        found |= {v: f"the value of {x.name!r}" for x, v in period.changes.items() if v.args}
    return {formula: what for formula, what in found.items() if symbols_in([formula])}


def _comparisons(original: Expr, rng: np.random.Generator) -> list[tuple[str, float, float, float]]:
    """By what, our derivative, sympy's, and their difference relative to the largest."""
    import sympy

    from sensifit.problem.equations import as_sympy

    formula = _copy(original)  # so that the problem's own graph does not grow
    symbols, zero = symbols_in([formula]), formula.graph.zero
    if not symbols:
        return []
    a, b = (symbols[i] for i in rng.integers(len(symbols), size=2))
    (first,) = gradients([formula], set(symbols))
    (second,) = gradients([first.get(a, zero)], {b})
    ours = [*(first.get(symbol, zero) for symbol in symbols), second.get(b, zero)]
    names = [*(repr(symbol.name) for symbol in symbols), f"{a.name!r} and {b.name!r}"]
    dummies = {symbol: sympy.Dummy(positive=True) for symbol in symbols}
    # Roundings are constant between their jumps, which the engine locates.
    steps = [node for node in subexpressions([formula]) if node.op in ROUNDINGS]
    held = {node: sympy.Dummy(real=True) for node in steps}
    try:
        (expression,) = as_sympy([formula], dummies | held)
        theirs = [expression.diff(dummies[symbol]) for symbol in symbols]
        theirs.append(theirs[symbols.index(a)].diff(dummies[b]))
    except TypeError:  # sympy will not compare NaN
        return []
    found: list[tuple[str, float, float, float]] = []
    for _ in range(_POINTS):
        point = dict(zip(symbols, rng.uniform(0.3, 1.7, len(symbols)).tolist(), strict=True))
        value, *numbers = evaluate([formula, *ours], point)
        point |= zip(held, evaluate(list(held), point), strict=True)
        at = {dummy: sympy.Float(point[node], 30) for node, dummy in (dummies | held).items()}
        exact = [_number(one, at) for one in theirs]
        # Terms that cancel in a derivative are rounded at the size of the formula's own value.
        size = max(map(abs, [value, *exact]))
        if all(map(math.isfinite, [value, *exact])) and 1e-290 < size < 1e150:
            errors = np.nan_to_num(np.abs(np.subtract(numbers, exact)) / size, nan=np.inf)
            found += zip(names, numbers, exact, errors.tolist(), strict=True)
    return found


def _number(expression: Any, at: dict[Any, Any]) -> float:
    try:
        return float(expression.xreplace(at))
    except (TypeError, ValueError, OverflowError):  # it is complex here, or a pole
        return math.nan


def _copy(formula: Expr) -> Expr:
    graph, copies = Graph(), dict[Expr, Expr]()
    for node in subexpressions([formula]):
        if node.op == "symbol":
            copies[node] = graph.symbol(node.name, varies=node.varies)
        else:
            args = [copies[arg] for arg in node.args]
            copies[node] = graph.apply(node.op, args) if args else graph.number(node.value)
    return copies[formula]
