"""Tables as the bytes of an HDF5 file."""

import io
import os
from dataclasses import dataclass, field
from typing import Any

import h5py
import numpy as np

SIGNATURE = b"\x89HDF\r\n\x1a\n"
# Where each version of the superblock has the end-of-file address, with 8-byte addresses
# (HDF5 File Format Specification, section II.A).
_END_ADDRESS_AT = {0: 40, 1: 44, 2: 28, 3: 28}

#: A field is a number, a string, an array of the same shape in every row, or a series: a dict of
#: arrays whose first axis has a length that differs from row to row. Only a series may be absent.
Row = dict[str, Any]


@dataclass
class Contents:
    attributes: dict[str, Any]
    tables: dict[str, list[Row]] = field(default_factory=dict)


def image_length(data: bytes) -> int:
    """Where the HDF5 part of a file ends."""
    at = _END_ADDRESS_AT[data[len(SIGNATURE)]]
    return int.from_bytes(data[at : at + 8], "little")


def write_image(contents: Contents, previous: bytes | None = None) -> bytes:
    """Whatever the user has put into the `previous` image besides tables is carried over."""
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file.attrs.update(contents.attributes)
        for name, rows in contents.tables.items():
            _write_table(file.create_group(name), rows)
        if previous is not None:
            with h5py.File(io.BytesIO(previous), "r") as old:
                for name in old.keys() - file.keys():
                    old.copy(name, file)
    data = buffer.getvalue()
    length = image_length(data)
    return data[:length].ljust(length, b"\0")


def read_image(data: bytes) -> Contents:
    with h5py.File(io.BytesIO(data), "r") as file:
        tables = {name: _read_table(item) for name, item in file.items() if "n_rows" in item.attrs}
        return Contents(dict(file.attrs), tables)


def _write_table(group: Any, rows: list[Row]) -> None:
    group.attrs["n_rows"] = len(rows)
    examples = {name: value for row in rows for name, value in row.items()}
    for name, example in examples.items():
        if isinstance(example, dict):
            _write_series(group.create_group(name), [row.get(name, {}) for row in rows])
        elif isinstance(example, str):
            texts = [str(row[name]) for row in rows]
            group.create_dataset(name, data=texts, dtype=h5py.string_dtype())
        else:
            group[name] = np.array([row[name] for row in rows])


def _write_series(group: Any, series: list[Row]) -> None:
    lengths = [len(next(iter(one.values()), ())) for one in series]
    group["offsets"] = np.cumsum([0, *lengths])
    present = [one for one, length in zip(series, lengths, strict=True) if length]
    for name in present[0] if present else ():
        group[name] = np.concatenate([one[name] for one in present])


def _read_table(group: Any) -> list[Row]:
    rows: list[Row] = [{} for _ in range(group.attrs["n_rows"])]
    for name, item in group.items():
        if isinstance(item, h5py.Group):
            columns = {key: dataset[()] for key, dataset in item.items()}
            offsets = columns.pop("offsets")
            for row, begin, end in zip(rows, offsets[:-1], offsets[1:], strict=True):
                if end > begin:
                    row[name] = {key: column[begin:end] for key, column in columns.items()}
            continue
        column = item.asstr()[()] if h5py.check_string_dtype(item.dtype) else item[()]
        for row, value in zip(rows, column.tolist() if column.ndim == 1 else column, strict=True):
            row[name] = value
    return rows


def is_hdf5(path: str | os.PathLike[str]) -> bool:
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        return file.read(len(SIGNATURE)) == SIGNATURE
