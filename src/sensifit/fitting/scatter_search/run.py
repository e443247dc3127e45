"""Runs a scatter search on the workers, saves its progress, and stops it.

Its local searches are the result's starts. A seed fixes the whole search, so a run resumes by
going through it again, with the saved values and local searches in place of the work.
"""

import contextlib
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.errors import InputError
from sensifit.fitting.limits import ENDINGS, STOPS, Limits, SearchEnding, take_options
from sensifit.fitting.local_run import Start
from sensifit.fitting.methods import SearchMethod, WorkDone, outcomes_of
from sensifit.fitting.scatter_search.search import Launch, Search, Sizes
from sensifit.fitting.scatter_search.tasks import LocalTask, Points, ScatterWorker
from sensifit.fitting.session import Session
from sensifit.fitting.space import Space, space_of
from sensifit.fitting.starts import checked_starts
from sensifit.optimize.arguments import require_count
from sensifit.optimize.solver import Status
from sensifit.parallel import GRACE_SECONDS, Job, Lost
from sensifit.parallel.progress import progress_bar
from sensifit.problem import Problem
from sensifit.results import ResultStore, Table

_POINTS_PER_TASK = 16
# Without a limit, a search ends once this many local searches have not found a better optimum,
# and as many as it took to find the best one.
_PATIENCE, _PATIENCE_FOR_A_TARGET = 50, 500
_BETTER_OPTIMUM = 1e-4
# It also ends if this many batches in a row have had no point that could be simulated.
_MOST_FAILED_BATCHES = 20
# The share of a time limit that is kept for the final refinement.
_FINAL_SHARE = 0.03


@dataclass(frozen=True)
class ScatterOptions(Limits):
    reference_size: int = 10
    #: How many each generation runs, in parallel.
    local_searches: int = 3

    def __post_init__(self) -> None:
        require_count("reference_size", self.reference_size, minimum=4)
        require_count("local_searches", self.local_searches, minimum=0)
        super().__post_init__()


@dataclass(frozen=True)
class ScatterSettings(Sizes):
    """What the course of a search depends on. Its limits may change when it resumes."""

    given: FloatArray


@dataclass(frozen=True)
class ValueBatch:
    """The values of some points. The seed gives the points again."""

    #: The number of local searches before it.
    n_starts: int
    seconds: float
    #: A series with the column "value".
    points: dict[str, FloatArray]


BATCHES = Table("batches", ValueBatch)


class _Stop(Exception):
    """Ends the search. Its argument is a key of `ENDINGS`."""


