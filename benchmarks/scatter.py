"""Scatter search on the three problems of Rodriguez-Fernandez et al. (2006)."""

import argparse
import math
import tempfile
import time
from pathlib import Path

import numpy as np

import classic
import sensifit
from common import hardware, print_header, print_row
from sensifit.examples import write_example
from sensifit.fitting.scatter_search.search import Search


def value_at(problem: sensifit.Problem, sse: float) -> float:
    """With noise level 1."""
    return (sse + problem.n_measurements * math.log(2 * math.pi)) / 2


def seeds(
    name: str, path: Path, goal: float, options: argparse.Namespace, **settings: object
) -> None:
    """Searches with each seed, and prints the work until the SSE first was below `goal`."""
    problem = sensifit.load(path)
    print_header(
        f"{name}, seed",
        "SSE",
        "Largest error of a parameter (%)",
        f"Values until {goal}",
        "Gradients",
        "Seconds in all",
    )
    for seed in range(options.seeds):
        began = time.perf_counter()
        fit = sensifit.fit(
            problem, method="scatter_search", seed=seed, workers=options.workers, **settings
        )
        seconds = time.perf_counter() - began
        curve = fit.convergence
        reached = curve[curve["value"] < value_at(problem, goal)]
        counts = [
            int(reached[n].iloc[0]) if len(reached) else "-" for n in ("n_values", "n_gradients")
        ]
        error = np.abs(fit.parameters / problem.to_linear(problem.nominal) - 1).max()
        print_row(
            seed,
            f"{problem.chi2(fit.x):.6g}",
            100 * error if name == "three-step" else "",
            *counts,
            seconds,
        )


def main() -> None:
    classics = ("alpha-pinene", "hiv", "three-step")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=classics)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--no-proximal", action="store_true", help="the paper's search alone")
    options = parser.parse_args()
    if options.no_proximal:
        Search._launches_from_best = lambda self: []
    print(hardware())
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        if "alpha-pinene" in options.problems:
            path = classic.alpha_pinene_hard(folder / "pinene")
            seeds("alpha-pinene", path, 19.8722, options, starts=[[0.5] * 5])
        if "hiv" in options.problems:
            seeds(
                "HIV proteinase",
                classic.hiv_proteinase(folder / "hiv"),
                0.0211,
                options,
                max_evaluations=1500,
            )
        if "three-step" in options.problems:
            path = write_example("three-step", folder / "steps")
            seeds(
                "three-step",
                path,
                1e-6,
                options,
                max_seconds=58,
                target=value_at(sensifit.load(path), 1e-6),
            )


if __name__ == "__main__":
    main()
