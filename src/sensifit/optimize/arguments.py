"""Checks of arguments, with messages that say what would be right."""

import difflib
import math
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import TypeVar

from sensifit.errors import InputError

T = TypeVar("T")


def unknown_name(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among the known ones."""
    names = list(known)
    nearest = difflib.get_close_matches(str(name), names, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"Unknown {what} {name!r}.{hint} The choices are: {', '.join(names)}.")


def choose(what: str, name: str, choices: Mapping[str, T]) -> T:
    if name not in choices:
        raise unknown_name(what, name, choices)
    return choices[name]


def require_members(what: str, part: object, *members: str) -> None:
    """Refuses an object of the user's that does not follow its protocol."""
    if isinstance(part, type):
        raise InputError(f"The {what} must be an instance: pass {part.__name__}(), not the class.")
    if missing := [member for member in members if not hasattr(part, member)]:
        raise InputError(
            f"{part!r} is neither the name of a {what} nor an object with {', '.join(missing)}."
        )


def require_count(name: str, value: object, minimum: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")


def require_positive(name: str, value: object) -> None:
    if not isinstance(value, Real) or not float(value) > 0:
        raise InputError(f"{name} must be a positive number, not {value!r}.")


def require_tolerance(name: str, value: object) -> None:
    if not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise InputError(f"{name} must be a finite number of at least 0, not {value!r}.")
