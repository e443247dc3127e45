"""A problem's inner parameters, which are solved for, and its outer ones, which are searched.

The reduced objective is a function of the outer parameters o, with the inner ones at their best.
With i for the inner parameters that no bound holds, and K = H_ii^-1 H_io,

    gradient = g_o - K^T g_i        matrix = H_oo - H_oi K

Only the integration's error keeps g_i from vanishing. One simulation gives the inner parameters and
the value; a second one, there, gives the derivatives.

A local run has two stages: first over the outer parameters alone, then over all.
The reduced objective bends sharply wherever an inner parameter meets a bound, and a trust region
crawls or stops there. So the first stage only leads the way, and the second decides the result.
"""

import math
import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sensifit.arrays import FloatArray, IntArray
from sensifit.errors import SimulationError
from sensifit.fitting.default_scheme import default_scheme
from sensifit.fitting.hierarchical.closed_forms import ClosedForms
from sensifit.fitting.hierarchical.detection import NONE, detect
from sensifit.matrices import ArrowMatrix, dense
from sensifit.objective import StructuredEvaluation, StructuredObjective
from sensifit.optimize import TrustRegion
from sensifit.optimize.solver import BaseSolver, LocalResult, Status, joined
from sensifit.problem import Problem

# A value on a bound may come back from a change of scale this far inside it.
_ROUNDING = 1e-13
# Added to the unit diagonal of H_ii, which is singular where a scale and an offset act alike.
_RIDGE = 1e-10


class InnerProblem:
    def __init__(self, problem: Problem) -> None:
        structure = detect(problem)
        self.inner = structure.inner
        self.outer = np.setdiff1d(np.arange(problem.lower.size), self.inner)
        self.closed_forms = ClosedForms(problem, structure)
        has_both = (structure.scale != NONE) & (structure.sigma != NONE)
        #: Whether a logarithmic observable has an inner scale and sigma. On such problems the
        #: first stage raised the successes per second in the measurements of docs/performance.md.
        self.pays = bool((has_both & (problem.likelihood.log_bases > 0)).any())
        #: The bounds of all parameters, on the estimation scale.
        self.lower, self.upper = problem.lower, problem.upper
        ends = problem.from_linear(self.closed_forms.ends)[:, self.inner]
        self.lower[self.inner], self.upper[self.inner] = ends
        sizes = np.where(np.isfinite(ends), np.abs(ends), 0)
        margins = _ROUNDING * (sizes + problem.points.scales.is_log[self.inner])
        self._inside = ends + margins * [[1], [-1]]

    def free(self, x: FloatArray) -> IntArray:
        """The inner parameters that no bound holds."""
        inner = x[self.inner]
        return self.inner[(self._inside[0] < inner) & (inner < self._inside[1])]


class _Solved(NamedTuple):
    outer: bytes
    x: FloatArray
    value: float


class Reduced(StructuredObjective):
    """An objective for one local run: it keeps the last solution, so threads cannot share it."""

    value_comes_first = True

    def __init__(self, problem: Problem, inner_problem: InnerProblem) -> None:
        self._problem, self._inner_problem = problem, inner_problem
        self._inner, self._outer = inner_problem.inner, inner_problem.outer
        self.lower, self.upper = inner_problem.lower[self._outer], inner_problem.upper[self._outer]
        self.may_have_kinks = problem.may_have_kinks
        self._last: _Solved | None = None

    def completed(self, x: FloatArray) -> FloatArray:
        """All parameters, with the best inner ones, or any if the model cannot be integrated."""
        return self._solved(x).x

    def typical_sizes(self, x: FloatArray) -> FloatArray:
        return self._problem.typical_sizes(self.completed(x))[self._outer]

    def value(self, x: FloatArray) -> float:
        return self._solved(x).value

    def evaluate_structured(
        self, x: FloatArray, hessian: str | None = None
    ) -> StructuredEvaluation:
        whole = self.completed(x)
        found = self._problem.evaluate_structured(whole, hessian)
        if found.hessian is None:
            return found._replace(gradient=found.gradient[self._outer])
        free = self._inner_problem.free(whole)
        if isinstance(found.hessian, ArrowMatrix) and hessian == "fisher":
            reduced, gradient = found.hessian.schur_complement(
                self._outer, free, found.gradient, _RIDGE
            )
            return StructuredEvaluation(found.value, gradient, reduced)
        full = dense(found.hessian)
        rows = full[self._outer]
        coupling = rows[:, free].T
        response = _solution(full[free][:, free], coupling)
        matrix = rows[:, self._outer] - coupling.T @ response
        gradient = found.gradient[self._outer] - found.gradient[free] @ response
        return StructuredEvaluation(found.value, gradient, (matrix + matrix.T) / 2, found.failure)

    def _solved(self, x: FloatArray) -> _Solved:
        if self._last is None or self._last.outer != x.tobytes():
            self._last = self._solve(x)
        return self._last

    def _solve(self, x: FloatArray) -> _Solved:
        problem, inner_problem = self._problem, self._inner_problem
        whole = np.ones(len(inner_problem.lower))
        whole[self._outer] = x
        trial = inner_problem.closed_forms.at_trial_values(problem.points.scales.to_linear(whole))
        try:
            theta, value = inner_problem.closed_forms.solve(
                trial, problem.simulator.predictions(trial)
            )
            if prior := problem.priors.finite_terms(theta):
                value += float(prior.values.sum())
        except SimulationError:
            value = math.inf
        if math.isfinite(value):
            whole[self._inner] = problem.points.scales.from_linear(theta)[self._inner]
        whole = np.minimum(np.maximum(whole, inner_problem.lower), inner_problem.upper)
        return _Solved(x.tobytes(), whole, value if math.isfinite(value) else math.inf)


def _solution(matrix: FloatArray, right_sides: FloatArray) -> FloatArray:
    sizes = np.sqrt(np.abs(matrix.diagonal()))[:, None]
    sizes[sizes == 0] = 1
    balanced = matrix / (sizes * sizes.T) + _RIDGE * np.eye(len(matrix))
    return np.linalg.solve(balanced, right_sides / sizes) / sizes


_FIRST_STAGE = TrustRegion(value_tolerance=1e-4, max_iterations=100)


def minimize_in_stages(
    problem: Problem,
    inner_problem: InnerProblem,
    solver: BaseSolver,
    x0: FloatArray,
    max_seconds: float,
) -> LocalResult:
    deadline = time.monotonic() + max_seconds
    leader, stand_in = replace(_FIRST_STAGE, hessian=default_scheme(problem)), problem
    if effort := solver.effort:
        limit = min(leader.max_iterations, effort.max_iterations // 2)
        leader = replace(leader, max_iterations=limit, trace=effort.trace)
        stand_in = (effort.coarse_first and problem.coarser) or problem
    first = first_stage(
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


def first_stage(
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
