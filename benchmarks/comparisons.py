"""The single comparisons with the peer."""

import itertools
import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

import sensifit
from common import LARGE, cell, fastest, problem_yaml, reference
from loading import cold_load
from peer import Peer

TOLERANCES = {"rtol": 1e-8, "atol": 1e-8}
# Our tolerances are halved until our error is no larger than AMICI's. If it is already, they are
# doubled for as long as it stays so.
MOST_HALVINGS = MOST_DOUBLINGS = 8


class Comparison(NamedTuple):
    """Seconds."""

    theirs: float = math.nan
    ours: float = math.nan

    @property
    def ratio(self) -> float:
        return self.theirs / self.ours

    def text(self, unit: str) -> str:
        theirs, ours = (cell({"s": 1, "ms": 1000}[unit] * seconds) for seconds in self)
        return f"{theirs} / {ours} = **{cell(self.ratio)}**" if self.ratio >= 0 else "-"


class Evaluations(NamedTuple):
    comparisons: dict[str, Comparison]
    #: AMICI's, ours, and ours at `matched_tolerance`, which is both rtol and atol.
    errors: tuple[float, float, float]
    matched_tolerance: float


def cold_imports(name: str, peer: Peer) -> Comparison:
    path = problem_yaml(name)
    return Comparison(peer.call("load", path=str(path), cold=True), cold_load(path).seconds)


def evaluations(name: str, peer: Peer, budget: float) -> Evaluations:
    peer.call("load", path=str(problem_yaml(name)), cold=False)
    peer.call("set_tolerances", **TOLERANCES)
    expected = reference(name)["perturbed"]
    x, exact = np.array(expected["x"]), np.array(expected["gradient"])
    problem = sensifit.load(problem_yaml(name), priors=False, **TOLERANCES)

    def theirs(method: str) -> dict[str, Any]:
        return peer.call("evaluate", x=x.tolist(), method=method, budget=budget)

    def ours(call: Any, **options: str) -> float:
        return fastest(partial(call, x, **options), budget)

    def error(gradient: Any) -> float:
        return float(np.linalg.norm(gradient - exact) / np.linalg.norm(exact))

    def at(tolerance: float) -> "sensifit.Problem":
        return problem.with_tolerances(rtol=tolerance, atol=tolerance)

    # AMICI's forward sensitivities would take many minutes on the large problems, and its adjoint
    # is the slower method on most others.
    is_large = name in LARGE
    comparisons = {"value": Comparison(theirs("value")["seconds"], ours(problem.value))}
    results = [theirs(one) for one in (["adjoint"] if is_large else ["forward", "adjoint"])]
    comparisons["gradient"] = Comparison(min(r["seconds"] for r in results), ours(problem.gradient))

    @cache
    def our_error(tolerance: float) -> float:
        return error(at(tolerance).gradient(x, "auto" if is_large else "forward"))

    their_error, their_seconds = error(results[0]["gradient"]), results[0]["seconds"]
    tolerance = _matched(lambda one: our_error(one) <= their_error)
    if is_large:
        comparisons["matrix"] = Comparison()
        comparisons["matched"] = Comparison(their_seconds, ours(at(tolerance).gradient))
    else:
        for key, one in {"matrix": problem, "matched": at(tolerance)}.items():
            comparisons[key] = Comparison(their_seconds, ours(one.evaluate, hessian="gauss_newton"))
    errors = (their_error, our_error(TOLERANCES["rtol"]), our_error(tolerance))
    return Evaluations(comparisons, errors, tolerance)


def _matched(is_accurate: Callable[[float], bool]) -> float:
    tolerance = TOLERANCES["rtol"]
    if is_accurate(tolerance):
        looser = (tolerance * 2**k for k in range(1, MOST_DOUBLINGS + 1))
        return max([tolerance, *itertools.takewhile(is_accurate, looser)])
    tighter = [tolerance / 2**k for k in range(1, MOST_HALVINGS + 1)]
    return next(filter(is_accurate, tighter), tighter[-1])
