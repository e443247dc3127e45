"""Walks over expressions. None recurses, so a formula may be nested to any depth."""

from collections.abc import Container, Iterable, Mapping, Sequence
from operator import attrgetter

from sensifit.symbolic.graph import Expr
from sensifit.symbolic.operations import compute


def subexpressions(roots: Iterable[Expr], skip: Container[Expr] = ()) -> list[Expr]:
    """Every node under `roots`, once, each after its arguments. The walk stops at `skip`."""
    seen: set[Expr] = set()
    stack = list(roots)
    while stack:
        node = stack.pop()
        if node not in seen and node not in skip:
            seen.add(node)
            stack.extend(node.args)
    return sorted(seen, key=attrgetter("index"))


def symbols_in(roots: Iterable[Expr]) -> list[Expr]:
    """The symbols under `roots`, in the order in which they were made."""
    return [node for node in subexpressions(roots) if node.op == "symbol"]


def substitute(roots: Sequence[Expr], replacements: Mapping[Expr, Expr]) -> list[Expr]:
    """Replace nodes, all at once: what is put in is not searched again."""
    new: dict[Expr, Expr] = {}

    def image(node: Expr) -> Expr:
        return new.get(node) or replacements.get(node, node)

    for node in subexpressions(roots, skip=replacements):
        args = tuple(map(image, node.args))
        if args != node.args:
            new[node] = node.graph.apply(node.op, args)
    return [image(root) for root in roots]


def evaluate(roots: Sequence[Expr], values: Mapping[Expr, float]) -> list[float]:
    """The roots as numbers, given a value for each of their symbols."""
    known = dict(values)
    for node in subexpressions(roots, skip=values):
        if node.args:
            known[node] = compute(node.op, *(known[arg] for arg in node.args))
        else:
            known[node] = node.value if node.is_number else values[node]
    return [known[root] for root in roots]
