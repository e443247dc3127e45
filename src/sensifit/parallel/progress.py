"""Progress: a bar in a terminal or a notebook, and a line now and then in a log."""

import io
import sys
from typing import Any

from tqdm import tqdm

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


def progress_bar(wanted: bool | None, unit: str, **counts: Any) -> "tqdm[Any]":
    """Unless it is asked for or refused, it shows in terminals and notebooks."""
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
