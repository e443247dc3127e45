"""Rows as lines: a CRC-32 in eight hexadecimal digits, a space, and the JSON that it checks."""

import json
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from sensifit.results.image import Row


def _checksum(text: bytes) -> bytes:
    return b"%08x" % zlib.crc32(text)


def encode(table: str, row: Row) -> bytes:
    """The line break comes first, so that a line is never joined to a torn one before it."""
    text = json.dumps({"table": table, "row": row}, default=lambda array: array.tolist()).encode()
    return b"\n" + _checksum(text) + b" " + text


def decode(journal: bytes) -> Iterator[tuple[str, Row]]:
    """The tables and rows of the lines that were written in full."""
    for line in journal.split(b"\n"):
        checksum, _, text = line.partition(b" ")
        if text and checksum == _checksum(text):
            record = json.loads(text)
            yield record["table"], _with_arrays(record["row"])


def _with_arrays(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _with_arrays(item) for name, item in value.items()}
    return np.array(value) if isinstance(value, list) else value
