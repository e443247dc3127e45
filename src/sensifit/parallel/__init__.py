"""Runs independent tasks in this process, in worker processes, or on the user's executor.

Workers import this module, so the progress bar is not imported here.
"""

import contextlib
from collections.abc import Callable, Generator, Iterable, Iterator
from numbers import Integral
from typing import Any

from threadpoolctl import threadpool_limits

from sensifit.errors import InputError
from sensifit.parallel.cores import available_cores
from sensifit.parallel.futures import checked_executor, executor_size, run_on_executor
from sensifit.parallel.processes import ProcessPool
from sensifit.parallel.worker import CannotLeaveProcessError, Job, Lost, WorkerError

__all__ = ["GRACE_SECONDS", "Executor", "Job", "Lost", "WorkerError"]

#: How long after a deadline to give up on tasks. They watch the deadline themselves, so this is for
#: an evaluation in progress to end, and for a cluster that never sends a worker.
GRACE_SECONDS = 5.0

#: Takes tasks, and the `time.time()` at which to abandon those that other processes still run.
Team = Callable[[Iterable[Any], float], Generator[tuple[Any, Any], None, None]]


class Executor:
    """Where tasks run: on `executor` if there is one, else on `workers` cores of this machine."""

    def __init__(self, workers: int | None = None, executor: Any = None) -> None:
        is_count = isinstance(workers, Integral) and not isinstance(workers, bool)
        if workers is not None and not (is_count and workers >= 1):
            raise InputError(f"workers must be a whole number of at least 1, not {workers!r}.")
        if executor is not None:
            checked_executor(executor)
        if executor is not None and workers is not None:
            raise InputError("Give workers or an executor, not both: an executor has its own.")
        self._workers, self._executor = workers, executor

    @property
    def n_workers(self) -> int:
        """How many tasks can run at once. A cluster's number may change, and is at least 1."""
        if self._executor is None:
            return self._workers or available_cores()
        return executor_size(self._executor) or available_cores()

    @contextlib.contextmanager
    def team(self, function: Callable[[Any], Any], most_tasks: int) -> Iterator[Team]:
        """Workers that start once, and take batches of up to `most_tasks` tasks in turn.

        `function` holds whatever the tasks share, and is unpickled once in each worker. A batch is
        consumed as workers become free, and each task is yielded with its answer as it finishes.
        An iterator that has run out is asked again after each answer, so tasks may depend on
        answers. Close the generator to stop early. A task whose worker dies is tried again, and is
        `Lost` if that keeps happening. So is one for which `function` raises an exception.
        """
        workers = min(self._workers or available_cores(), most_tasks)
        if self._executor is not None:
            # Some BLAS libraries have one limit for the whole process. If the executor's workers
            # are threads of this one, the first task to end would lift it for the others.
            with threadpool_limits(limits=1, user_api="blas"):
                yield lambda tasks, end: run_on_executor(self._executor, function, iter(tasks), end)
        elif workers > 1 and (pool := self._pool(workers, function)):
            with contextlib.closing(pool):
                yield pool.run
        else:
            job = Job(function)
            yield lambda tasks, _: ((task, job(task)) for task in tasks)

    def _pool(self, size: int, function: Callable[[Any], Any]) -> ProcessPool | None:
        """None if the function has an executor of its own, and no workers were asked for."""
        try:
            return ProcessPool(size, function)
        except CannotLeaveProcessError:
            if self._workers:
                raise
            return None
