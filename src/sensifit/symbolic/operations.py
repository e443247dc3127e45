"""What each operation of the expression graph computes, in IEEE arithmetic as C does it.

Truth values are the numbers 0 and 1.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable
from functools import reduce
from operator import add

import numpy as np

#: Smooth functions of one argument, named as in C's math library.
FUNCTIONS: dict[str, Callable[[float], float]] = {
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "asinh": np.arcsinh,
    "acosh": np.arccosh,
    "atanh": np.arctanh,
}

RELATIONS = frozenset({"lt", "le", "eq"})
TRUTH_VALUED = RELATIONS | {"and", "or", "not"}
ROUNDINGS = frozenset({"floor", "ceil"})
#: What differentiation takes as constant.
NOT_DIFFERENTIATED = TRUTH_VALUED | ROUNDINGS | {"fabs", "position", "lookup"}


def _gamma(x: float) -> float:
    from scipy.special import gamma  # slow to import, and few models need it

    return float(gamma(x))


def _polygamma(order: float, x: float) -> float:
    from scipy.special import polygamma

    return float(polygamma(int(order), x))


_OPERATIONS: dict[str, Callable[..., float]] = {
    **FUNCTIONS,
    "add": lambda *terms: reduce(add, terms),
    "neg": lambda x: -x,
    "mul": lambda a, b: a * b,
    "div": np.divide,
    "pow": np.power,
    "tgamma": _gamma,
    "floor": np.floor,
    "ceil": np.ceil,
    "lt": lambda a, b: a < b,
    "le": lambda a, b: a <= b,
    "eq": lambda a, b: a == b,
    "and": lambda a, b: a and b,
    "or": lambda a, b: a or b,
    "not": lambda a: not a,
    "select": lambda condition, then, otherwise: then if condition else otherwise,
    # These serve the engine: see `limits` and `tabulated`.
    "fabs": abs,
    "position": lambda x, *knots: (bisect_left(knots, x) + bisect_right(knots, x) - 1) / 2,
    "lookup": lambda index, *values: values[int(index)],
    # The rest occur in derivatives only: see `derivatives`.
    "polygamma": _polygamma,
    "pow_below": lambda base, exponent, above: exponent == 0 if base == 0 else above / base,
    "log_or_zero": lambda x: 0.0 if x == 0 else np.log(x),
}


def compute(operation: str, *arguments: float) -> float:
    """Apply an operation to numbers. Outside its domain the result is NaN or infinite."""
    with np.errstate(all="ignore"):
        return float(_OPERATIONS[operation](*arguments))


def is_small_integer(value: float) -> bool:
    """Whether a power with this exponent is better computed by multiplying."""
    return math.isfinite(value) and value == int(value) and abs(value) <= 8
