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


def fit_seconds(problem: sensifit.Problem, n_starts: int, workers: int) -> tuple[float, float]:
    """Of the whole fit, and of its starts summed up."""
    began = time.perf_counter()
    result = sensifit.fit(
        problem,
        n_starts=n_starts,
        seed=0,
        optimizer="trust_region",
        workers=workers,
        progress=False,
    )
    return time.perf_counter() - began, result.starts["seconds"].sum()


def worker_gain(problem: sensifit.Problem, n_starts: int) -> tuple[float, float]:
    """Of two workers over one, and how much longer the same starts took with both cores busy."""
    (one, alone), (two, together) = (fit_seconds(problem, n_starts, workers) for workers in (1, 2))
    return one / two, together / alone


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
        seconds, _ = fit_seconds(problem, n_starts, workers=1)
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
    rounds = [map(cell, worker_gain(boehm, n_starts)) for _ in range(3)]
    gains, slowdowns = (", ".join(column) for column in zip(*rounds, strict=True))
    print_row(f"Two workers against one, {n_starts} starts on Boehm, three rounds", gains)
    print_row("In those, a start's time with both cores busy against one", slowdowns)
    for name in WITH_MANY_CONDITIONS:
        print_row(f"Two threads against one, gradient and matrix of {name}", thread_gain(name))


if __name__ == "__main__":
    main()
