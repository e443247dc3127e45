"""sensifit beside AMICI, pyPESTO and fides, taking turns on one core. docs/performance.md explains
the columns, and `--write-docs` puts the tables and the plot there."""

import contextlib
import io
import os
import re
from typing import NamedTuple

import matplotlib as mpl
from matplotlib.figure import Figure

from common import ROOT, THE_13, cell, geometric_mean, hardware, parser, print_header, print_row
from comparisons import Comparison, Evaluations, Fits, cold_imports, evaluations, fits
from peer import Peer

PAGE = ROOT / "docs" / "performance.md"
PLOT = PAGE.with_name("against-amici.svg")
MARK = "<!-- against_amici.py -->"
TITLES = {
    "matrix": "Gradient and matrix",
    "matched": "The same, at no larger error",
    "gradient": "Gradient",
    "value": "Value",
    "import": "Cold import",
    "success": "Time per success",
}


class Row(NamedTuple):
    name: str
    evaluations: Evaluations
    fits: Fits | None
    comparisons: dict[str, Comparison]


def compare(name: str, peer: Peer, budget: float, fit_seconds: float, *, cold: bool) -> Row:
    imports = cold_imports(name, peer, cold=cold)
    evaluated = evaluations(name, peer, budget)
    fitted = fits(name, peer, fit_seconds, evaluated.comparisons["matrix"])
    comparisons = {"import": imports, "success": fitted.comparison if fitted else Comparison()}
    return Row(name, evaluated, fitted, evaluated.comparisons | comparisons)


def mean_ratio(rows: list[Row], key: str) -> float:
    return geometric_mean(row.comparisons[key].ratio for row in rows)


def print_tables(rows: list[Row]) -> None:
    def print_comparisons(units: dict[str, str]) -> None:
        print_header("Problem", *(f"{TITLES[key]} ({unit})" for key, unit in units.items()))
        for row in rows:
            print_row(row.name, *(row.comparisons[key].text(unit) for key, unit in units.items()))
        print_row("Geometric mean", *(f"**{cell(mean_ratio(rows, key))}**" for key in units))

    print_comparisons(
        dict.fromkeys(("matrix", "matched", "gradient", "value"), "ms") | {"import": "s"}
    )
    print_header("Gradient error", "AMICI", "Ours", "Ours, tightened", "to rtol, atol")
    for name, evaluated, _, _ in rows:
        errors = (f"{error:.1e}" for error in evaluated.errors)
        print_row(name, *errors, ", ".join(f"{one:.0e}" for one in evaluated.matched_tolerances))
    print_header("Fits", "Peer: successes / starts", "Ours", f"{TITLES['success']} (s)")
    for name, _, fitted, comparisons in rows:
        if fitted:
            counts = (" / ".join(map(str, side)) for side in (fitted.theirs, fitted.ours))
            print_row(name, *counts, comparisons["success"].text("s"))
    print_row("Geometric mean", "", "", f"**{cell(mean_ratio(rows, 'success'))}**")


def plot(rows: list[Row]) -> Figure:
    figure = Figure(figsize=(8, 1.6 + 0.28 * len(rows)), layout="constrained")
    axes = figure.subplots()
    names = [*(row.name for row in rows), "Geometric mean"]
    for (key, title), marker in zip(TITLES.items(), "osD^vP", strict=True):
        ratios = [*(row.comparisons[key].ratio for row in rows), mean_ratio(rows, key)]
        axes.plot(ratios, names, marker, label=title, alpha=0.8)
    axes.axvline(1, color="black", linewidth=1)
    axes.set(xscale="log", xlabel="Times faster than AMICI, pyPESTO and fides")
    axes.set_xticks([1, 3, 10, 30, 100], ["1", "3", "10", "30", "100"])
    axes.invert_yaxis()
    axes.grid(alpha=0.3)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure


def write_docs(tables: str, figure: Figure) -> None:
    before, _, after = re.split(MARK, PAGE.read_text())
    PAGE.write_text(f"{before}{MARK}\n\n{tables}\n{MARK}{after}")
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "sensifit"}):
        figure.savefig(PLOT, metadata={"Date": None})


def main() -> None:
    arguments = parser(__doc__, THE_13)
    arguments.add_argument("--budget", type=float, default=1.0, help="seconds for each timing")
    arguments.add_argument("--fit-seconds", type=float, default=200, help="for each of their fits")
    arguments.add_argument("--warm", action="store_true", help="reuse the compiled models")
    arguments.add_argument("--write-docs", action="store_true")
    options = arguments.parse_args()
    rows = []
    # Ctrl-C reports the problems that are finished.
    with Peer() as peer, contextlib.suppress(KeyboardInterrupt):
        versions = peer.call("versions")
        peer.share_core(min(os.sched_getaffinity(0)))
        for name in options.problems:
            row = compare(name, peer, options.budget, options.fit_seconds, cold=not options.warm)
            rows.append(row)
            print(
                name,
                {key: cell(comparison.ratio) for key, comparison in row.comparisons.items()},
                flush=True,
            )
    with contextlib.redirect_stdout(io.StringIO()) as tables:
        print(f"{hardware()}; {versions}.")
        print_tables(rows)
    print(tables.getvalue())
    if options.write_docs:
        write_docs(tables.getvalue(), plot(rows))


if __name__ == "__main__":
    main()
