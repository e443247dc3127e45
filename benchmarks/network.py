"""Loading a generated network of 1,400 states and 4,000 parameters, and its gradient's cost."""

import argparse
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import sensifit
from common import ROOT, count_processor_time, hardware, print_header, print_row
from loading import cold_load

sys.path.append(str(ROOT / "tests"))
from support.signalling import write_signalling_network


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("--proteins", type=int, default=200)
    arguments.add_argument("--cell-lines", type=int, default=20)
    options = arguments.parse_args()
    count_processor_time()
    with tempfile.TemporaryDirectory() as folder:
        path = write_signalling_network(folder, options.proteins, options.cell_lines)
        os.environ["SENSIFIT_CACHE"] = cache = str(Path(folder) / "cache")
        before = sum(os.times()[2:4])
        megabytes = cold_load(path, cache).megabytes
        loading = sum(os.times()[2:4]) - before
        problem = sensifit.load(path)
        x, times = problem.nominal, [time.perf_counter()]
        value = problem.value(x)
        times.append(time.perf_counter())
        gradient = problem.gradient(x)
        times.append(time.perf_counter())
        step = 1e-4 * gradient / np.linalg.norm(gradient)
        error = abs((problem.value(x + step) - value) / (gradient @ step) - 1)
    of_value, of_gradient = np.diff(times)
    print(hardware())
    print_header(
        *("States", "Parameters", "Cold load (CPU s)", "Cold load (MB)", "Value (CPU s)"),
        *("Gradient, in values", "Against a difference"),
    )
    sizes = len(problem.estimation.model.states), len(x)
    print_row(*sizes, loading, megabytes, of_value, of_gradient / of_value, error)


if __name__ == "__main__":
    main()
