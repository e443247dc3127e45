"""Puts definitions in place of a template's symbols, until none is left."""

from collections.abc import Callable

from sensifit.errors import InputError
from sensifit.symbolic.graph import Expr, Graph
from sensifit.symbolic.operations import TRUTH_VALUED


class Resolver:
    """Maps templates to expressions of `graph`. Each node is resolved once, without recursion."""

    def __init__(self, graph: Graph, define: Callable[[Expr], Expr], file: str) -> None:
        """`define` gives for a symbol either another template or an expression of `graph`."""
        self._graph, self._define, self._file = graph, define, file
        self._images: dict[Expr, Expr] = {}

    def __call__(self, template: Expr) -> Expr:
        graph, images = self._graph, self._images
        path: dict[Expr, tuple[Expr, ...]] = {}
        stack = [template]
        while stack:
            node = stack[-1]
            if node in images:
                stack.pop()
            elif node in path:
                parts = [images[part] for part in path.pop(node)]
                images[node] = self._combine(node.op, parts) if node.args else parts[0]
            elif node.graph is graph:
                images[node] = node
            elif node.is_number:
                images[node] = graph.number(node.value)
            else:
                path[node] = node.args or (self._define(node),)
                for part in path[node]:
                    if part in path:
                        raise self._circular(list(path), part)
                    stack.append(part)
        return images[template]

    def _combine(self, op: str, parts: list[Expr]) -> Expr:
        # A symbol used as a condition was compared with 0. If it stands for a truth value, that
        # comparison would be a needless discontinuity.
        if op == "eq" and parts[1] is self._graph.zero and parts[0].op in TRUTH_VALUED:
            return self._graph.logical_not(parts[0])
        return self._graph.apply(op, parts)

    def _circular(self, path: list[Expr], repeated: Expr) -> InputError:
        names = [node.name for node in path[path.index(repeated) :] if node.op == "symbol"]
        circle = " -> ".join([*names[:20], names[0]])
        return InputError(f"{self._file}: these values are defined by each other: {circle}.")
