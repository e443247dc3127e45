"""A long run of tasks: each answer is saved as it comes, and counted on a progress bar.

The bar shows in a terminal or a notebook, and as a line now and then in a log.
"""

import contextlib
import io
import itertools
import math
import sys
import time
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias, TypeVar

from tqdm import tqdm

from sensifit.parallel import GRACE_SECONDS, Executor, Lost

Task = TypeVar("Task")
Answer = TypeVar("Answer")
ProgressBar: TypeAlias = "tqdm[Any]"

_SECONDS_BETWEEN_LOG_LINES = 30


class _Lines(io.StringIO):
    """Turns each redrawing of a bar into a line on standard error, unless it repeats the last."""

    _last = ""

    def write(self, text: str) -> int:
        line = text.strip()
        if line and line != self._last:
            self._last = line
            print(line, file=sys.stderr, flush=True)
        return len(text)


def progress_bar(wanted: bool | None, unit: str, **counts: Any) -> ProgressBar:
    """A bar that shows if it is `wanted`, and by default in terminals and notebooks."""
    style: dict[str, Any]
    if _is_in_notebook():
        # Jupyter paints standard error red. Text needs no widgets, and survives saving.
        style = {"file": sys.stdout, "ncols": 90}
    elif sys.stderr is not None and sys.stderr.isatty():
        style = {"dynamic_ncols": True}
    else:
        wanted = bool(wanted)
        # A width of 0 leaves out the bar and keeps the numbers.
        style = {"file": _Lines(), "ncols": 0, "mininterval": _SECONDS_BETWEEN_LOG_LINES}
    is_hidden = wanted is not None and not wanted
    return tqdm(unit=unit, disable=is_hidden, smoothing=0, miniters=1, **style, **counts)


def _is_in_notebook() -> bool:
    return type(sys.stdout).__module__.partition(".")[0] == "ipykernel"


def run_remaining(
    executor: Executor,
    function: Callable[[Task], Answer | None],
    tasks: Iterable[Task],
    save: Callable[[Task, Answer | Lost], None],
    bar: ProgressBar,
    deadline: float = math.inf,
) -> None:
    """Runs the tasks that the `bar` has yet to count, and calls `save` here with each answer.

    No task begins after the `time.time()` of `deadline`. `function` may answer None if it finds
    that the time is up.
    """
    in_time = itertools.takewhile(lambda _: time.time() < deadline, tasks)
    with (
        executor.team(function, int((bar.total or 0) - bar.n)) as team,
        contextlib.closing(team(in_time, deadline + GRACE_SECONDS)) as answers,
    ):
        for task, answer in answers:
            if answer is not None:
                save(task, answer)
                bar.update()
