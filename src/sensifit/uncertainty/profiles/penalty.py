"""A fit's constraints as a steep quadratic penalty, so that profiles keep to them.

A constraint c with gradient a gets the weight w in w c^2 / 2. With S the covariance that the fit
would have without constraints, v = a S a is the variance of c, and m = a S g / v estimates its
multiplier from the gradient g. The penalty lets the objective fall by about m^2 / 2w below the
constrained optimum, and lets a profile pass the constraint by about 2 / sqrt(w). The weight makes
the first negligible, and the second a small share of sqrt(v).
"""

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.objective import Penalised
from sensifit.objective.constraints import ConstraintPenalty, Constraints
from sensifit.problem import Problem

# The least w v, and the most m^2 / 2w.
_STIFFNESS, _GREATEST_FALL = 1e6, 1e-4


def constrained(
    problem: Problem, constraints: Constraints, optimum: FloatArray, units: FloatArray
) -> Penalised:
    """A parameter that the data leave open is taken to vary by its entry of `units`."""
    information = problem.hessian(optimum, "fisher") * units * units[:, None]
    normals = constraints.linearise(optimum)[1] * units
    responses = np.linalg.solve(information + np.eye(len(units)), normals.T).T
    variances = (responses * normals).sum(axis=1)
    variances[~(variances > 0)] = 1
    multipliers = responses @ (problem.gradient(optimum) * units) / variances
    weights = np.fmax(_STIFFNESS / variances, multipliers**2 / (2 * _GREATEST_FALL))
    return Penalised(problem, ConstraintPenalty(constraints, weights))
