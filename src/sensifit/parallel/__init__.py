"""Runs independent tasks in this process, in worker processes, or on the user's executor.

Workers import this module, so the progress bar is not imported here.
"""

import contextlib
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Any

from threadpoolctl import threadpool_limits

from sensifit.errors import InputError
from sensifit.optimize.arguments import require_count
from sensifit.parallel.cores import available_cores
from sensifit.parallel.futures import executor_size, run_on_executor
from sensifit.parallel.processes import ProcessPool
from sensifit.parallel.worker import Job, Lost, WorkerError

__all__ = ["GRACE_SECONDS", "Executor", "Job", "Lost", "WorkerError"]

#: How long after a deadline to give up on tasks. They watch the deadline themselves, so this is for
#: an evaluation in progress to end, and for a cluster that never sends a worker.
GRACE_SECONDS = 5.0

#: Takes tasks, and the `time.time()` at which to abandon those that other processes still run.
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
        elif workers > 1:
            with contextlib.closing(ProcessPool(workers, function)) as pool:
                yield pool.run
        else:
            job = Job(function)
            yield lambda tasks, _: ((task, job(task)) for task in tasks)
