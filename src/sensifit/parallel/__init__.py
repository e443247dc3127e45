"""Runs independent tasks in this process, in worker processes, or on the user's executor."""

import contextlib
import math
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from sensifit.errors import InputError
from sensifit.optimize.arguments import require_count
from sensifit.parallel.cores import available_cores
from sensifit.parallel.futures import run_on_executor
from sensifit.parallel.job import Job, Lost, WorkerError
from sensifit.parallel.processes import ProcessPool

__all__ = ["Executor", "Lost", "WorkerError"]

Task = TypeVar("Task")
Answer = TypeVar("Answer")
#: Takes tasks and the time at which to give up, and yields each task with its answer.
Team = Callable[[Iterable[Any], float], Generator[tuple[Any, Any], None, None]]


class Executor:
    """Where tasks run: on `executor` if there is one, else on `workers` cores of this machine."""

    def __init__(self, workers: int | None = None, executor: Any = None) -> None:
        if workers is not None:
            require_count("workers", workers)
        if executor is not None and not callable(getattr(executor, "submit", None)):
            raise InputError(
                "executor must be a concurrent.futures executor or a distributed.Client, "
                f"not {executor!r}."
            )
        if executor is not None and workers is not None:
            raise InputError("Give workers or an executor, not both: an executor has its own.")
        self._workers, self._executor = workers, executor

    def run(
        self,
        function: Callable[[Task], Answer],
        tasks: Iterable[Task],
        n_tasks: int,
        give_up_at: float = math.inf,
    ) -> Generator[tuple[Task, Answer | Lost], None, None]:
        """Yields each task with its answer as it finishes. Close the generator to stop early.

        `function` holds whatever the tasks share, and is unpickled once in each worker. `tasks` is
        consumed as workers become free, and has at most `n_tasks` items. A task whose worker dies
        is tried again, and is `Lost` if that keeps happening. An exception in `function` is raised
        here. Tasks that other processes have not answered at the `time.time()` of `give_up_at`
        are abandoned.
        """
        with self.team(function, n_tasks) as team:
            yield from team(tasks, give_up_at)

    @contextlib.contextmanager
    def team(self, function: Callable[[Any], Any], most_tasks: int) -> Iterator[Team]:
        """For several batches of tasks in turn, as in `run`, on workers that start only once."""
        workers = min(self._workers or available_cores(), most_tasks)
        if self._executor is not None:
            # Some BLAS libraries have one limit for the whole process. If the executor's workers
            # are threads of this one, the first task to end would lift it for the others.
            with threadpool_limits(limits=1, user_api="blas"):
                yield lambda tasks, end: run_on_executor(self._executor, function, iter(tasks), end)
        elif workers > 1:
            with contextlib.closing(ProcessPool(workers, function)) as pool:
                yield pool.run
        else:
            job = Job(function)
            yield lambda tasks, _: ((task, job(task)) for task in tasks)
