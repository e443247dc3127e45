"""The automatic search with and without each of its parts, from the same seeds.

A cell has the runs that came within 2 of the best known value, and the CPU seconds of all runs for
each of those. The nominal values are not used.
"""

import argparse
import contextlib
import math
import tempfile
import time
from pathlib import Path
from unittest import mock

import sensifit
from common import BEST_KNOWN, count_processor_time, hardware, load_blind, print_header, print_row
from sensifit.examples import write_example
from sensifit.fitting.auto import planner, run
from sensifit.fitting.summary import SUCCESS

#: What takes each part out of the search.
REMOVALS = {
    "experiments": mock.patch.object(run, "partitions", return_value=[]),
    "shooting": mock.patch.object(run, "oscillates", return_value=False),
    "shifting": mock.patch.object(planner._Account, "rate", property(lambda one: one.favour)),
}
#: For each part: the problems, with the number of runs and the limit on each in seconds.
TRIALS = {
    "experiments": [("Beer", 3, 30)],
    "shooting": [("calcium", 3, 15)],
    "shifting": [("Boehm", 20, 5), ("Crauste", 6, 10), ("Weber", 6, 10)],
}
FIRST_SEED = 10


def problem_and_best(name: str) -> tuple[sensifit.Problem, float]:
    if name in BEST_KNOWN:
        return load_blind(name), BEST_KNOWN[name]
    with tempfile.TemporaryDirectory() as folder:
        problem = sensifit.load(write_example(name, Path(folder, name)))
    return problem, sensifit.fit(problem, starts=[problem.nominal]).value


def trial(problem: sensifit.Problem, best: float, n_runs: int, seconds: float) -> str:
    settings = {"method": "auto", "workers": 1, "max_seconds": seconds, "target": best + SUCCESS}
    began, seeds = time.process_time(), range(FIRST_SEED, FIRST_SEED + n_runs)
    with mock.patch.object(run, "_nominal_start", return_value=[]):
        values = [sensifit.fit(problem, seed=seed, **settings).value for seed in seeds]
    n_reached = sum(value <= best + SUCCESS for value in values)
    each = (time.process_time() - began) / n_reached if n_reached else math.inf
    return f"{n_reached} of {n_runs}" + (f", {each:.3g} s" if n_reached else "")


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("parts", nargs="*", default=list(TRIALS), help=", ".join(TRIALS))
    count_processor_time()
    print(hardware())
    print_header("Part", "Problem", "Limit (s)", "With", "Without")
    for part in arguments.parse_args().parts:
        for name, n_runs, seconds in TRIALS[part]:
            problem, best = problem_and_best(name)
            cells = []
            for removal in (contextlib.nullcontext(), REMOVALS[part]):
                with removal:
                    cells.append(trial(problem, best, n_runs, seconds))
            print_row(part, name, seconds, *cells)


if __name__ == "__main__":
    main()
