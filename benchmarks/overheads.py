"""What is not the model's own time: the command's start, the optimiser, and sharing out work.

It needs two idle cores.
"""

import argparse
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np

import sensifit
from common import cell, fastest, hardware, print_header, print_row, problem_yaml, reference

WITH_MANY_CONDITIONS = ("Bachmann", "Beer", "Isensee", "Lucarelli")


def fit_seconds(problem: sensifit.Problem, n_starts: int, workers: int) -> float:
    began = time.perf_counter()
    sensifit.fit(problem, n_starts=n_starts, seed=0, workers=workers, progress=False)
    return time.perf_counter() - began


def optimizer_share(problem: sensifit.Problem, n_starts: int) -> float:
    """All of a fit's time that is not spent in the problem's `value` and `evaluate`."""
    spent = []

    def timed(method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            began = time.perf_counter()
            answer = method(*arguments, **options)
            spent.append(time.perf_counter() - began)
            return answer

        return call

    methods = {name: timed(getattr(sensifit.Problem, name)) for name in ("value", "evaluate")}
    with patch.multiple(sensifit.Problem, **methods):
        seconds = fit_seconds(problem, n_starts, workers=1)
    return 1 - sum(spent) / seconds


def thread_gain(name: str) -> float:
    x = np.array(reference(name)["perturbed"]["x"])
    one, two = (
        fastest(partial(sensifit.load(problem_yaml(name), threads=n).evaluate, x, "fisher"), 1.5)
        for n in (1, 2)
    )
    return one / two


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--starts", type=int, default=1000, help="of the fit on two workers")
    n_starts = parser.parse_args().starts
    boehm = sensifit.load(problem_yaml("Boehm"))
    fit_seconds(boehm, 1, workers=1)  # for its imports
    ask_for_help = partial(subprocess.check_output, [sys.executable, "-m", "sensifit", "--help"])
    print(hardware())
    print_header("Quantity", "Measured")
    print_row("`sensifit --help` (s)", fastest(ask_for_help, 1))
    print_row("The optimiser's share of a Boehm fit (%)", 100 * optimizer_share(boehm, 200))
    gains = [fit_seconds(boehm, n_starts, 1) / fit_seconds(boehm, n_starts, 2) for _ in range(3)]
    print_row(f"Two workers against one, {n_starts} starts on Boehm", ", ".join(map(cell, gains)))
    for name in WITH_MANY_CONDITIONS:
        print_row(f"Two threads against one, gradient and matrix of {name}", thread_gain(name))


if __name__ == "__main__":
    main()
