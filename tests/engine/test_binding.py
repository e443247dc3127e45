"""The tables and arrays that pass between Python and the native engine."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sensifit
from sensifit.codegen.cache import load_model_code
from sensifit.engine import _baseline, columns
from sensifit.engine.request import EngineStatus, SensitivityMethod
from support.problems import write_problem

SOURCES = Path(__file__).parents[2] / "csrc" / "engine"


def without_comments(name):
    if not SOURCES.exists():
        pytest.skip("the C sources are absent")
    return re.sub(r"/\*.*?\*/", "", (SOURCES / name).read_text(), flags=re.DOTALL)


def test_each_row_has_the_columns_of_its_struct():
    structs = re.findall(r"typedef struct \{([^}]*)\} (\w+);", without_comments("tables.h"))
    fields = {name: re.findall(r"(\w+)\s*[,;]", body) for body, name in structs if name != "Tables"}
    rows = {name.removesuffix("Row"): row for name, row in vars(columns).items()}
    assert len(fields) > 10
    assert fields == {name: list(rows[name]._fields) for name in fields}


def test_the_statuses_are_those_of_the_engine():
    (body,) = re.findall(r"\{([^}]*)\} Status;", without_comments("request.h"))
    names = [name.removeprefix("FAILED_") for name in re.findall(r"\w+", body)]
    assert names == [status.name for status in EngineStatus]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return write_problem(
        tmp_path_factory.mktemp("binding"),
        parameters={"x": 1, "z": 0, "k": 1},
        rate_rules={"x": "z", "z": "-k * x"},
        observables={"y": "x"},
        measurements=[("y", 1e9, 1)],
        estimate={"k": 1},
    )


@pytest.mark.parametrize(
    ("name", "change", "error", "message"),
    [
        ("spans", lambda table: table.astype(np.int64), TypeError, "spans holds numbers of type"),
        ("periods", lambda table: table[:, 1:].copy(), ValueError, "rows of periods must have"),
        ("lu_pivots", lambda table: table[1:], ValueError, "lu_pivots has the length 1, not 2"),
    ],
)
def test_a_wrong_table_is_refused(path, name, change, error, message):
    compiled = sensifit.load(path).simulator.compiled
    tables = compiled._tables | {name: change(compiled._tables[name])}
    with pytest.raises(error, match=message):
        _baseline.Engine(load_model_code(compiled._source.text), tables)


@pytest.mark.parametrize(
    ("parameters", "error"), [(np.ones(2), ValueError), (np.ones(1, np.float32), TypeError)]
)
def test_a_wrong_array_is_refused(path, parameters, error):
    simulator = sensifit.load(path).simulator
    with pytest.raises(error, match="parameters"):
        simulator.compiled.run(SensitivityMethod.VALUE, parameters, np.ones(1), simulator.settings)


_EXHAUST_MEMORY = """
import dataclasses, resource, sys
import numpy as np, sensifit
from sensifit.engine.request import SensitivityMethod
simulator = sensifit.load(sys.argv[1], max_steps=10**12).simulator
settings = dataclasses.replace(simulator.settings, trajectory_bytes=1 << 40)
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + (16 << 20), resource.RLIM_INFINITY))
simulator.compiled.run(SensitivityMethod.ADJOINT, np.ones(1), np.ones(1), settings)
"""


def test_lack_of_memory_is_no_failed_simulation(path):
    maps = Path("/proc/self/maps")
    if not maps.exists() or "libasan" in maps.read_text():
        pytest.skip("the address space cannot be limited here")
    done = subprocess.run([sys.executable, "-c", _EXHAUST_MEMORY, path], capture_output=True)
    assert b"MemoryError: The simulation ran out of memory" in done.stderr
