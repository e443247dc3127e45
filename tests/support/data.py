"""The outside collections, which are read in place. A test that needs one skips without it."""

import json
import os
from pathlib import Path

import pytest

# fmt: off
THE_13 = [
    "Bachmann", "Beer", "Boehm", "Brannmark", "Bruno", "Crauste", "Fiedler", "Fujita", "Isensee",
    "Lucarelli", "Schwen", "Weber", "Zheng",
]
BENCHMARKS = sorted([
    *THE_13, "Alkan", "Blasi", "Borghans", "Chen", "Elowitz", "Lang", "Perelson", "Rahman", "Raia",
    "Raimundez", "Smith",
])
# fmt: on


def data_root():
    beside_checkout = Path(__file__).resolve().parents[3] / "shared" / "data"
    return Path(os.environ.get("SENSIFIT_DATA", beside_checkout))


def data_path(*parts):
    path = data_root().joinpath(*parts)
    if not path.exists():
        pytest.skip(f"{path} is absent; set SENSIFIT_DATA to the folder of outside data")
    return path


def _only(folder, pattern):
    found = sorted(data_path(folder).glob(pattern))
    if not found:
        pytest.skip(f"{folder} has no {pattern}")
    (path,) = found
    return path


def benchmark_yaml(name):
    """By the first author's name, such as "Boehm"."""
    return _only("petab-benchmarks", f"{name}_*/{name}_*.yaml")


def reference(name):
    return json.loads(_only("reference", f"{name}_*.json").read_text())
