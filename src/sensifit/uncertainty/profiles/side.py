"""One side of one parameter's profile: the task, and what came of it."""

from dataclasses import dataclass
from enum import StrEnum
from numbers import Real
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from sensifit.arrays import FloatArray
from sensifit.errors import InputError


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


@dataclass(frozen=True)
class Path:
    """Evaluated points, in order away from the optimum."""

    x: FloatArray
    value: FloatArray
    #: The profile's value: `value`, less what is estimated to remain for an optimiser.
    profile: FloatArray
    optimized: NDArray[np.bool_]

    def __add__(self, later: "Path") -> "Path":
        return Path(
            *(np.concatenate([mine, vars(later)[name]]) for name, mine in vars(self).items())
        )


@dataclass(frozen=True)
class Task:
    parameter: int
    #: -1 or 1.
    direction: int
    #: A point below the threshold beyond an earlier end, from which the side goes on.
    beyond: FloatArray | None = None


@dataclass(frozen=True)
class Side:
    parameter: int
    direction: int
    reason: Reason
    #: On the estimation scale: where it meets the threshold, or how far it got.
    end: float
    message: str
    #: The profile's second derivative at its first point.
    curvature: float
    path: Path
    n_evaluations: int
    n_optimizations: int
    seconds: float