class ScatterSearch(SearchMethod):
    own_options = tuple(one.name for one in fields(ScatterOptions))

    def __init__(self, session: Session) -> None:
        self._session, problem = session, session.problem
        self._options = options = take_options(ScatterOptions, session.options)
        n_diverse = session.n_starts or 10 * options.reference_size
        self._sizes = Sizes(options.reference_size, n_diverse, options.local_searches)
        if n_diverse < options.reference_size:
            raise InputError(
                f"n_starts must be at least the reference_size of {options.reference_size}."
            )
        if isinstance(session.starts, str) and session.starts != "nominal":
            raise InputError(
                "Scatter search draws its own points. As `starts` it takes only given ones."
            )
        self._given = np.empty((0, problem.lower.size))
        if session.starts is not None:
            self._given = checked_starts(problem, session.starts)
        self._space = _space_of(problem)
        settings = ScatterSettings(**vars(self._sizes), given=self._given)
        session.open(session.local_solver(), settings, is_random=True)
        self._local_run, self._saved_batches = session.local_run, session.store.records(BATCHES)
        self._n_batches = self._n_failed_batches = self._n_searches = self._n_evaluations = 0
        self._best_x, self._best_value, self._found_by = np.empty(0), math.inf, 0
        self._deadline = session.deadline
        if math.isfinite(self._deadline):
            self._deadline -= _FINAL_SHARE * (self._deadline - time.time())

    def run(self) -> None:
        local_run = replace(self._local_run, deadline=self._deadline)
        worker = ScatterWorker(local_run, self._space, self._session.constraints)
        total = self._options.max_evaluations
        self._bar = progress_bar(self._session.progress, " evaluations", total=total)
        # Each pair of the reference set has at most four children.
        most_points = max(self._sizes.diverse, 4 * math.comb(self._sizes.reference_set, 2))
        most_tasks = max(math.ceil(most_points / _POINTS_PER_TASK), self._sizes.local_searches)
        with self._bar:
            try:
                with self._session.executor.team(worker, most_tasks) as self._team:
                    Search(self._space, self, self._sizes, self._session.seed, self._given).run()
            except _Stop as stop:
                self._refine()
                self._session.store.append(STOPS, SearchEnding(str(stop)))

    @staticmethod
    def remarks(store: ResultStore, interrupted: bool) -> Iterator[str]:
        n_points = sum(len(batch.points["value"]) for batch in store.records(BATCHES))
        stops = store.records(STOPS)
        end = "was interrupted" if interrupted or not stops else ENDINGS[stops[-1].reason]
        yield (
            f"The scatter search tried {n_points:,} points besides its local searches, which "
            f"count as starts. It {end}."
        )

    @staticmethod
    def other_work(store: ResultStore) -> Iterator[WorkDone]:
        for batch in store.records(BATCHES):
            values = batch.points["value"]
            yield WorkDone(batch.n_starts - 0.5, len(values), 0, batch.seconds, values.min())

    def values(self, points: FloatArray) -> FloatArray:
        self._check_limits()
        if self._n_batches < len(self._saved_batches):
            values = np.array(self._saved_batches[self._n_batches].points["value"], float)
            if len(values) != len(points):
                raise InputError(
                    "The saved search took another course, so it cannot be resumed. "
                    "Choose another output file."
                )
        else:
            began = time.perf_counter()
            values = np.full(len(points), math.inf)
            tasks = [
                Points(i, points[i : i + _POINTS_PER_TASK])
                for i in range(0, len(points), _POINTS_PER_TASK)
            ]
            for (first, some), answer in self._answers(tasks):
                if isinstance(answer, Lost):
                    self._session.losses.append(answer)
                else:
                    values[first : first + len(some)] = answer
                    self._remember(some[answer.argmin()], answer.min())
            batch = ValueBatch(self._n_searches, time.perf_counter() - began, {"value": values})
            self._session.store.append(BATCHES, batch)
        self._n_batches += 1
        self._n_failed_batches = 0 if np.isfinite(values).any() else self._n_failed_batches + 1
        self._remember(points[values.argmin()], values.min())
        self._count(len(points))
        return values

    def optima(self, launches: list[Launch]) -> tuple[FloatArray, FloatArray]:
        self._check_limits()
        tasks = [LocalTask(self._n_searches + i, launch) for i, launch in enumerate(launches)]
        self._n_searches += len(tasks)
        outcomes = {one.start: one for task in tasks if (one := self._session.finished(task.start))}
        for task, answer in self._answers([one for one in tasks if one.number not in outcomes]):
            outcomes[task.number] = self._session.save(task.start, answer)
        ordered = [outcomes[task.number] for task in tasks]
        for outcome in ordered:
            self._remember(outcome.x, outcome.value)
            self._count(outcome.n_values + outcome.n_gradients)
        if any(outcome.status == Status.STOPPED for outcome in ordered):
            raise _Stop("time")
        return np.array([one.x for one in ordered]), np.array([one.value for one in ordered])

    def _answers(self, tasks: list[Any]) -> Iterator[tuple[Any, Any]]:
        """Each task that is answered in time, with its answer. If one is not, the search stops."""
        n_answered = 0
        with contextlib.closing(self._team(tasks, self._deadline + GRACE_SECONDS)) as answers:
            for task, answer in answers:
                if answer is not None:
                    n_answered += 1
                    yield task, answer
        if n_answered < len(tasks):
            raise _Stop("time")

    def _remember(self, x: FloatArray, value: float) -> None:
        if math.isfinite(value) and value < self._best_value - _BETTER_OPTIMUM * (1 + abs(value)):
            self._found_by = self._n_searches or self._n_batches
        if value < self._best_value or not len(self._best_x):
            self._best_x, self._best_value = x, value

    def _count(self, n_evaluations: int) -> None:
        self._n_evaluations += n_evaluations
        self._bar.set_postfix_str(f"best {self._best_value:.4f}", refresh=False)
        self._bar.update(n_evaluations)

    def _check_limits(self) -> None:
        options = self._options
        is_replaying = self._n_batches < len(self._saved_batches)
        if options.is_reached_by(self._best_value):
            raise _Stop("target")
        if self._n_evaluations >= (options.max_evaluations or math.inf):
            raise _Stop("evaluations")
        if time.time() >= self._deadline and not is_replaying:
            raise _Stop("time")
        if self._n_failed_batches >= _MOST_FAILED_BATCHES:
            raise _Stop("failures")
        since = (self._n_searches or self._n_batches) - self._found_by
        has_limit = options.max_evaluations or math.isfinite(self._deadline)
        patience = _PATIENCE if options.target is None else _PATIENCE_FOR_A_TARGET
        if not has_limit and since >= max(patience, self._found_by):
            raise _Stop("stagnation")

    def _refine(self) -> None:
        """One more local search, from the best point. These are numbered downwards from -1."""
        if not len(self._best_x):
            return
        outcomes = outcomes_of(self._session.store)
        best = min(outcomes.values(), key=lambda outcome: outcome.value, default=None)
        x = best.x if best and best.value < self._best_value else self._best_x
        finals = [one for number, one in outcomes.items() if number < 0 and one.is_final]
        if any(one.value <= self._best_value or np.array_equal(one.x0, x) for one in finals):
            return
        # Even if the time is up, the best point has to become a start.
        last_run = replace(
            self._local_run, deadline=max(self._local_run.deadline, time.time() + 0.1)
        )
        start = Start(min([0, *outcomes]) - 1, x)
        if outcome := Job(ScatterWorker(last_run, self._space).final)(start):
            self._session.save(start, outcome)


METHOD = ScatterSearch


def _space_of(problem: Problem) -> Space:
    parameters = problem.points.parameters
    lower, upper = problem.lower, problem.upper
    for parameter, span in zip(parameters, upper - lower, strict=True):
        if math.isinf(span) and not parameter.initialization_prior:
            raise InputError(
                f"Scatter search has nothing to sample {parameter.id!r} from: a bound is infinite "
                "on its estimation scale. Give it finite bounds, or an initialisation prior."
            )
    return space_of(problem)
