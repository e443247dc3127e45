"""sensifit beside AMICI, taking turns on one core. docs/performance.md explains
the columns, and `--write-docs` puts the tables and the plot there."""

import contextlib
import io
import os
import re

import matplotlib as mpl
from matplotlib.figure import Figure

from common import (
    LARGE,
    ROOT,
    THE_13,
    cell,
    count_processor_time,
    geometric_mean,
    hardware,
    parser,
    print_header,
    print_row,
)
from comparisons import Evaluations, cold_imports, evaluations
from peer import Peer

PAGE = ROOT / "docs" / "performance.md"
PLOT = PAGE.with_name("against-amici.svg")
MARK = "<!-- against_amici.py -->"
TITLES = {
    "matrix": "Gradient and matrix",
    "matched": "The same, at no larger error",
    "gradient": "Gradient",
    "value": "Value",
}
LARGE_TITLES = {"gradient": "Gradient", "matched": TITLES["matched"], "value": "Value"}

Rows = dict[str, Evaluations]


def mean_ratio(rows: Rows, key: str) -> float:
    return geometric_mean(row.comparisons[key].ratio for row in rows.values())


def print_times(rows: Rows, titles: dict[str, str]) -> None:
    print_header("Problem", *(f"{title} (ms)" for title in titles.values()))
    for name, row in rows.items():
        print_row(name, *(row.comparisons[key].text("ms") for key in titles))
    print_row("Geometric mean", *(f"**{cell(mean_ratio(rows, key))}**" for key in titles))


def print_errors(rows: Rows) -> None:
    print_header("Gradient error", "AMICI", "Ours", "Ours, matched", "at the tolerance")
    for name, row in rows.items():
        print_row(name, *(f"{number:.1e}" for number in (*row.errors, row.matched_tolerance)))


def plot(rows: Rows) -> Figure:
    figure = Figure(figsize=(8, 1.6 + 0.28 * len(rows)), layout="constrained")
    axes = figure.subplots()
    names = [*rows, "Geometric mean"]
    for (key, title), marker in zip(TITLES.items(), "osD^", strict=True):
        ratios = [*(row.comparisons[key].ratio for row in rows.values()), mean_ratio(rows, key)]
        axes.plot(ratios, names, marker, label=title, alpha=0.8)
    axes.axvline(1, color="black", linewidth=1)
    axes.set(xscale="log", xlabel="Times faster than AMICI")
    axes.set_xticks([1, 3, 10, 30, 100], ["1", "3", "10", "30", "100"])
    axes.invert_yaxis()
    axes.grid(alpha=0.3)
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    return figure


def write_docs(tables: str, figure: Figure) -> None:
    before, _, after = re.split(MARK, PAGE.read_text())
    PAGE.write_text(f"{before}{MARK}\n\n{tables}\n{MARK}{after}")
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "sensifit"}):
        figure.savefig(PLOT, metadata={"Date": None})


def compare_imports(names: list[str], peer: Peer) -> None:
    print_header("Problem", "Cold import (s)")
    ratios = []
    for name in names:
        comparison = cold_imports(name, peer)
        ratios.append(comparison.ratio)
        print_row(name, comparison.text("s"))
    print_row("Geometric mean", f"**{cell(geometric_mean(ratios))}**")


def main() -> None:
    arguments = parser(__doc__, (*THE_13, *LARGE))
    arguments.add_argument("--budget", type=float, default=1.0, help="seconds for each timing")
    arguments.add_argument("--imports", action="store_true", help="compare cold imports instead")
    arguments.add_argument("--write-docs", action="store_true")
    options = arguments.parse_args()
    rows: Rows = {}
    # Ctrl-C reports the problems that are finished.
    with Peer() as peer, contextlib.suppress(KeyboardInterrupt):
        versions = peer.call("versions")
        peer.share_core(min(os.sched_getaffinity(0)))
        if options.imports:
            compare_imports(options.problems, peer)
            return
        count_processor_time()
        for name in options.problems:
            row = rows[name] = evaluations(name, peer, options.budget)
            print(name, {key: cell(one.ratio) for key, one in row.comparisons.items()}, flush=True)
    small = {name: row for name, row in rows.items() if name not in LARGE}
    large = {name: row for name, row in rows.items() if name in LARGE}
    with contextlib.redirect_stdout(io.StringIO()) as tables:
        print(f"{hardware()}; {versions}.")
        for some, titles in ((small, TITLES), (large, LARGE_TITLES)):
            if some:
                print_times(some, titles)
        print_errors(rows)
    print(tables.getvalue())
    if options.write_docs:
        write_docs(tables.getvalue(), plot(small))


if __name__ == "__main__":
    main()
