"""Expressions as Python functions, for the reference simulator.

The source holds only node indices and the graph's own operation names: nothing from users' files.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from sensifit.symbolic.graph import Expr
from sensifit.symbolic.operations import FUNCTIONS, compute
from sensifit.symbolic.traversal import subexpressions

Values = Callable[[Sequence[float]], list[float]]

_TEMPLATES = {
    "neg": "-{}",
    "mul": "{} * {}",
    "lt": "float({} < {})",
    "le": "float({} <= {})",
    "eq": "float({} == {})",
    "and": "{} and {}",
    "or": "{} or {}",
    "not": "float(not {})",
    "select": "{1} if {0} else {2}",
    "div": "{0} / {1} if {1} else op_div({0}, {1})",
}
_QUICK: dict[str, Callable[..., float]] = {
    "pow": math.pow,
    **{name: getattr(math, name) for name in FUNCTIONS},
}


class PythonCode:
    """Computes `outputs` from `inputs`, which are symbols or any other nodes, and constants."""

    def __init__(self, outputs: Sequence[Expr], inputs: Sequence[Expr]) -> None:
        given = set(inputs)
        moving = set(inputs)
        namespace: dict[str, Any] = {}
        once: list[str] = []
        each_call: list[str] = []
        self._constants: list[Expr] = []
        for node in subexpressions(outputs, skip=given):
            if node.is_number:
                namespace[_name(node)] = node.value
            elif not node.args:
                self._constants.append(node)
            else:
                namespace[f"op_{node.op}"] = _operation(node.op)
                if not moving.isdisjoint(node.args):
                    moving.add(node)
                (each_call if node in moving else once).append(f"{_name(node)} = {_code(node)}")
        lines = [
            "def bind(constants):",
            f" [{_names(self._constants)}] = constants",
            *(f" {line}" for line in once),
            " def values(inputs):",
            f"  [{_names(inputs)}] = inputs",
            *(f"  {line}" for line in each_call),
            f"  return [{_names(outputs)}]",
            " return values",
        ]
        exec("\n".join(lines), namespace)
        self._bind: Callable[[list[float]], Values] = namespace["bind"]

    def bind(self, constants: Mapping[Expr, float]) -> Values:
        return self._bind([constants[symbol] for symbol in self._constants])


def _name(node: Expr) -> str:
    return f"n{node.index}"


def _names(nodes: Sequence[Expr]) -> str:
    return ", ".join(map(_name, nodes))


def _code(node: Expr) -> str:
    if node.op in _TEMPLATES:
        return _TEMPLATES[node.op].format(*map(_name, node.args))
    if node.op == "add":  # a long chain of + would overflow Python's compiler
        return f"sum(({_names(node.args)}))"
    return f"op_{node.op}({_names(node.args)})"


def _operation(name: str) -> Callable[..., float]:
    if name not in _QUICK:
        return partial(compute, name)
    quick = _QUICK[name]

    def apply(*arguments: float) -> float:
        try:
            return quick(*arguments)
        except (ValueError, OverflowError):  # where IEEE arithmetic gives NaN or infinity
            return compute(name, *arguments)

    return apply
