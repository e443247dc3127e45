"""The function that every task of a run calls, and its way to a worker."""

import pickle
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cloudpickle
from threadpoolctl import ThreadpoolController

from sensifit.errors import InputError, SensifitError


class WorkerError(SensifitError):
    """The workers cannot go on."""


@dataclass(frozen=True)
class Lost:
    """In place of the answer to a task that ended every worker that tried it."""

    reason: str


class Job:
    """Calls a function with BLAS on one thread.

    Workers would otherwise oversubscribe the cores, and the rounding of a result would depend on
    the number of threads.
    """

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function = function
        # Finding the libraries takes milliseconds, so it is done once.
        self._libraries = ThreadpoolController()

    def __call__(self, task: Any) -> Any:
        with self._libraries.limit(limits=1, user_api="blas"):
            return self._function(task)


def pack(message: object) -> bytes:
    """cloudpickle carries classes from scripts and notebooks, which a worker cannot import."""
    try:
        packed: bytes = cloudpickle.dumps(message)
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise InputError(
            f"The settings cannot be sent to workers ({error}). "
            "Remove what cannot be pickled, or use workers=1."
        ) from error
    return packed


def unpack(packed: bytes) -> Job:
    return Job(pickle.loads(packed))


def seconds_until(moment: float) -> float:
    """A timeout for waiting, short enough for any system call."""
    return min(max(moment - time.time(), 0.0), 3600.0)
