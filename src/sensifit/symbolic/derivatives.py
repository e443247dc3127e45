"""Sparse derivatives by the chain rule over the expression graph.

Each node is differentiated once, by its own arguments, and its derivative is shared by all that
use it. Relations and roundings count as constant: the engine locates their jumps.

A power needs care at base 0, where many models start. With p = x^n,

    dp/dx = n * pow_below(x, n - 1, p)      pow_below is p / x, and at x = 0 is 1 if n = 1, else 0
    dp/dn = p * log_or_zero(x)              log_or_zero is log x, and 0 at x = 0

These are the limits wherever a finite one exists. For n < 1 the derivative at 0 is infinite.
Taking it as 0 gives the right product with a sensitivity that is 0 too, as that of a fixed initial
value is.
"""

from collections.abc import Callable, Container, Iterator, Sequence

from sensifit.symbolic.graph import Expr
from sensifit.symbolic.operations import NOT_DIFFERENTIATED, is_small_integer
from sensifit.symbolic.traversal import subexpressions

#: The derivatives of one expression that are not identically zero, by symbol.
Gradient = dict[Expr, Expr]

# The derivative of y = function(x), from x and y.
_DERIVATIVES: dict[str, Callable[[Expr, Expr], Expr]] = {
    "neg": lambda x, y: -x.graph.one,
    "exp": lambda x, y: y,
    "log": lambda x, y: 1 / x,
    "sin": lambda x, y: x.graph.function("cos", x),
    "cos": lambda x, y: -x.graph.function("sin", x),
    "tan": lambda x, y: 1 + y * y,
    "asin": lambda x, y: 1 / (1 - x * x) ** 0.5,
    "acos": lambda x, y: -1 / (1 - x * x) ** 0.5,
    "atan": lambda x, y: 1 / (1 + x * x),
    "sinh": lambda x, y: x.graph.function("cosh", x),
    "cosh": lambda x, y: x.graph.function("sinh", x),
    "tanh": lambda x, y: 1 - y * y,
    "asinh": lambda x, y: 1 / (x * x + 1) ** 0.5,
    "acosh": lambda x, y: 1 / (x * x - 1) ** 0.5,
    "atanh": lambda x, y: 1 / (1 - x * x),
    "tgamma": lambda x, y: y * x.graph.apply("polygamma", (x.graph.zero, x)),
    "log_or_zero": lambda x, y: x.graph.apply("pow_below", (x, -x.graph.one, x.graph.one)),
}


def gradients(roots: Sequence[Expr], by: Container[Expr]) -> list[Gradient]:
    """The gradient of each root with respect to the symbols in `by`."""
    known: dict[Expr, Gradient] = {}
    for node in subexpressions(roots):
        if not node.args:
            known[node] = {node: node.graph.one} if node in by else {}
        elif node.op in NOT_DIFFERENTIATED:
            known[node] = {}
        elif node.op == "select":
            known[node] = _select_gradient(node, known[node.args[1]], known[node.args[2]])
        else:
            known[node] = _chain_rule(node, known)
    return [known[root] for root in roots]


def _select_gradient(node: Expr, then: Gradient, otherwise: Gradient) -> Gradient:
    # Selected, not weighted by 0 and 1: the branch not taken may be NaN.
    zero = node.graph.zero
    return {
        symbol: node.graph.select(node.args[0], then.get(symbol, zero), otherwise.get(symbol, zero))
        for symbol in then | otherwise
    }


def _chain_rule(node: Expr, known: dict[Expr, Gradient]) -> Gradient:
    if not any(known[arg] for arg in node.args):
        return {}
    terms: dict[Expr, list[Expr]] = {}
    for arg, partial in _partials(node):
        for symbol, inner in known[arg].items():
            terms.setdefault(symbol, []).append(partial * inner)
    sums = {symbol: node.graph.sum(parts) for symbol, parts in terms.items()}
    return {symbol: total for symbol, total in sums.items() if total is not node.graph.zero}


def _partials(node: Expr) -> Iterator[tuple[Expr, Expr]]:
    """Each argument, with the node's derivative by it."""
    graph, args = node.graph, node.args
    if node.op == "add":
        yield from ((term, graph.one) for term in args)
    elif node.op == "mul":
        yield args[0], args[1]
        yield args[1], args[0]
    elif node.op == "div":
        reciprocal = 1 / args[1]
        yield args[0], reciprocal
        yield args[1], -node * reciprocal
    elif node.op in ("pow", "pow_below"):
        base, exponent = args[:2]
        if node.op == "pow" and exponent.is_number and is_small_integer(exponent.value):
            yield base, exponent * base ** (exponent - 1)
        else:
            yield base, exponent * graph.apply("pow_below", (base, exponent - 1, node))
            yield exponent, node * graph.apply("log_or_zero", (base,))
    elif node.op == "polygamma":
        yield args[1], graph.apply("polygamma", (args[0] + 1, args[1]))
    else:
        yield args[0], _DERIVATIVES[node.op](args[0], node)
