"""The single comparisons with the peer, on the problem that it has loaded."""

import math
import time
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import sensifit
from common import BEST_KNOWN, cell, fastest, load_as_published, problem_yaml, reference
from loading import cold_load
from peer import Peer
from sensifit.fitting.starts import from_priors
from sensifit.fitting.summary import SUCCESS

TOLERANCES = {"rtol": 1e-8, "atol": 1e-8}
# Pairs of rtol and atol, tried in turn until our error is no larger than AMICI's.
TIGHTER = ((1e-8, 1e-10), (1e-8, 1e-12), (3e-9, 1e-12), (1e-9, 1e-12), (1e-10, 1e-13))
# AMICI's forward sensitivities would take many minutes on a model with more states.
MOST_STATES_FOR_FORWARD = 200
# A fit is skipped if its budget would not give the peer this many gradients, or about one start.
FEWEST_GRADIENTS = 150
# Our side first gets this share of the time, and all of it if that gives too few successes.
OUR_SHARE = 1 / 6
ENOUGH_SUCCESSES = 10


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
    #: AMICI's, ours, and ours at `matched_tolerances`.
    errors: tuple[float, float, float]
    matched_tolerances: tuple[float, float]


class Count(NamedTuple):
    successes: int
    starts: int

    def cost(self, seconds: float) -> float:
        return seconds / self.successes if self.successes else math.inf


class Fits(NamedTuple):
    theirs: Count
    ours: Count
    comparison: Comparison


def cold_imports(name: str, peer: Peer, *, cold: bool) -> Comparison:
    """Has the peer load the problem in any case."""
    path = problem_yaml(name)
    theirs = peer.call("load", path=str(path), cold=cold)
    peer.call("set_tolerances", **TOLERANCES)
    return Comparison(theirs, cold_load(path).seconds) if cold else Comparison()


def evaluations(name: str, peer: Peer, budget: float) -> Evaluations:
    expected = reference(name)["perturbed"]
    x, exact = np.array(expected["x"]), np.array(expected["gradient"])
    problem = sensifit.load(problem_yaml(name), priors=False, **TOLERANCES)

    def theirs(method: str) -> dict[str, Any]:
        return peer.call("evaluate", x=x.tolist(), method=method, budget=budget)

    def ours(call: Any, **options: str) -> float:
        return fastest(partial(call, x, **options), budget)

    def error(gradient: Any) -> float:
        return float(np.linalg.norm(gradient - exact) / np.linalg.norm(exact))

    comparisons = {"value": Comparison(theirs("value")["seconds"], ours(problem.value))}
    has_matrix = len(problem.estimation.model.states) <= MOST_STATES_FOR_FORWARD
    method = "forward" if has_matrix else "adjoint"
    results = {one: theirs(one) for one in dict.fromkeys(["adjoint", method])}
    comparisons["gradient"] = Comparison(
        min(r["seconds"] for r in results.values()), ours(problem.gradient)
    )

    their_error, our_errors = error(results[method]["gradient"]), []
    for rtol, atol in (tuple(TOLERANCES.values()), *TIGHTER):
        matched = problem.with_tolerances(rtol=rtol, atol=atol)
        our_errors.append(error(matched.gradient(x, method)))
        if our_errors[-1] <= their_error:
            break
    for key, one in {"matrix": problem, "matched": matched}.items():
        seconds = ours(one.evaluate, hessian="gauss_newton") if has_matrix else math.nan
        comparisons[key] = Comparison(results[method]["seconds"], seconds)
    return Evaluations(comparisons, (their_error, our_errors[0], our_errors[-1]), (rtol, atol))


def fits(name: str, peer: Peer, seconds: float, gradient: Comparison) -> Fits | None:
    """Both sides work through the same sequence of starts."""
    if not (math.isfinite(gradient.ratio) and seconds >= FEWEST_GRADIENTS * gradient.theirs):
        return None
    problem = sensifit.load(problem_yaml(name), priors=False, **TOLERANCES)
    starts = np.array(list(from_priors(problem, seed=0, n_starts=10**4)))
    theirs = peer.call("fit", starts=starts.tolist(), seconds=seconds)
    # The best known value does not apply if it includes priors.
    known = math.inf if load_as_published(name).priors else BEST_KNOWN[name]
    for share in (OUR_SHARE, 1):
        began = time.perf_counter()
        result = sensifit.fit(problem, starts=starts, workers=1, max_seconds=share * seconds)
        our_seconds = time.perf_counter() - began
        limit = min([known, result.value, *theirs["values"]]) + SUCCESS
        their_count, our_count = (
            Count(sum(value <= limit for value in values), len(values))
            for values in (theirs["values"], result.starts["value"])
        )
        if our_count.successes >= ENOUGH_SUCCESSES or not their_count.successes:
            break
    comparison = Comparison(their_count.cost(theirs["seconds"]), our_count.cost(our_seconds))
    return Fits(their_count, our_count, comparison if their_count.successes else Comparison())
