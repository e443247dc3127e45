"""Progress bars."""

import sys
from typing import Any

from tqdm import tqdm


def progress_bar(wanted: bool | None, unit: str, **counts: Any) -> "tqdm[Any]":
    """Unless it is asked for or refused, it shows in terminals and notebooks."""
    if wanted is None:
        wanted = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(unit=unit, disable=not wanted, smoothing=0, **counts)
