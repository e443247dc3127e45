"""The objective as a function of the outer parameters, with the inner ones at their best.

With o for the outer parameters and i for the inner ones that no bound holds, and K = H_ii^-1 H_io,

    gradient = g_o - K^T g_i        matrix = H_oo - H_oi K

Only the integration's error keeps g_i from vanishing. One simulation gives the inner parameters and
the value; a second one, there, gives the derivatives.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.engine.request import Method
from sensifit.errors import SimulationError
from sensifit.fitting.hierarchical.elimination import Elimination
from sensifit.optimize.objective import MatrixOnly
from sensifit.problem import Evaluation, Problem

# Added to the unit diagonal of H_ii, which is singular where a scale and an offset act alike.
_RIDGE = 1e-10


class _Solved(NamedTuple):
    outer: bytes
    x: FloatArray
    value: float


class Reduced(MatrixOnly):
    """An objective for one local run: it keeps the last solution, so threads cannot share it."""

    value_comes_first = True

    def __init__(self, problem: Problem, elimination: Elimination) -> None:
        self._problem, self._elimination = problem, elimination
        self._inner, self._outer = elimination.inner, elimination.outer
        self.lower, self.upper = elimination.lower[self._outer], elimination.upper[self._outer]
        self.is_least_squares = problem.is_least_squares
        self._last: _Solved | None = None

    def completed(self, x: FloatArray) -> FloatArray:
        """With the best inner parameters, or with any if the model cannot be integrated."""
        return self._solved(x).x

    def value(self, x: FloatArray) -> float:
        return self._solved(x).value

    def evaluate(self, x: FloatArray, hessian: str | None = None) -> Evaluation:
        whole = self.completed(x)
        found = self._problem.evaluate(whole, hessian)
        if found.hessian is None:
            return replace(found, gradient=found.gradient[self._outer])
        free, rows = self._elimination.free(whole), found.hessian[self._outer]
        coupling = rows[:, free].T
        response = _solution(found.hessian[free][:, free], coupling)
        matrix = rows[:, self._outer] - coupling.T @ response
        gradient = found.gradient[self._outer] - found.gradient[free] @ response
        return Evaluation(found.value, gradient, (matrix + matrix.T) / 2, found.failure)

    def _solved(self, x: FloatArray) -> _Solved:
        if self._last is None or self._last.outer != x.tobytes():
            self._last = self._solve(x)
        return self._last

    def _solve(self, x: FloatArray) -> _Solved:
        objective, elimination = self._problem.objective, self._elimination
        whole = np.ones(len(elimination.lower))
        whole[self._outer] = x
        trial = elimination.closed_forms.at_trial_values(objective.scales.to_linear(whole))
        try:
            output = objective.compiled.run(
                Method.VALUE, trial, trial, objective.settings, predict=True
            )
            theta, value = elimination.closed_forms.solve(trial, output.predictions)
            if prior := objective.prior_terms(theta):
                value += float(prior.values.sum())
        except SimulationError:
            value = math.inf
        if math.isfinite(value):
            whole[self._inner] = objective.scales.from_linear(theta)[self._inner]
        whole = np.minimum(np.maximum(whole, elimination.lower), elimination.upper)
        return _Solved(x.tobytes(), whole, value if math.isfinite(value) else math.inf)


def _solution(matrix: FloatArray, right_sides: FloatArray) -> FloatArray:
    sizes = np.sqrt(np.abs(matrix.diagonal()))[:, None]
    sizes[sizes == 0] = 1
    balanced = matrix / (sizes * sizes.T) + _RIDGE * np.eye(len(matrix))
    return np.linalg.solve(balanced, right_sides / sizes) / sizes
