"""Tasks on the user's `concurrent.futures` executor or Dask client.

The function travels as bytes, so the workers need sensifit and a C compiler but no shared files.
"""

import functools
import itertools
import queue
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from typing import Any

from sensifit.errors import InputError
from sensifit.parallel.worker import Lost, WorkerError, pack, seconds_until, unpack

# The number of workers is unknown and may grow. This many waiting tasks keep a large cluster busy,
# and keep a run of a million starts from flooding the scheduler.
_MAX_WAITING = 2048

_unpack_once = functools.lru_cache(maxsize=2)(unpack)
_unpacking = threading.Lock()


def sensifit_task(packed: bytes, task: Any) -> Any:
    """Runs in the executor. Dask's dashboard shows this name."""
    with _unpacking:
        job = _unpack_once(packed)
    return job(task)


class Futures:
    """Calls of one packed function. The subclass has what differs for Dask."""

    killed: tuple[type[Exception], ...] = ()

    def __init__(self, executor: Any, packed: bytes) -> None:
        self.executor, self.packed = executor, packed

    def submit(self, task: Any) -> Any:
        return _refusal_as_error(self.executor.submit, sensifit_task, self.packed, task)

    def answer(self, future: Any) -> Any:
        try:
            return future.result()
        except self.killed:
            return Lost("Every Dask worker that tried it died.")
        except (BrokenExecutor, CancelledError) as error:
            raise WorkerError(f"The executor broke or was shut down: {error!r}.") from error

    def cancel(self, futures: list[Any]) -> None:
        for future in futures:
            future.cancel()

    def close(self) -> None:
        """Frees what the workers hold of the function."""


class _DaskFutures(Futures):
    def __init__(self, client: Any, packed: bytes) -> None:
        # The result of a task, unlike scattered data, is recomputed if its worker dies, and can
        # be set up before the batch system has granted any worker.
        super().__init__(client, client.submit(bytes, packed, pure=False))
        self.killed = (sys.modules["distributed"].KilledWorker,)

    def submit(self, task: Any) -> Any:
        submit = functools.partial(self.executor.submit, pure=False)
        return _refusal_as_error(submit, sensifit_task, self.packed, task)

    def cancel(self, futures: list[Any]) -> None:
        if futures and self.executor.status == "running":
            self.executor.cancel(futures)

    def close(self) -> None:
        self.cancel([self.packed])


def checked_executor(executor: Any) -> Any:
    if not callable(getattr(executor, "submit", None)):
        raise InputError(
            "executor must be a concurrent.futures executor or a distributed.Client, "
            f"not {executor!r}."
        )
    return executor


def futures_for(executor: Any, function: Callable[[Any], Any]) -> Futures:
    kind = _DaskFutures if _is_dask(executor) else Futures
    futures: Futures = _refusal_as_error(kind, executor, pack(function))
    return futures


def _is_dask(executor: Any) -> bool:
    distributed = sys.modules.get("distributed")
    return distributed is not None and isinstance(executor, distributed.Client)


def executor_size(executor: Any) -> int | None:
    """How many tasks it runs at once, or None if it does not tell."""
    if _is_dask(executor):
        return max(sum(_refusal_as_error(executor.nthreads).values()), 1)
    # The standard library's executors have no public name for it.
    return getattr(executor, "_max_workers", None)


def run_on_executor(
    executor: Any, function: Callable[[Any], Any], tasks: Iterator[Any], give_up_at: float
) -> Generator[tuple[Any, Any], None, None]:
    futures = futures_for(executor, function)
    waiting: dict[Any, Any] = {}
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    try:
        while True:
            for task in itertools.islice(tasks, _MAX_WAITING - len(waiting)):
                future = futures.submit(task)
                waiting[future] = task
                future.add_done_callback(finished.put)
                if not finished.empty():  # an answer is saved before more is submitted
                    break
            if not waiting or (finished.empty() and time.time() >= give_up_at):
                return
            try:
                future = finished.get(timeout=seconds_until(give_up_at))
            except queue.Empty:
                continue
            yield waiting.pop(future), futures.answer(future)
    finally:
        futures.cancel(list(waiting))
        futures.close()


def _refusal_as_error(submit: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return submit(*arguments)
    except Exception as error:  # each kind of executor has its own for "closed" and "broken"
        raise WorkerError(f"The executor takes no more tasks: {error}") from error
