"""`profile`: checks the arguments, and runs both sides of each parameter on the workers."""

import contextlib
import math
import os
import warnings
from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.errors import InputError, UnsupportedError
from sensifit.fitting.result import FitResult
from sensifit.optimize.arguments import choose, require_count, unknown_name
from sensifit.parallel import Executor, Lost
from sensifit.parallel.progress import ProgressBar, progress_bar
from sensifit.uncertainty.fits import as_result, profiled_objective
from sensifit.uncertainty.profiles import records
from sensifit.uncertainty.profiles.methods import METHODS
from sensifit.uncertainty.profiles.profile_result import ProfileResult
from sensifit.uncertainty.profiles.side import (
    Optimum,
    Path,
    Reason,
    Settings,
    Side,
    Task,
    checked_level,
)
from sensifit.uncertainty.profiles.surface import polish
from sensifit.uncertainty.profiles.walk import Profiler

_HESSIANS = ("exact", "fisher", "gauss_newton")


class ProfileWarning(UserWarning):
    """Gives one of `ProfileResult.remarks` as a warning."""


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
        parameters: The ids of those to profile; by default all.
        level: The confidence of each interval on its own.
        method: "hybrid", "integration" or "optimization".
        hessian: "exact", "fisher" or "gauss_newton".
        restarts: From how many other starts each end is optimised again.
        workers: The number of processes; by default one for each core.
        executor: A `concurrent.futures` executor or a `distributed.Client`, in place of `workers`.
        save: Whether each side goes into the result's file, if it has one, as it finishes.
        progress: Whether to show a progress bar; by default in terminals and notebooks.

    Returns:
        The profiles and their intervals.

    Raises:
        InputError: If an argument is wrong, or the fit has no finished start.
        SimulationError: If the fit's best point cannot be evaluated.

    Examples:
        >>> one = sensifit.profile(result, "p1", workers=1, save=False)
        >>> one.intervals.loc["p1", "classification"]
        'identifiable'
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
        with fitted.store.writing(to_file=save), progress_bar(progress, "side") as bar:
            Rounds(fitted, indices, settings).run(executor, bar)
    except KeyboardInterrupt:
        if not records.latest_optimum(fitted.store):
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


class Rounds:
    """Runs the sides in rounds, until they agree with all that is known.

    Any point below the threshold, whether a start of the fit or on another parameter's path,
    belongs in every interval. A side that ended short of such a point goes on from it. A better
    optimum makes all sides start again. Sides count in the order of their tasks, so the result does
    not depend on the number of workers.
    """

    def __init__(self, result: FitResult, parameters: list[int], settings: Settings) -> None:
        self._result, self._store, self._settings = result, result.store, settings
        self._keys = [(k, direction) for k in parameters for direction in (-1, 1)]
        self._problem = profiled_objective(result)
        saved = records.latest_optimum(self._store)
        if saved is None or result.value < saved.value - saved.noise:
            self._adopt(Optimum(*polish(self._problem, result.x)))
        else:
            self._optimum = saved
            sides = records.sides_at(self._store, saved, settings)
            unfinished = (Reason.FAILURE, Reason.SUPERSEDED)
            self._sides = {
                key: side for key, side in sides.items() if side.reason not in unfinished
            }
            self._tried: set[tuple[int, int, float]] = set()

    def run(self, executor: Executor, bar: ProgressBar) -> None:
        while tasks := self._tasks():
            profiler = Profiler(self._problem, self._optimum, self._settings)
            better = None
            with executor.team(profiler, len(tasks)) as team:
                while tasks and not better:
                    bar.total = bar.n + len(tasks)
                    with contextlib.closing(team(tasks, math.inf)) as answers:
                        better = self._collect(tasks, answers, bar)
                    tasks = [] if better else self._tasks()
            if better:
                self._adopt(better)

    def _collect(
        self, tasks: list[Task], answers: Iterable[tuple[Task, Any]], bar: ProgressBar
    ) -> Optimum | None:
        """Keeps the sides, until the first in the tasks' order that has found a better optimum."""
        waiting, finished = deque((task.parameter, task.direction) for task in tasks), set()
        for task, answer in answers:
            self._keep(task, self._lost(task, answer) if isinstance(answer, Lost) else answer)
            finished.add((task.parameter, task.direction))
            bar.update()
            while waiting and waiting[0] in finished:
                side = self._sides[waiting.popleft()]
                if side.reason is Reason.SUPERSEDED:
                    best = side.path.value.argmin()
                    return Optimum(side.path.x[best], float(side.path.value[best]))
        return None

    def _adopt(self, optimum: Optimum) -> None:
        self._optimum, self._sides, self._tried = optimum, {}, set()
        self._store.append(records.OPTIMA, optimum)

    def _keep(self, task: Task, side: Side) -> None:
        key = (task.parameter, task.direction)
        if task.beyond is not None:
            earlier = self._sides[key]
            side = replace(
                side,
                path=earlier.path + side.path,
                curvature=earlier.curvature,
                n_evaluations=earlier.n_evaluations + side.n_evaluations,
                n_optimizations=earlier.n_optimizations + side.n_optimizations,
                seconds=earlier.seconds + side.seconds,
            )
        self._sides[key] = side
        name = self._result.parameter_ids[side.parameter]
        saved = records.saved_side(side, name, self._optimum, self._settings)
        self._store.append(records.SIDES, saved)

    def _lost(self, task: Task, lost: Lost) -> Side:
        if isinstance(lost.error, InputError | UnsupportedError):  # every side would raise it
            raise lost.error
        x, empty = self._optimum.x, np.empty(0)
        path = Path(np.empty((0, len(x))), empty, empty, empty.astype(bool))
        k, direction = task.parameter, task.direction
        return Side(
            k, direction, Reason.FAILURE, float(x[k]), lost.reason, math.nan, path, 0, 0, 0.0
        )

    def _tasks(self) -> list[Task]:
        if missing := [Task(*key) for key in self._keys if key not in self._sides]:
            return missing
        points, tasks = self._points_below_threshold(), []
        for k, direction in self._keys:
            side = self._sides[k, direction]
            farthest = points[np.argmax(direction * points[:, k])]
            attempt = (k, direction, float(farthest[k]))
            is_short = direction * (farthest[k] - side.end) > 0
            if is_short and side.reason is not Reason.BOUND and attempt not in self._tried:
                self._tried.add(attempt)
                tasks.append(Task(k, direction, farthest))
        return tasks

    def _points_below_threshold(self) -> FloatArray:
        fit, optima = self._result, self._store.records(records.OPTIMA)
        # Which sides finished before an optimum was superseded depends on the workers.
        paths = [
            side.points(len(fit.parameter_ids))
            for side in self._store.records(records.SIDES)
            if side.optimum == self._optimum.value
        ]
        points = [np.array([one.x for one in optima]), fit.end_points, *(p.x for p in paths)]
        values = [[one.value for one in optima], fit.starts["value"], *(p.value for p in paths)]
        clearly_below = self._optimum.value + self._settings.rise - self._optimum.margin
        return np.concatenate(points)[np.concatenate(values) < clearly_below]
