"""A local run in two stages: first over the outer parameters alone, then over all.

The reduced objective bends sharply wherever an inner parameter meets a bound, and a trust region
crawls or stops there. So the first stage only leads the way, and the second decides the result.
"""

import time
from dataclasses import replace

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.fitting.hierarchical.inner_problem import InnerProblem, Reduced
from sensifit.optimize import TrustRegion
from sensifit.optimize.solver import BaseSolver, LocalResult, Status, joined
from sensifit.problem import Problem

_FIRST_STAGE = TrustRegion(value_tolerance=1e-4, max_iterations=100)


def minimize_in_stages(
    problem: Problem,
    inner_problem: InnerProblem,
    solver: BaseSolver,
    x0: FloatArray,
    max_seconds: float,
) -> LocalResult:
    deadline = time.monotonic() + max_seconds
    leader, stand_in = _FIRST_STAGE, problem
    if effort := solver.effort:
        limit = min(leader.max_iterations, effort.max_iterations // 2)
        leader = replace(leader, max_iterations=limit, trace=effort.trace)
        stand_in = (effort.coarse_first and problem.coarser) or problem
    first = _first_stage(
        leader, Reduced(stand_in, inner_problem), x0[inner_problem.outer], max_seconds
    )
    if effort:
        left = effort.max_iterations - first.n_iterations
        solver = solver.with_effort(effort._replace(max_iterations=left))
    # An integration's error can mislead, and a start at an optimum must not be lost to it.
    has_led = problem.value(first.x) < problem.value(x0)
    second = solver.minimize(
        problem, first.x if has_led else x0, max_seconds=max(deadline - time.monotonic(), 0)
    )
    return joined(replace(first, n_values=first.n_values + 2), second)


def _first_stage(
    solver: TrustRegion, reduced: Reduced, start: FloatArray, max_seconds: float
) -> LocalResult:
    """The run on the reduced objective, with its points completed by the inner parameters."""
    if not start.size:
        x = reduced.completed(start)
        return LocalResult(x, reduced.value(start), start, Status.GRADIENT, "", 0, 1, 0)
    found = solver.minimize(reduced, start, max_seconds=max_seconds)
    trace = found.trace and found.trace | {
        "x": np.array([reduced.completed(x) for x in found.trace["x"]])
    }
    return replace(found, x=reduced.completed(found.x), trace=trace)
