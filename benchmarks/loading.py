"""The time and memory of `load` in a new process: with an empty cache, and again with a full one.

Python's own start and its imports count as part of a cold load, and not of a warm one.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from common import THE_13, hardware, parser, print_header, print_row, problem_yaml

# The memory is that of the larger of Python and the compiler.
SCRIPT = """
import json, resource, sys, time
import libsbml, pandas, sensifit, sensifit.problem
start = time.perf_counter()
problem = sensifit.load(sys.argv[1])
seconds = time.perf_counter() - start
if sys.argv[2:]:
    problem.gradient(problem.nominal, "adjoint")
kilobytes = max(resource.getrusage(who).ru_maxrss for who in (0, -1))
print(json.dumps([seconds, kilobytes / 1024]))
"""


class Load(NamedTuple):
    seconds: float
    megabytes: float


def load(path: Path, cache: str, *, then_adjoint: bool = False) -> Load:
    command = [sys.executable, "-c", SCRIPT, str(path), *["adjoint"] * then_adjoint]
    output = subprocess.check_output(command, env=os.environ | {"SENSIFIT_CACHE": cache})
    return Load(*json.loads(output))


def cold_load(path: Path, cache: str | None = None) -> Load:
    with tempfile.TemporaryDirectory() as empty:
        start = time.perf_counter()
        megabytes = load(path, cache or empty).megabytes
        return Load(time.perf_counter() - start, megabytes)


def main() -> None:
    options = parser(__doc__, (*THE_13, "Elowitz", "Chen")).parse_args()
    print(hardware())
    print_header("Problem", "Cold (s)", "Cold (MB)", "Warm (s)", "Warm, with adjoint gradient (MB)")
    for name in options.problems:
        with tempfile.TemporaryDirectory() as cache:
            cold = cold_load(problem_yaml(name), cache)
            print_row(name, *cold, *load(problem_yaml(name), cache, then_adjoint=True))


if __name__ == "__main__":
    main()
