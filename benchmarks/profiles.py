"""All profiles of published problems: the hybrid method beside re-optimisation, and beside pyPESTO.

Times are CPU seconds on one core. Each end is checked by fits with that parameter fixed.
"""

import time
import warnings
from typing import Any

import numpy as np

import sensifit
from common import hardware, parser, print_header, print_row, problem_yaml
from peer import Peer
from sensifit.objective import FreeParameters, Restricted
from sensifit.optimize import TrustRegion
from sensifit.uncertainty.profiles.methods import METHODS, ByOptimization
from sensifit.uncertainty.profiles.node import Node
from sensifit.uncertainty.profiles.profile import ProfileWarning
from sensifit.uncertainty.profiles.surface import Surface

#: The first is the default. Stapor et al. have no restarts, so the last two compare their methods.
SETTINGS: dict[str, dict[str, Any]] = {
    "hybrid": {},
    "optimization": {"method": "optimization"},
    "hybrid, no restarts": {"restarts": 0},
    "Stapor's baseline": {"method": "baseline", "restarts": 0},
}
#: On the estimation scale.
SAME_END, SCATTER = 5e-3, 0.3


class Baseline(ByOptimization):
    """The best optimisation-based method of Stapor et al. (2018): a first-order proposal from the
    last two points, and then the trust-region reflective method with exact Hessians."""

    def __init__(self, surface: Surface) -> None:
        self._surface, self._path = surface, list[np.ndarray]()

    def advance(self, last: Node, target: float) -> Node | None:
        surface, k, x = self._surface, self._surface.k, last.x.copy()
        if len(self._path) > 1:
            secant = self._path[-1] - self._path[-2]
            x = surface.box.clip(x + secant * (target - x[k]) / secant[k])
        x[k] = target
        others = FreeParameters(np.arange(len(x)) != k, x)
        tolerance = 1e-4 / (1 + abs(last.value))  # as for our own re-optimisation
        solver = TrustRegion(hessian="exact", value_tolerance=tolerance, coarse_first=False)
        found = solver.minimize(Restricted(surface.problem, others), others.columns(x))
        return surface.evaluate(others.completed(found.x))

    def accept(self, node: Node, *, jumped: bool) -> None:
        self._path = [node.x] if jumped else [*self._path, node.x]


METHODS["baseline"] = Baseline


def timed(
    problem: sensifit.Problem, x: np.ndarray, options: dict[str, Any]
) -> tuple[sensifit.ProfileResult, float]:
    fit = sensifit.fit(problem, starts=[x], workers=1)
    began = time.process_time()
    profiles = sensifit.profile(fit, workers=1, **options)
    return profiles, time.process_time() - began


def ends(problem: sensifit.Problem, profiles: sensifit.ProfileResult) -> np.ndarray:
    """[side, parameter], on the estimation scale."""
    linear = profiles.sides["end"].to_numpy().reshape(-1, 2).T
    return np.array([problem.from_linear(side) for side in linear])


def largest_drop(problem: sensifit.Problem, profiles: sensifit.ProfileResult) -> float:
    """Below the threshold, by fits from each end, from the optimum and from near the end."""
    random, drops = np.random.default_rng(0), [0.0]
    for (name, side), reason in profiles.sides["reason"].items():
        if reason != "threshold":
            continue
        k = problem.parameter_ids.index(name)
        end = problem.from_linear(profiles.path(name).to_numpy()[0 if side == "lower" else -1])
        for start in (end, profiles.x, *random.normal(end, SCATTER, (2, len(end)))):
            x = np.clip(start, problem.lower, problem.upper)
            x[k] = end[k]
            others = FreeParameters(np.arange(len(x)) != k, x)
            solver = TrustRegion(coarse_first=False)
            found = solver.minimize(Restricted(problem, others), others.columns(x))
            drops.append(profiles.threshold - found.value)
    return max(drops)


def peer_seconds(name: str, x: np.ndarray) -> float:
    with Peer() as peer:
        peer.call("load", path=str(problem_yaml(name)), cold=False)
        peer.call("set_tolerances", rtol=1e-8, atol=1e-12)
        return peer.call("profile", x=x.tolist())


def main() -> None:
    arguments = parser(__doc__, ("Boehm", "Bruno", "Fiedler", "Zheng", "Crauste"))
    arguments.add_argument("--peer", nargs="*", default=["Boehm", "Bruno"], help="for pyPESTO")
    options = arguments.parse_args()
    warnings.simplefilter("ignore", ProfileWarning)
    print(hardware())
    print_header(
        "Problem",
        *(f"{title} (s)" for title in SETTINGS),
        "pyPESTO (s)",
        "Sides: threshold / bound / failure",
        "Ends that differ",
        "Largest drop",
    )
    for name in options.problems:
        problem = sensifit.load(problem_yaml(name))
        x = np.clip(problem.nominal, problem.lower, problem.upper)
        problem.hessian(x)  # compiles
        first = timed(problem, x, {})
        if first[0].found_better_optimum:
            x = first[0].x
            first = timed(problem, x, {})
        runs = [first, *(timed(problem, x, one) for one in list(SETTINGS.values())[1:])]
        (hybrid, *others), seconds = zip(*runs, strict=True)
        reasons = hybrid.sides["reason"].tolist()
        gaps = [np.abs(ends(problem, other) - ends(problem, hybrid)) for other in others]
        print_row(
            name,
            *seconds,
            peer_seconds(name, x) if name in options.peer else "-",
            " / ".join(str(reasons.count(one)) for one in ("threshold", "bound", "failure")),
            " / ".join(str((gap > SAME_END).sum()) for gap in gaps),
            largest_drop(problem, hybrid),
        )


if __name__ == "__main__":
    main()
