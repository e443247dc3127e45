"""The parts of one computation after another, on the user's executor."""

import pickle
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from sensifit.parallel.futures import Futures, checked_executor, futures_for
from sensifit.parallel.worker import Lost, StaysInProcess, WorkerError

_SECONDS_BETWEEN_POLLS = 0.1


class Cluster(StaysInProcess):
    """A connection belongs to its process, so a pickled copy of this is None."""

    def __init__(self, executor: Any) -> None:
        self._executor = checked_executor(executor)
        self._sent: weakref.WeakKeyDictionary[Any, Futures] = weakref.WeakKeyDictionary()
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()

    def map(
        self,
        method: Callable[[Any, Any], Any],
        owner: Any,
        tasks: Sequence[Any],
        poll: Callable[[], object],
    ) -> Iterator[Any]:
        """`method(owner, task)` for each task, in order. It raises what the first to fail raises.

        An `owner` is sent to Dask's workers once, and must always come with the same `method`.
        `poll` is called during a wait, and may end it by an exception.
        """
        with self._lock:
            if owner not in self._sent:
                self._sent[owner] = futures_for(self._executor, partial(_call, method, owner))
            futures = self._sent[owner]
        waiting: list[Any] = []
        try:
            # Dask would unpack a task's arrays in place, at addresses that the engine cannot use.
            waiting.extend(futures.submit(pickle.dumps(task)) for task in tasks)
            while waiting:
                _wait_for(waiting[0], poll)
                answer = futures.answer(waiting.pop(0))
                if isinstance(answer, Lost):
                    raise answer.error or WorkerError(
                        f"A part of an evaluation has no result. {answer.reason}"
                    )
                yield answer
        finally:
            futures.cancel(waiting)


def _call(method: Callable[[Any, Any], Any], owner: Any, packed_task: bytes) -> Any:
    return method(owner, pickle.loads(packed_task))


def _wait_for(future: Any, poll: Callable[[], object]) -> None:
    if future.done():
        return
    is_done = threading.Event()
    future.add_done_callback(lambda _: is_done.set())
    while not is_done.wait(_SECONDS_BETWEEN_POLLS):
        poll()
