"""The limits of a search that has no fixed number of starts, and why it has ended."""

import math
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, TypeVar

from sensifit.errors import InputError
from sensifit.optimize.arguments import require_count
from sensifit.results import Table

ENDINGS = {
    "target": "reached its target",
    "evaluations": "reached its limit on evaluations",
    "starts": "reached its limit on starts",
    "time": "stopped when the time was up",
    "agreement": "stopped when its lines agreed",
    "stagnation": "stopped when it no longer improved",
    "failures": "stopped because no new point could be simulated",
}


@dataclass(frozen=True)
class SearchEnding:
    #: A key of `ENDINGS`.
    reason: str


STOPS = Table("stops", SearchEnding)


@dataclass(frozen=True)
class Limits:
    #: Counts evaluations with and without derivatives.
    max_evaluations: int | None = None
    target: float | None = None

    def __post_init__(self) -> None:
        if self.max_evaluations is not None:
            require_count("max_evaluations", self.max_evaluations)
        if not (
            self.target is None or (isinstance(self.target, Real) and not math.isnan(self.target))
        ):
            raise InputError(f"target must be a value of the objective, not {self.target!r}.")

    def is_reached_by(self, value: float) -> bool:
        return self.target is not None and value <= self.target


Options = TypeVar("Options", bound=Limits)


def take_options(kind: type[Options], options: dict[str, Any]) -> Options:
    """Removes a method's own options from the user's, which leaves those of its local solver."""
    return kind(**{one.name: options.pop(one.name) for one in fields(kind) if one.name in options})
