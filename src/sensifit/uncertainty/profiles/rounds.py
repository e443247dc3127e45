"""Runs the sides in rounds, until they agree with all that is known.

Any point below the threshold, whether a start of the fit or on another parameter's path, belongs
in every interval. A side that ended short of such a point goes on from it. A better optimum makes
all sides start again. Sides count in the order of their tasks, so the result does not depend on the
number of workers.
"""

import contextlib
import math
from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from tqdm import tqdm

from sensifit.arrays import FloatArray
from sensifit.fitting.result import FitResult
from sensifit.objective.constraints import Constraints
from sensifit.parallel import Executor, Lost
from sensifit.uncertainty.fits import constraints_of
from sensifit.uncertainty.profiles import records
from sensifit.uncertainty.profiles.penalty import Penalised, Profiled
from sensifit.uncertainty.profiles.side import Optimum, Path, Reason, Settings, Side, Task
from sensifit.uncertainty.profiles.surface import accurate_enough, box_of, polish
from sensifit.uncertainty.profiles.walk import Profiler


class Rounds:
    def __init__(self, result: FitResult, parameters: list[int], settings: Settings) -> None:
        self._result, self._ledger, self._settings = result, result.ledger, settings
        self._keys = [(k, direction) for k in parameters for direction in (-1, 1)]
        self._problem = _profiled(result)
        saved = records.latest_optimum(self._ledger.contents)
        if saved is None or result.value < saved.value - saved.noise:
            self._adopt(Optimum(*polish(self._problem, result.x)))
        else:
            self._optimum = saved
            sides = records.current_sides(self._ledger.contents, settings)
            unfinished = (Reason.FAILURE, Reason.SUPERSEDED)
            self._sides = {
                key: side for key, side in sides.items() if side.reason not in unfinished
            }
            self._tried: set[tuple[int, int, float]] = set()

    def run(self, executor: Executor, bar: "tqdm[Any]") -> None:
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
        self, tasks: list[Task], answers: Iterable[tuple[Task, Any]], bar: "tqdm[Any]"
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
        self._ledger.append(records.OPTIMA, records.optimum_row(optimum))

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
        self._ledger.append(
            records.SIDES, records.side_row(self._ledger.contents, side, self._settings)
        )

    def _lost(self, task: Task, lost: Lost) -> Side:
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
        n = len(self._optimum.x)
        tables = self._ledger.contents.tables
        # Which sides finished before an optimum was superseded depends on the workers.
        current = [row for row in tables[records.SIDES] if row["optimum"] == self._optimum.value]
        paths, optima = [records.path_of(row, n) for row in current], tables[records.OPTIMA]
        fit = self._result
        points = [np.array([row["x"] for row in optima]), fit.end_points, *(p.x for p in paths)]
        values = [[row["value"] for row in optima], fit.starts["value"], *(p.value for p in paths)]
        clearly_below = self._optimum.value + self._settings.rise - self._optimum.margin
        return np.concatenate(points)[np.concatenate(values) < clearly_below]


def _profiled(result: FitResult) -> Profiled:
    x = result.x
    problem = accurate_enough(result.problem, x)
    if texts := constraints_of(result):
        return Penalised(problem, Constraints(texts, problem), x, box_of(problem, x).units(x))
    return problem
