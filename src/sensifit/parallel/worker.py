"""The function that every task of a run calls, its way to a worker, and the worker's loop."""

import io
import os
import pickle
import sys
import threading
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any

import cloudpickle
from threadpoolctl import ThreadpoolController

from sensifit.errors import InputError, SensifitError


class WorkerError(SensifitError):
    """The workers cannot go on."""


@dataclass(frozen=True)
class Lost:
    """In place of the answer to a task that raised an exception, or ended its workers."""

    reason: str
    error: Exception | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack_lost, (
            self.reason,
            None if self.error is None else _packed_error(self.error),
        )


def _unpack_lost(reason: str, packed_error: bytes | None) -> Lost:
    return Lost(reason, pickle.loads(packed_error)[1] if packed_error else None)


class Job:
    """Calls a function with BLAS on one thread, and answers `Lost` if it raises an exception.

    Workers would otherwise oversubscribe the cores, and the rounding of a result would depend on
    the number of threads.
    """

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function = function
        # Finding the libraries takes milliseconds, so it is done once.
        self._libraries = ThreadpoolController()

    def __call__(self, task: Any) -> Any:
        with self._libraries.limit(limits=1, user_api="blas"):
            try:
                return self._function(task)
            except Exception as error:
                return Lost(f"{type(error).__name__}: {error}".removesuffix(": "), error)


class StaysInProcess:
    """The base of a problem's own executor, which would be lost on the way to a worker."""


class CannotLeaveProcessError(InputError):
    """Something that stays in its process was to be sent to a worker."""


class _Packer(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, obj: object) -> Any:
        if isinstance(obj, StaysInProcess):
            raise CannotLeaveProcessError(
                "The problem was loaded with an executor, which shares each of its evaluations. "
                "Leave out workers and executor here, or load the problem without one."
            )
        return super().reducer_override(obj)


def pack(message: object) -> bytes:
    """cloudpickle carries classes from scripts and notebooks, which a worker cannot import."""
    packed = io.BytesIO()
    try:
        _Packer(packed).dump(message)
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise InputError(
            f"The settings cannot be sent to workers ({error}). "
            "Remove what cannot be pickled, or use workers=1."
        ) from error
    return packed.getvalue()


def unpack(packed: bytes) -> Job:
    return Job(pickle.loads(packed))


def seconds_until(moment: float) -> float:
    """A timeout for waiting, short enough for any system call."""
    return min(max(moment - time.time(), 0.0), 3600.0)


def _exit_with_parent() -> None:
    """The parent holds standard input open and never writes to it, however it comes to end."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


def _packed_error(error: Exception) -> bytes:
    report = "In a worker process:\n" + "".join(traceback.format_exception(error))
    error.add_note(report)
    try:
        packed: bytes = cloudpickle.dumps((False, error))
        pickle.loads(packed)
    except Exception:
        return pickle.dumps((False, WorkerError(report)))
    return packed


def serve(descriptor: int) -> None:
    """Replies (True, None) when ready, then (True, answer) to each task, or (False, exception)."""
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    connection = Connection(descriptor)
    try:
        packed = connection.recv_bytes()
        try:
            job = unpack(packed)
        except Exception as error:
            connection.send_bytes(_packed_error(error))
            return
        connection.send((True, None))
        while True:
            task = connection.recv()
            try:
                reply = cloudpickle.dumps((True, job(task)))
            except Exception as error:
                reply = _packed_error(error)
            connection.send_bytes(reply)
    except (EOFError, OSError):  # the parent has gone
        return
