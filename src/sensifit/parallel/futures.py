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


class _Futures:
    """What differs between the two kinds of executor."""

    killed: tuple[type[Exception], ...] = ()

    def __init__(self, executor: Any, packed: bytes) -> None:
        self.executor, self.packed = executor, packed

    def submit(self, task: Any) -> Any:
        return self.executor.submit(sensifit_task, self.packed, task)

    def cancel(self, futures: list[Any]) -> None:
        for future in futures:
            future.cancel()


class _DaskFutures(_Futures):
    def __init__(self, client: Any, packed: bytes) -> None:
        # The result of a task, unlike scattered data, is recomputed if its worker dies, and can
        # be set up before the batch system has granted any worker.
        super().__init__(client, client.submit(bytes, packed, pure=False))
        self.killed = (sys.modules["distributed"].KilledWorker,)

    def submit(self, task: Any) -> Any:
        return self.executor.submit(sensifit_task, self.packed, task, pure=False)

    def cancel(self, futures: list[Any]) -> None:
        if self.executor.status == "running":
            self.executor.cancel([*futures, self.packed])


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
    kind = _DaskFutures if _is_dask(executor) else _Futures
    futures = _refusal_as_error(kind, executor, pack(function))
    waiting: dict[Any, Any] = {}
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    try:
        while True:
            for task in itertools.islice(tasks, _MAX_WAITING - len(waiting)):
                future = _refusal_as_error(futures.submit, task)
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
            yield waiting.pop(future), _answer(future, futures.killed)
    finally:
        futures.cancel(list(waiting))


def _refusal_as_error(submit: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return submit(*arguments)
    except Exception as error:  # each kind of executor has its own for "closed" and "broken"
        raise WorkerError(f"The executor takes no more tasks: {error}") from error


def _answer(future: Any, killed: tuple[type[Exception], ...]) -> Any:
    try:
        return future.result()
    except killed:
        return Lost("Every Dask worker that tried it died.")
    except (BrokenExecutor, CancelledError) as error:
        raise WorkerError(f"The executor broke or was shut down: {error!r}.") from error
