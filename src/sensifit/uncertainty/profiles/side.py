"""One side of one profile: the task, and what came of it."""

from dataclasses import dataclass
from enum import StrEnum
from numbers import Real
from statistics import NormalDist
from typing import NamedTuple

from sensifit.arrays import FloatArray
from sensifit.errors import InputError
from sensifit.uncertainty.profiles.path import Path

#: A point that is this far below a profile's curve lies in another valley.
BELOW = 0.03


class Reason(StrEnum):
    """Why a side ended."""

    THRESHOLD = "threshold"
    BOUND = "bound"
    FAILURE = "failure"
    #: It found a better optimum, from which all sides start again.
    SUPERSEDED = "superseded"


def checked_level(level: float) -> float:
    if not isinstance(level, Real) or not 0 < level < 1:
        raise InputError(f"level must lie strictly between 0 and 1, such as 0.95, not {level!r}.")
    return float(level)


def rise_of(level: float) -> float:
    """From the optimum to the threshold: half the quantile of chi-square with one degree."""
    return NormalDist().inv_cdf((1 - level) / 2) ** 2 / 2


@dataclass(frozen=True)
class Settings:
    level: float
    method: str
    hessian: str
    restarts: int

    @property
    def rise(self) -> float:
        return rise_of(self.level)


@dataclass(frozen=True)
class Optimum:
    x: FloatArray
    value: float

    @property
    def noise(self) -> float:
        """A difference in value that is too small to matter, or to tell from integration error."""
        return max(1e-3, 1e-7 * abs(self.value))

    @property
    def margin(self) -> float:
        """How far below the threshold a point must be to move an interval's end."""
        return 5 * self.noise

    def is_clearly_below(self, value: float) -> bool:
        return self.value < value - 10 * self.noise


class Ending(NamedTuple):
    reason: Reason
    end: float
    message: str


@dataclass(frozen=True)
class Side:
    #: Of the parameter or the derived quantity.
    name: str
    direction: int
    reason: Reason
    #: On the quantity's scale: where it meets the threshold, or how far it got.
    end: float
    message: str
    #: The profile's second derivative at its first point.
    curvature: float
    path: Path
    n_evaluations: int
    n_optimizations: int
    seconds: float
    #: Whether its end has yet to be approached from the points of other profiles.
    is_provisional: bool = False


@dataclass(frozen=True)
class Task:
    name: str
    #: -1 or 1.
    direction: int
    #: What is known of the side, if it is to be lowered or lengthened from the `seeds`.
    earlier: Side | None = None
    seeds: tuple[FloatArray, ...] = ()
    #: Points of other valleys, from which its end is to be approached.
    landmarks: tuple[FloatArray, ...] = ()
    #: Whether it is walked only for such points, and so needs no restarts.
    is_scout: bool = False
