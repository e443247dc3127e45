"""A fit's constraints as a steep quadratic penalty, so that profiles keep to them.

A constraint c with gradient a gets the weight w in w c^2 / 2. With S the covariance that the fit
would have without constraints, v = a S a is the variance of c, and m = a S g / v estimates its
multiplier from the gradient g. The penalty lets the objective fall by about m^2 / 2w below the
constrained optimum, and lets a profile pass the constraint by about 2 / sqrt(w). The weight makes
the first negligible, and the second a small share of sqrt(v).
"""

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.objective.constraints import Constraints
from sensifit.optimize.objective import MatrixOnly
from sensifit.problem import Evaluation, Problem

# The least w v, and the most m^2 / 2w.
_STIFFNESS, _GREATEST_FALL = 1e6, 1e-4


class Penalised(MatrixOnly):
    def __init__(
        self, problem: Problem, constraints: Constraints, optimum: FloatArray, units: FloatArray
    ) -> None:
        """A parameter that the data leave open is taken to vary by its entry of `units`."""
        self._problem, self._constraints = problem, constraints
        self.lower, self.upper, self.scales = problem.lower, problem.upper, problem.scales
        self.is_least_squares = problem.is_least_squares
        information = problem.hessian(optimum, "fisher") * units * units[:, None]
        normals = constraints.linearise(optimum)[1] * units
        responses = np.linalg.solve(information + np.eye(len(units)), normals.T).T
        variances = (responses * normals).sum(axis=1)
        variances[~(variances > 0)] = 1
        multipliers = responses @ (problem.gradient(optimum) * units) / variances
        self._weights = np.fmax(_STIFFNESS / variances, multipliers**2 / (2 * _GREATEST_FALL))

    def value(self, x: FloatArray) -> float:
        weights, values, _ = self._in_force(x)
        return self._problem.value(x) + float(weights @ values**2) / 2

    def evaluate(self, x: FloatArray, hessian: str | None = None) -> Evaluation:
        """The matrix leaves out the constraints' own curvature."""
        found, (weights, values, normals) = self._problem.evaluate(x, hessian), self._in_force(x)
        if not (np.isfinite(values).all() and np.isfinite(normals).all()):
            failure = "A constraint is not a finite number there."
            return Evaluation(np.inf, np.full_like(x, np.nan), found.hessian, failure)
        return Evaluation(
            found.value + float(weights @ values**2) / 2,
            found.gradient + (weights * values) @ normals,
            None if found.hessian is None else found.hessian + (normals.T * weights) @ normals,
            found.failure,
        )

    def _in_force(self, x: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The weights, values and gradients of the equalities and the violated inequalities."""
        values, normals = self._constraints.linearise(x)
        rows = self._constraints.is_equality | ~(values > 0)
        return self._weights[rows], values[rows], normals[rows]


#: What a profile follows.
Profiled = Problem | Penalised
