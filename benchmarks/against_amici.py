"""Evaluations and cold imports beside AMICI's, taken in turn on the same core.

Both sides use rtol = atol = 1e-8 at the perturbed reference point, without priors. Our time is the
whole Python call; AMICI's is its own C++ time. For the gradient alone each side uses its faster
method. Errors are relative to the norm of the reference gradient, which is AMICI's at tight
tolerances. Equal tolerances do not give equal errors, so a last column repeats the first with our
rtol = 1e-9 and atol = 1e-12.
"""

import math
import os
from functools import partial
from typing import Any

import numpy as np

import sensifit
from common import (
    THE_13,
    cell,
    fastest,
    geometric_mean,
    hardware,
    parser,
    print_header,
    print_row,
    problem_yaml,
    reference,
)
from loading import cold_load
from peer import Peer

TOLERANCE = 1e-8
# AMICI's forward sensitivities would take many minutes on a model with more states.
MOST_STATES_FOR_FORWARD = 200


def compare(name: str, peer: Peer, budget: float, cold: bool) -> dict[str, Any]:
    """By quantity, AMICI's figure and ours."""
    path, expected = problem_yaml(name), reference(name)["perturbed"]
    x = expected["x"]
    import_seconds = peer.call("load", path=str(path), cold=cold)
    peer.call("set_tolerances", rtol=TOLERANCE, atol=TOLERANCE)
    problem = sensifit.load(path, rtol=TOLERANCE, atol=TOLERANCE, priors=False)

    def theirs(method: str) -> dict[str, Any]:
        return peer.call("evaluate", x=x, method=method, budget=budget)

    def ours(call: Any, **options: str) -> float:
        return fastest(partial(call, np.array(x), **options), budget)

    def error(gradient: Any) -> float:
        exact = np.array(expected["gradient"])
        return float(np.linalg.norm(gradient - exact) / np.linalg.norm(exact))

    row = {"value": (theirs("value")["seconds"], ours(problem.value))}
    best = theirs("adjoint")
    tighter = problem.with_tolerances(rtol=1e-9, atol=1e-12)
    row["matrix"] = row["tighter"] = (math.nan, math.nan)
    if len(problem.study.model.states) <= MOST_STATES_FOR_FORWARD:
        forward = theirs("forward")
        row["matrix"] = (forward["seconds"], ours(problem.evaluate, hessian="gauss_newton"))
        row["tighter"] = (forward["seconds"], ours(tighter.evaluate, hessian="gauss_newton"))
        best = min(best, forward, key=lambda result: result["seconds"])
    row["gradient"] = (best["seconds"], ours(problem.gradient))
    row["import"] = (import_seconds, cold_load(path).seconds) if cold else (math.nan, math.nan)
    row["error"] = (
        error(np.array(best["gradient"])),
        *(error(one.gradient(x)) for one in (problem, tighter)),
    )
    return row


def main() -> None:
    arguments = parser(__doc__, THE_13)
    arguments.add_argument("--budget", type=float, default=1.0, help="seconds for each timing")
    arguments.add_argument("--cold", action="store_true", help="compile anew, and time that")
    options = arguments.parse_args()
    timed = {"matrix": "Gradient and matrix", "gradient": "Gradient", "value": "Value"}
    timed |= {"tighter": "Gradient and matrix, ours tighter"}
    timed |= {"import": "Cold import"} if options.cold else {}
    ratios: dict[str, list[float]] = {key: [] for key in timed}
    with Peer() as peer:
        print(f"{hardware()}; {peer.call('versions')}")
        peer.share_core(min(os.sched_getaffinity(0)))
        print("Each cell: AMICI / sensifit in ms (cold import in s), and their ratio.")
        print_header("Problem", *timed.values(), "Gradient error: AMICI / ours / ours tighter")
        for name in options.problems:
            row = compare(name, peer, options.budget, options.cold)
            cells = []
            for key in timed:
                theirs, ours = (seconds * (1 if key == "import" else 1000) for seconds in row[key])
                ratios[key].append(theirs / ours)
                cells.append(f"{cell(theirs)} / {cell(ours)} = **{cell(theirs / ours)}**")
            print_row(name, *cells, " / ".join(map(cell, row["error"])))
    print_row("Geometric mean", *(f"**{cell(geometric_mean(r))}**" for r in ratios.values()), "")


if __name__ == "__main__":
    main()
