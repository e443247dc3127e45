"""Multiple shooting on the two problems of Peifer and Timmer (2007)."""

import argparse
import tempfile
from pathlib import Path

import sensifit
from classic import stat5
from common import hardware, print_header, print_row
from sensifit.examples import write_example


def calcium(folder: Path, n_starts: int, workers: int | None, seconds_per_start: float) -> None:
    problem = sensifit.load(write_example("calcium", folder))
    # The optimum next to the true parameters is taken for the global one, unless a start beats it.
    optimum = sensifit.fit(problem, starts=[problem.nominal]).value
    shared = {
        "n_starts": n_starts,
        "seed": 0,
        "workers": workers,
        "max_seconds_per_start": seconds_per_start,
    }
    fits = {
        "Multiple shooting": sensifit.fit(
            problem, method="multiple_shooting", n_intervals=17, **shared
        ),
        "Single shooting": sensifit.fit(problem, optimizer="trust_region", **shared),
    }
    optimum = min(optimum, *(fit.value for fit in fits.values()))
    print_header(
        f"Calcium, {n_starts} starts",
        "Global optimum (%)",
        "Converged (%)",
        "Out of time (%)",
        "CPU s per start",
    )
    for name, fit in fits.items():
        starts = fit.starts
        shares = (
            starts["value"] < optimum + 0.05,
            starts["status"].str.startswith("converged"),
            starts["status"] == "max_seconds",
        )
        print_row(
            name,
            *(100 * float(share.mean()) for share in shares),
            float(starts["cpu_seconds"].mean()),
        )


def stat5_fit(folder: Path) -> None:
    problem = sensifit.load(stat5(folder))
    fit = sensifit.fit(problem, method="multiple_shooting", n_starts=10, seed=0, workers=1)
    errors = sensifit.identifiability(fit).standard_errors
    print(f"\nSTAT5: chi-square {problem.chi2(fit.x):.3f}, from {fit.times_found()} of 10 starts")
    print_header("Parameter", "Estimate", "Standard error")
    for name, value in fit.parameters.items():
        print_row(name, f"{value:.4g}", f"{errors[name]:.2g}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--starts", type=int, default=250, help="for the calcium problem")
    parser.add_argument("--seconds-per-start", type=float, default=10)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    print(hardware())
    with tempfile.TemporaryDirectory() as folder:
        stat5_fit(Path(folder, "stat5"))
        calcium(Path(folder, "calcium"), options.starts, options.workers, options.seconds_per_start)


if __name__ == "__main__":
    main()
