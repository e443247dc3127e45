"""The arguments of `define`, each brought into one form."""

import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from sensifit.errors import InputError
from sensifit.importer.messages import suggestion
from sensifit.symbolic.estimation_problem import Scale

Bounds = tuple[float, float]

#: The transformation and the distribution for each `noise`.
NOISES: dict[str, tuple[Scale, str]] = {
    "normal": ("lin", "normal"),
    "log-normal": ("log", "normal"),
    "laplace": ("lin", "laplace"),
    "log-laplace": ("log", "laplace"),
    "poisson": ("lin", "poisson"),
    "negative-binomial": ("lin", "negative-binomial"),
}


@dataclass(frozen=True)
class Arguments:
    """None leaves a choice to the defaults. So does None as a dict's value."""

    observables: dict[str, str | None] | None
    estimate: dict[str, Bounds | None] | None
    time: str | None
    by: list[str]
    inputs: dict[str, str | None] | None
    separate: list[str]
    #: These two are by column. The key None stands for all columns.
    noise: dict[str | None, str]
    sigma: dict[str | None, float | str | None]
    sheet: str | None

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Arguments":
        estimate = _by_name(given.get("estimate"), "estimate")
        return cls(
            observables=_texts(given.get("observables"), "observables"),
            estimate=estimate and {name: _bounds(name, ends) for name, ends in estimate.items()},
            time=None if given.get("time") is None else _name(given.get("time"), "time"),
            by=_names(given.get("by"), "by"),
            inputs=_texts(given.get("inputs"), "inputs"),
            separate=_names(given.get("separate"), "separate"),
            noise={
                c: _noise(one)
                for c, one in _by_column(given.get("noise", "normal"), "noise").items()
            },
            sigma={c: _sigma(one) for c, one in _by_column(given.get("sigma"), "sigma").items()},
            sheet=given.get("sheet"),
        )


def _name(given: Any, argument: str) -> str:
    if not isinstance(given, str | numbers.Integral) or not str(given).strip():
        raise InputError(f"{argument} takes names as text, not {given!r}.")
    return str(given).strip()


def _names(given: Any, argument: str) -> list[str]:
    if given is None:
        return []
    if isinstance(given, set | frozenset):
        given = sorted(given, key=str)
    is_several = isinstance(given, Iterable) and not isinstance(given, str)
    return list(dict.fromkeys(_name(one, argument) for one in (given if is_several else [given])))


def _by_name(given: Any, argument: str) -> dict[str, Any] | None:
    if isinstance(given, Mapping):
        return {_name(name, argument): value for name, value in given.items()}
    return None if given is None else dict.fromkeys(_names(given, argument))


def _texts(given: Any, argument: str) -> dict[str, str | None] | None:
    named = _by_name(given, argument)
    return named and {k: None if v is None else _name(v, argument) for k, v in named.items()}


def _by_column(given: Any, argument: str) -> dict[str | None, Any]:
    if isinstance(given, Mapping):
        return {_name(name, argument): value for name, value in given.items()}
    return {None: given}


def _bounds(name: str, given: Any) -> Bounds | None:
    if given is None:
        return None
    try:
        lower, upper = map(float, () if isinstance(given, str) else given)
    except (TypeError, ValueError):
        raise InputError(
            f"estimate: {name!r} takes its bounds as (lower, upper), not {given!r}. Its starting "
            "value is the one in the model."
        ) from None
    if not lower < upper:
        raise InputError(f"estimate: the lower bound of {name!r} must lie below its upper bound.")
    return lower, upper


def _noise(given: Any) -> str:
    name = str(given).strip().lower().replace("_", "-").replace(" ", "-")
    if name not in NOISES:
        hint = suggestion(name, NOISES)
        raise InputError(f"noise: {given!r} is not one of {', '.join(NOISES)}.{hint}")
    return name


def _sigma(given: Any) -> float | str | None:
    if given is None or isinstance(given, str):
        return given
    if not isinstance(given, numbers.Real) or not 0 < float(given) < math.inf:
        raise InputError(
            f"sigma must be a positive number, a formula, a column's name or None, not {given!r}."
        )
    return float(given)
