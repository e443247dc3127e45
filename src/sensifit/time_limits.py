"""Lets a time limit end an evaluation that is under way, through whatever code lies between."""

import contextlib
import math
import time
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass

from sensifit.errors import SimulationError


@dataclass
class TimeLimit:
    #: A `time.time()`.
    deadline: float
    has_ended_evaluation: bool = False

    def check(self) -> None:
        """The engine calls this every tenth of a second, so it never ends a quick evaluation."""
        if time.time() >= self.deadline:
            self.has_ended_evaluation = True
            raise SimulationError("The time was up in the middle of an evaluation.")


_current: ContextVar[TimeLimit | None] = ContextVar("time_limit", default=None)


@contextlib.contextmanager
def evaluations_until(deadline: float) -> Iterator[TimeLimit]:
    """Within this context and thread, an evaluation fails if it is running at the deadline."""
    limit = TimeLimit(deadline)
    token = _current.set(limit)
    try:
        yield limit
    finally:
        _current.reset(token)


def current_time_limit() -> TimeLimit:
    return _current.get() or TimeLimit(math.inf)
