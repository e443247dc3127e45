"""The arguments through which a smooth function of time can hide a brief pulse.

The integrator sees the right-hand side only at its steps. A pulse arises where the argument of an
exponential or a sigmoid nears zero, where a denominator does, or once in each turn of a phase. The
engine keeps each step so short that none of these changes much (csrc/engine/time_inputs.h).
"""

from collections.abc import Iterable
from enum import IntEnum

from sensifit.symbolic.graph import Expr
from sensifit.symbolic.traversal import subexpressions

_PERIODIC = ("sin", "cos", "tan")
_SATURATING = ("exp", "tanh", "atan", "sinh", "cosh", "asinh")
# Lower powers of a sine are as smooth as its phase.
_LEAST_SHARP_POWER = 4


class ArgumentKind(IntEnum):
    """Repeated in csrc/engine/tables.h."""

    EXPONENT = 0
    PHASE = 1
    DENOMINATOR = 2


def time_arguments(formulas: Iterable[Expr]) -> list[tuple[Expr, ArgumentKind]]:
    timed: set[Expr] = set()
    periodic: set[Expr] = set()
    found: list[tuple[Expr, ArgumentKind]] = []
    for node in subexpressions(formulas):
        if node is not node.graph.time and timed.isdisjoint(node.args):
            continue
        timed.add(node)
        if node.op in _PERIODIC or not periodic.isdisjoint(node.args):
            periodic.add(node)
        if node.op in _PERIODIC:
            found.append((node.args[0], ArgumentKind.PHASE))
        elif node.op in _SATURATING:
            found.append((node.args[0], ArgumentKind.EXPONENT))
        elif node.op == "div" and node.args[1] in timed:
            found.append((node.args[1], ArgumentKind.DENOMINATOR))
        elif node.op == "pow":
            base, n = node.args
            if n in timed:
                found.append((n * node.graph.function("log", base), ArgumentKind.EXPONENT))
            elif n.op == "neg" or (n.is_number and n.value < 0):
                found.append((base, ArgumentKind.DENOMINATOR))
            elif base in periodic and not (n.is_number and n.value < _LEAST_SHARP_POWER):
                # Near its peak, b^n is exp(-n (1 - b^2) / 2).
                found.append((n * (1 - base * base), ArgumentKind.EXPONENT))
    return list(dict.fromkeys(found))
