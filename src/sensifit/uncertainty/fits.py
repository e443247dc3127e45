"""What the work on a finished fit needs to know of it."""

import math
import os

from sensifit.errors import InputError
from sensifit.fitting.result import FitResult, read_result
from sensifit.uncertainty.profiles import records
from sensifit.uncertainty.profiles.side import Optimum


def as_result(result: FitResult | str | os.PathLike[str]) -> FitResult:
    """The result itself or the one in that file. It is refused if it has no best point."""
    if isinstance(result, str | os.PathLike):
        result = read_result(result)
    if not isinstance(result, FitResult):
        raise InputError(f"Expected what `fit` returns, or the path of its file, not {result!r}.")
    if not math.isfinite(result.value):
        raise InputError(f"The fit has no finished start to work from. {result.summary()}")
    return result


def constraints_of(result: FitResult) -> list[str]:
    is_shooting = result.settings.get("method") == "multiple_shooting"
    return result.settings["optimizer"]["constraints"] if is_shooting else []


def best_optimum(result: FitResult) -> Optimum:
    """The fit's own optimum, or a better one that profiling has found."""
    saved = records.latest_optimum(result.store)
    if saved and saved.is_clearly_below(result.value):
        return saved
    return Optimum(result.x, result.value)
