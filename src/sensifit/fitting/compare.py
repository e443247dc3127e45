"""Optimisers side by side on one problem, by the measures of Fröhlich and Sorger (2022)."""

import math
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from sensifit.errors import InputError
from sensifit.fitting.fit import as_problem, fit
from sensifit.fitting.result import FitResult
from sensifit.fitting.summary import SUCCESS
from sensifit.optimize.arguments import require_count, require_positive
from sensifit.optimize.catalog import local_solver
from sensifit.optimize.solver import LocalSolver


def compare_optimizers(
    problem: Any,
    settings: Mapping[str, Any] | Iterable[Any],
    *,
    n_starts: int | None = None,
    starts: Any = None,
    seed: int = 0,
    threshold: float = SUCCESS,
    best_value: float = math.inf,
    hierarchical: bool = False,
    workers: int | None = None,
    executor: Any = None,
    max_seconds: float | None = None,
    max_seconds_per_start: float | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Fits from the same starts with each setting of the optimiser.

    Args:
        problem: A `Problem`, or anything that `load` takes.
        settings: A list, or a dict by label. A setting is the name of a Hessian scheme, a dict of
            `fit`'s arguments `optimizer`, `hessian` and optimiser options, or a `LocalSolver`.
        n_starts: How many points to draw; 100 by default.
        starts: How to draw them, or the points themselves, as for `fit`.
        seed: Fixes the starts.
        threshold: A start succeeds if it ends within this of the best value of all settings.
        best_value: A known value to count successes from, unless a setting finds a lower one.
        hierarchical: The same for all settings, so that they differ in nothing else.
        workers: The number of processes; by default one for each core.
        executor: A `concurrent.futures` executor or a `distributed.Client`, in place of `workers`.
        max_seconds: The time limit for each setting.
        max_seconds_per_start: The time limit for each start.
        progress: Whether to show a progress bar; by default in terminals and notebooks.

    Returns:
        A row for each setting: its best value, its successes, its work, the successes per
            gradient and per second, and the `overlap` of its successes with those of the first
            setting.

    Raises:
        InputError: If a setting is unknown or does not suit the problem.

    Examples:
        >>> table = sensifit.compare_optimizers(problem, ["fisher", "bfgs"], n_starts=1)
        >>> list(table.index)
        ['fisher', 'bfgs']
    """
    require_positive("threshold", threshold)
    require_count("seed", seed, minimum=0)
    solvers = _solvers(settings)
    problem = as_problem(problem)
    for solver in solvers.values():
        solver.check(problem)
    results: dict[str, FitResult] = {}
    for label, solver in solvers.items():
        try:
            results[label] = fit(
                problem,
                optimizer=solver,
                hierarchical=hierarchical,
                n_starts=n_starts,
                starts=starts,
                seed=seed,
                workers=workers,
                executor=executor,
                max_seconds=max_seconds,
                max_seconds_per_start=max_seconds_per_start,
                progress=progress,
            )
        except KeyboardInterrupt:
            if not results:
                raise
            warnings.warn(f"The comparison was interrupted before {label!r}.", stacklevel=2)
            break
        if results[label].interrupted:
            break
    best = min(best_value, *(result.value for result in results.values()))
    return _table(results, best + threshold)


def _solvers(settings: Mapping[str, Any] | Iterable[Any]) -> dict[str, LocalSolver]:
    if isinstance(settings, Mapping):
        labelled = list(settings.items())
    elif isinstance(settings, Iterable) and not isinstance(settings, str):
        labelled = [(_label(setting), setting) for setting in settings]
    else:
        labelled = []
    if not labelled:
        raise InputError("settings must be a list or dict of settings, such as ['hybrid', 'bfgs'].")
    solvers = {label: _solver(setting) for label, setting in labelled}
    if len(solvers) < len(labelled):
        raise InputError("Two settings have the same label. Pass a dict with a label for each.")
    return solvers


def _label(setting: Any) -> str:
    if isinstance(setting, Mapping):
        return ", ".join(f"{name}={value}" for name, value in setting.items()) or "default"
    return setting if isinstance(setting, str) else type(setting).__name__


def _solver(setting: Any) -> LocalSolver:
    if hasattr(setting, "minimize"):
        return local_solver(setting, {})
    options = dict(setting) if isinstance(setting, Mapping) else {"hessian": setting}
    return local_solver(options.pop("optimizer", "trust_region"), options)


def _table(results: Mapping[str, FitResult], success_limit: float) -> pd.DataFrame:
    rows = {}
    first: set[int] | None = None
    for label, result in results.items():
        starts = result.starts
        succeeded = (starts["value"] <= success_limit) & (starts["value"] < math.inf)
        successes = set(starts["start"][succeeded])
        first = successes if first is None else first
        n_gradients, seconds = int(starts["n_gradients"].sum()), float(starts["seconds"].sum())
        rows[label] = {
            "best_value": result.value,
            "n_starts": len(starts),
            "successes": len(successes),
            "n_gradients": n_gradients,
            "n_values": int(starts["n_values"].sum()),
            "seconds": seconds,
            "successes_per_gradient": _share(len(successes), n_gradients),
            "successes_per_second": _share(len(successes), seconds),
            "overlap": _share(len(successes & first), min(len(successes), len(first))),
        }
        if result.settings["optimizer"].get("trace"):
            rows[label].update(result.trace_statistics().mean())
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("setting")


def _share(part: float, whole: float) -> float:
    return part / whole if whole else math.nan
