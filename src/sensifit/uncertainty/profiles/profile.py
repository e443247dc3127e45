"""`profile`: checks the arguments, and runs the sides."""

import os
import warnings
from collections.abc import Iterable
from typing import Any

from sensifit.errors import InputError
from sensifit.fitting.result import FitResult
from sensifit.optimize.arguments import choose, require_count, unknown_name
from sensifit.parallel import Executor
from sensifit.parallel.progress import progress_bar
from sensifit.uncertainty.fits import as_result
from sensifit.uncertainty.profiles import records
from sensifit.uncertainty.profiles.methods import METHODS
from sensifit.uncertainty.profiles.profile_result import ProfileResult
from sensifit.uncertainty.profiles.rounds import Rounds
from sensifit.uncertainty.profiles.side import Settings, checked_level

_HESSIANS = ("exact", "fisher", "gauss_newton")


class ProfileWarning(UserWarning):
    """One of `ProfileResult.remarks`."""


def profile(
    result: FitResult | str | os.PathLike[str],
    parameters: str | Iterable[str] | None = None,
    *,
    level: float = 0.95,
    method: str = "hybrid",
    hessian: str = "exact",
    restarts: int = 3,
    workers: int | None = None,
    executor: Any = None,
    save: bool = True,
    progress: bool | None = None,
) -> ProfileResult:
    """Profile likelihoods, and the confidence intervals that follow from them.

    Sides that the result already holds are not computed again. A failed side, a better optimum and
    Ctrl-C, which keeps the finished sides, each give a warning.

    Args:
        result: What `fit` returns, or the path of its file.
        parameters: Their ids; by default all.
        level: The confidence of each interval on its own.
        method: "hybrid", "integration" or "optimization".
        hessian: "exact", "fisher" or "gauss_newton".
        restarts: From how many other starts each end is optimised again.
        workers: The number of processes; by default one for each core.
        executor: A `concurrent.futures` executor or a `distributed.Client`, in place of `workers`.
        save: Whether each side goes into the result's file, if it has one, as it finishes.
        progress: Whether to show a progress bar; by default in terminals and notebooks.
    """
    choose("profile method", method, METHODS)
    choose("Hessian for profiles", hessian, dict.fromkeys(_HESSIANS))
    require_count("restarts", restarts, minimum=0)
    settings = Settings(checked_level(level), method, hessian, int(restarts))
    executor = Executor(workers, executor)
    fitted = as_result(result)
    indices = _indices(parameters, fitted.parameter_ids)

    interrupted = False
    try:
        with fitted.ledger.writing(to_file=save), progress_bar(progress, "side") as bar:
            Rounds(fitted, indices, settings).run(executor, bar)
    except KeyboardInterrupt:
        if not records.latest_optimum(fitted.ledger.contents):
            raise
        interrupted = True
    profiles = ProfileResult(fitted, settings, indices, interrupted)
    for remark in profiles.remarks():
        warnings.warn(remark, ProfileWarning, stacklevel=2)
    return profiles


def _indices(parameters: str | Iterable[str] | None, known: tuple[str, ...]) -> list[int]:
    if parameters is None:
        return list(range(len(known)))
    is_one = isinstance(parameters, str) or not isinstance(parameters, Iterable)
    names = [parameters] if is_one else list(parameters)
    for name in names:
        if name not in known:
            raise unknown_name("parameter", name, known)
    if not names:
        raise InputError("The list of parameters is empty. Pass None to profile all of them.")
    return list(dict.fromkeys(map(known.index, names)))
