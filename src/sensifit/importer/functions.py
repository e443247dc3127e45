"""The functions of MathML and PEtab, composed from the graph's few operations."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import pairwise

from sensifit.symbolic.graph import Expr, Graph


class FormulaError(Exception):
    """A formula is wrong. Whoever catches this knows where the formula stands."""


@dataclass(frozen=True)
class Function:
    #: Makes the expression, from the graph and the arguments.
    build: Callable[..., Expr]
    #: How many arguments it takes. `most` is None if there is no limit.
    fewest: int = 1
    most: int | None = 1


def call(graph: Graph, name: str, arguments: Sequence[Expr]) -> Expr:
    function = FUNCTIONS[name]
    fewest, most, count = function.fewest, function.most, len(arguments)
    if count < fewest or (most is not None and count > most):
        expected = (
            f"at least {fewest}" if most is None else " or ".join(map(str, sorted({fewest, most})))
        )
        raise FormulaError(f"{name} takes {expected} argument(s), not {count}.")
    return function.build(graph, *arguments)


def _piecewise(graph: Graph, *arguments: Expr) -> Expr:
    """value, condition, value, condition, ..., and optionally the value otherwise."""
    result = arguments[-1] if len(arguments) % 2 else graph.number(math.nan)
    for value, condition in reversed(list(zip(arguments[::2], arguments[1::2], strict=False))):
        result = graph.select(condition, value, result)
    return result


def _log(graph: Graph, x: Expr, base: Expr | None = None) -> Expr:
    natural = graph.function("log", x)
    if base is None:
        return natural
    if x.is_number and x.value > 0 and base.is_number and base.value in (2, 10):
        # The quotient would give 2.9999999999999996 for log10(1000).
        return graph.number(math.log2(x.value) if base.value == 2 else math.log10(x.value))
    return natural / graph.function("log", base)


def _root(graph: Graph, degree: Expr, x: Expr) -> Expr:
    exponent = 1 / degree
    if degree.is_number and degree.value % 2 == 1:  # an odd root of a negative number is real
        return graph.select(graph.less(x, graph.zero), -((-x) ** exponent), x**exponent)
    return x**exponent


def _quotient(graph: Graph, a: Expr, b: Expr) -> Expr:
    """Rounded towards zero, as MathML defines it."""
    ratio = a / b
    is_negative = graph.less(ratio, graph.zero)
    return graph.select(is_negative, graph.function("ceil", ratio), graph.function("floor", ratio))


def _sign(graph: Graph, x: Expr) -> Expr:
    return graph.less(graph.zero, x) - graph.less(x, graph.zero)


def _xor(graph: Graph, a: Expr, b: Expr) -> Expr:
    return graph.logical_and(graph.logical_or(a, b), graph.logical_not(graph.logical_and(a, b)))


def _folded(pair: Callable[[Graph, Expr, Expr], Expr], empty: float | None = None) -> Function:
    """Extends a function of two arguments to any number. `empty` is its neutral element."""

    def build(graph: Graph, *arguments: Expr) -> Expr:
        start = [] if empty is None else [graph.number(empty)]
        return reduce(partial(pair, graph), [*start, *arguments])

    return Function(build, 1 if empty is None else 0, None)


def _chained(relation: Callable[[Graph, Expr, Expr], Expr]) -> Function:
    """a < b < c means a < b and b < c."""

    def build(graph: Graph, *arguments: Expr) -> Expr:
        links = (relation(graph, a, b) for a, b in pairwise(arguments))
        return reduce(graph.logical_and, links, graph.one)

    return Function(build, 1, None)


def _plain(name: str) -> Function:
    return Function(lambda graph, x: graph.function(name, x))


def _reciprocal_of(name: str) -> Function:
    return Function(lambda graph, x: 1 / graph.function(name, x))


def _of_reciprocal(name: str) -> Function:
    return Function(lambda graph, x: graph.function(name, 1 / x))


_CIRCULAR = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_RECIPROCALS = dict(zip(("csc", "sec", "cot", "csch", "sech", "coth"), _CIRCULAR, strict=True))
TRIGONOMETRIC = {
    **{name: _plain(name) for name in _CIRCULAR},
    **{f"arc{name}": _plain(f"a{name}") for name in _CIRCULAR},
    **{name: _reciprocal_of(other) for name, other in _RECIPROCALS.items()},
    **{f"arc{name}": _of_reciprocal(f"a{other}") for name, other in _RECIPROCALS.items()},
}

FUNCTIONS = {
    **TRIGONOMETRIC,
    "plus": Function(lambda graph, *terms: graph.sum(terms), 0, None),
    "minus": Function(lambda graph, a, b=None: -a if b is None else a - b, 1, 2),
    "times": _folded(Graph.mul, 1),
    "divide": Function(Graph.div, 2, 2),
    "pow": Function(Graph.pow, 2, 2),
    "sqrt": Function(lambda graph, x: x**0.5),
    "root": Function(_root, 2, 2),
    "exp": _plain("exp"),
    "ln": _plain("log"),
    "log": Function(_log, 1, 2),
    "log2": Function(lambda graph, x: _log(graph, x, graph.number(2))),
    "log10": Function(lambda graph, x: _log(graph, x, graph.number(10))),
    "floor": _plain("floor"),
    "ceiling": _plain("ceil"),
    "factorial": Function(lambda graph, x: graph.function("tgamma", x + 1)),
    "quotient": Function(_quotient, 2, 2),
    "rem": Function(lambda graph, a, b: a - b * _quotient(graph, a, b), 2, 2),
    "abs": Function(lambda graph, x: graph.select(graph.less(x, graph.zero), -x, x)),
    "sign": Function(_sign),
    "min": _folded(lambda graph, a, b: graph.select(graph.less(b, a), b, a)),
    "max": _folded(lambda graph, a, b: graph.select(graph.less(a, b), b, a)),
    "piecewise": Function(_piecewise, 1, None),
    "lt": _chained(Graph.less),
    "leq": _chained(Graph.less_equal),
    "gt": _chained(lambda graph, a, b: graph.less(b, a)),
    "geq": _chained(lambda graph, a, b: graph.less_equal(b, a)),
    "eq": _chained(Graph.equal),
    "neq": Function(lambda graph, a, b: graph.logical_not(graph.equal(a, b)), 2, 2),
    "and": _folded(Graph.logical_and, 1),
    "or": _folded(Graph.logical_or, 0),
    "xor": _folded(_xor, 0),
    "not": Function(Graph.logical_not),
    "implies": Function(lambda graph, a, b: graph.logical_or(graph.logical_not(a), b), 2, 2),
}
