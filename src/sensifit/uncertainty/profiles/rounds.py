"""Runs the sides of profiles on the workers, in rounds, until they agree with all that is known.

Any point, whether a start of the fit or on another quantity's path, is an upper limit of every
profile. A side whose curve passes above such a point, or ends short of it, goes on from there. A
better optimum makes all sides start again. Sides count in the order of their tasks, so the result
does not depend on the number of workers.
"""

import contextlib
import math
from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.errors import InputError, UnsupportedError
from sensifit.fitting.result import FitResult
from sensifit.parallel import Executor, Lost
from sensifit.parallel.progress import ProgressBar
from sensifit.uncertainty.fits import other_optima, profiled_objective
from sensifit.uncertainty.profiles import records
from sensifit.uncertainty.profiles.axes import Axis
from sensifit.uncertainty.profiles.path import Path
from sensifit.uncertainty.profiles.side import BELOW, Optimum, Reason, Settings, Side, Task
from sensifit.uncertainty.profiles.surface import polish, quicker
from sensifit.uncertainty.profiles.valleys import Profiler

# How many points below its curve a side takes up at a time, and in how many rounds it does so.
_SEEDS, _MOST_LOWERINGS = 4, 4


class Rounds:
    def __init__(self, result: FitResult, axes: dict[str, Axis], settings: Settings) -> None:
        self._result, self._store, self._settings = result, result.store, settings
        self._axes = axes
        self._keys = [(name, direction) for name in axes for direction in (-1, 1)]
        self._problem = profiled_objective(result)
        self._sides: dict[tuple[str, int], Side] = {}
        #: By side, the positions of the seeds that each of its tasks had.
        self._tried: dict[tuple[str, int], list[FloatArray]] = {}
        saved = records.latest_optimum(self._store)
        if saved is None or result.value < saved.value - saved.noise:
            self._adopt(Optimum(*polish(self._problem, result.x)))
            return
        self._optimum = saved
        formulas = {name: axis.formula for name, axis in axes.items()}
        for key, row in records.sides_at(self._store, saved, settings, formulas).items():
            if row.reason not in (Reason.FAILURE, Reason.SUPERSEDED):
                self._sides[key] = row.side(list(result.parameter_ids))

    def run(self, executor: Executor, bar: ProgressBar) -> None:
        while tasks := self._tasks():
            problem, optimum = self._problem, self._optimum
            others = other_optima(self._result, problem, optimum, self._settings.rise)
            quick = quicker(problem, optimum.x)
            profiler = Profiler(problem, optimum, self._settings, self._axes, others, quick)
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
        waiting, finished = deque((task.name, task.direction) for task in tasks), set()
        for task, answer in answers:
            self._keep(task, self._lost(task, answer) if isinstance(answer, Lost) else answer)
            finished.add((task.name, task.direction))
            bar.update()
            while waiting and waiting[0] in finished:
                side = self._sides[waiting.popleft()]
                if side.reason is Reason.SUPERSEDED:
                    return Optimum(side.path.x[-1], float(side.path.value[-1]))
        return None

    def _adopt(self, optimum: Optimum) -> None:
        self._optimum, self._sides, self._tried = optimum, {}, {}
        self._store.append(records.OPTIMA, optimum)

    def _keep(self, task: Task, side: Side) -> None:
        if earlier := task.earlier:
            side = replace(
                side,
                n_evaluations=earlier.n_evaluations + side.n_evaluations,
                n_optimizations=earlier.n_optimizations + side.n_optimizations,
                seconds=earlier.seconds + side.seconds,
            )
        self._sides[task.name, task.direction] = side
        records.save_side(self._store, side, self._axes[task.name], self._optimum, self._settings)

    def _lost(self, task: Task, lost: Lost) -> Side:
        if isinstance(lost.error, InputError | UnsupportedError):  # every side would raise it
            raise lost.error
        path = task.earlier.path if task.earlier else Path.empty(len(self._optimum.x))
        end = task.earlier.end if task.earlier else self._centre(task.name)
        return Side(
            task.name, task.direction, Reason.FAILURE, end, lost.reason, math.nan, path, 0, 0, 0.0
        )

    def _centre(self, name: str) -> float:
        return float(self._axes[name].positions(self._optimum.x[None])[0])

    def _tasks(self) -> list[Task]:
        if missing := [Task(*key) for key in self._keys if key not in self._sides]:
            return missing
        (points, values), tasks = self._points_below_threshold(), []
        for name, axis in self._axes.items():
            positions = axis.positions(points)
            for side in (self._sides[name, -1], self._sides[name, 1]):
                if rows := self._seeds(side, positions, values):
                    self._tried.setdefault((name, side.direction), []).append(positions[rows])
                    tasks.append(Task(name, side.direction, side, tuple(points[rows])))
        return tasks

    def _seeds(self, side: Side, positions: FloatArray, values: FloatArray) -> list[int]:
        """The farthest point beyond the side's end, and those that lie most below its curve."""
        tried = self._tried.get((side.name, side.direction), [])
        is_new = np.isfinite(positions) & ~np.isin(positions, np.concatenate([[], *tried]))
        beyond = np.where(is_new, side.direction * (positions - side.end), 0)
        rows = (
            [int(beyond.argmax())] if beyond.max() > 0 and side.reason is not Reason.BOUND else []
        )
        depths = side.path.at(np.where(is_new, positions, np.inf)) - values
        below = np.flatnonzero(np.isfinite(depths) & (depths > 2 * BELOW))
        if len(tried) < _MOST_LOWERINGS:
            rows += below[np.argsort(-depths[below], kind="stable")][:_SEEDS].tolist()
        return rows

    def _points_below_threshold(self) -> tuple[FloatArray, FloatArray]:
        """With their values, in an order that does not depend on the workers."""
        fit, optima = self._result, self._store.records(records.OPTIMA)
        # Which sides finished before an optimum was superseded depends on the workers.
        paths = [
            row.side(list(fit.parameter_ids)).path
            for row in records.all_sides(self._store)
            if row.optimum == self._optimum.value
        ]
        points = np.vstack([*(one.x for one in optima), fit.end_points, *(p.x for p in paths)])
        values = np.concatenate(
            [[one.value for one in optima], fit.starts["value"], *(p.value for p in paths)]
        )
        is_below = values < self._optimum.value + self._settings.rise - self._optimum.margin
        rows = np.unique(np.column_stack([values, points])[is_below], axis=0)
        rows = np.vstack([[self._optimum.value, *self._optimum.x], rows])
        return rows[:, 1:], rows[:, 0]
