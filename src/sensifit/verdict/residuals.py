"""Statistical tests of a fit's residuals.

If the model is right, the normal scores of the data about the true curves are independent and
standard normal. Fitting absorbs a part of them: to first order the scores z about the fitted curves
have the covariance I - Q Q^T, with

    Q Q^T = J (J^T J + R)^-1 J^T

where J is the Jacobian in units of the noise. R holds the priors' information, and that of a normal
prior as wide as a large change of each parameter. Without the latter, a direction in which the
curves hardly move would count as a whole degree of freedom, and good fits of sloppy models would be
called bad. Parameters on a bound and active constraints absorb nothing.

- Chi-square is sum z^2, with the trace of the covariance as its degrees of freedom.
- The test for trends is that of Durbin and Watson (1950, Biometrika 37, 409-428). The correlation r
  of neighbours is a ratio z^T A z / z^T z, so its tail is the probability that z^T (A - r) z is
  positive. That is found by the saddlepoint formula (Lugannani and Rice 1980, Advances in Applied
  Probability 12, 475-490).
- The lack-of-fit F test holds the means of replicates against their scatter.

The last two do not depend on the noise level, so they also work where it is estimated.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special
from scipy.linalg import null_space
from scipy.optimize import brentq

from sensifit.arrays import FloatArray, IntArray
from sensifit.errors import SimulationError
from sensifit.noise.scores import normal_scores
from sensifit.objective.constraints import Constraints
from sensifit.problem import Problem
from sensifit.uncertainty.profiles.surface import box_of

Mask = NDArray[np.bool_]

# With fewer degrees of freedom than these, a test has nothing to go by.
_FEWEST_FOR_A_SUM, _FEWEST_FOR_A_TREND = 0.5, 3.5
# Beyond this many points the correlation is as good as normal, and eigenvalues are slow.
_MOST_FOR_EIGENVALUES = 400
# The most entries of a Jacobian that is worth its memory and its decomposition.
_MOST_SENSITIVITIES = 5_000_000
# Residuals below this share of an observable's data are the errors of rounding and integration.
_EXACT = 1e-4


class Statistic(NamedTuple):
    value: float
    #: The probability of one at least as large, if the model is right.
    chance: float
    degrees_of_freedom: float


@dataclass(frozen=True)
class Residuals:
    """Each array has an entry for each measurement. A test gives None if the rows are too few."""

    scores: FloatArray
    #: The Q of the covariance.
    absorbed: FloatArray
    #: False if Q is empty because the problem is too large.
    allows_for_fitting: bool
    #: Whether the noise level is given, and not estimated from the residuals themselves.
    has_known_noise: Mask
    #: Whether it is estimated and on no bound, so that at an optimum it matches the residuals.
    has_free_noise: Mask
    #: Whether its observable is fitted exactly.
    is_exact: Mask
    #: The number of its point, which it shares with its replicates. Neighbours differ by 1.
    point: IntArray

    @classmethod
    def at(
        cls, problem: Problem, x: FloatArray, on_bound: Mask, constraints: Sequence[str] = ()
    ) -> "Residuals":
        likelihood, table = problem.likelihood, problem.estimation.measurements
        is_large = len(table.value) * len(x) > _MOST_SENSITIVITIES
        predictions, absorbed, noise = (
            _without_sensitivities(problem, x)
            if is_large
            else _linearised(problem, x, on_bound, constraints)
        )
        y = likelihood.transform(predictions[0])
        scores = normal_scores(likelihood, y, predictions[1])
        if not np.isfinite(scores).all():
            raise SimulationError("Some residuals are not finite.")
        # A single row may hide that its noise is estimated, as one does whose observable is 0.
        kinds = np.unique([table.observable, table.overrides], axis=1, return_inverse=True)[1]
        is_estimated, is_free = (np.isin(kinds.ravel(), kinds.ravel()[rows]) for rows in noise)

        errors, sizes = np.zeros((2, len(problem.estimation.observables)))
        np.maximum.at(errors, table.observable, np.abs(predictions[0] - table.value))
        np.maximum.at(sizes, table.observable, np.abs(table.value))
        is_exact = (errors <= _EXACT * sizes)[table.observable]
        return cls(
            scores=scores,
            absorbed=absorbed,
            allows_for_fitting=not is_large,
            has_known_noise=~is_estimated,
            has_free_noise=is_free,
            is_exact=is_exact,
            point=_points(table.observable, table.experiment, table.time, y),
        )

    def degrees_of_freedom(self, rows: Mask) -> float:
        return float(rows.sum() - (self.absorbed[rows] ** 2).sum())

    def chi_square(self, rows: Mask) -> Statistic | None:
        if (freedom := self.degrees_of_freedom(rows)) < _FEWEST_FOR_A_SUM:
            return None
        total = float((self.scores[rows] ** 2).sum())
        return Statistic(total, float(special.chdtrc(freedom, total)), freedom)

    def trend(self, rows: Mask) -> Statistic | None:
        """The correlation between the mean scores of neighbouring points."""
        numbers, means, absorbed = self._by_point(rows)
        firsts = np.flatnonzero(np.diff(numbers) == 1)
        freedom = len(means) - float((absorbed**2).sum())
        if freedom < _FEWEST_FOR_A_TREND or not len(firsts) or not means.any():
            return None
        ratio = float(means[firsts] @ means[firsts + 1] / (means @ means))
        if len(means) > _MOST_FOR_EIGENVALUES:
            chance = float(special.ndtr(-ratio * freedom / math.sqrt(len(firsts))))
        else:
            form = -ratio * np.eye(len(means))
            form[firsts, firsts + 1] = form[firsts + 1, firsts] = 0.5
            variances, axes = np.linalg.eigh(np.eye(len(means)) - absorbed @ absorbed.T)
            root = axes * np.sqrt(np.maximum(variances, 0))
            chance = chance_of_positive(np.linalg.eigvalsh(root.T @ form @ root))
        paired = means[firsts] @ means[firsts] * (means[firsts + 1] @ means[firsts + 1])
        correlation = ratio * (means @ means) / math.sqrt(paired) if paired else 0
        return Statistic(float(correlation), chance, freedom)

    def lack_of_fit(self, rows: Mask) -> Statistic | None:
        """The variance of the replicates' means about the model, over that within replicates."""
        _, means, absorbed = self._by_point(rows)
        between, total = float(means @ means), float((self.scores[rows] ** 2).sum())
        freedom = len(means) - float((absorbed**2).sum())
        freedom_within = self.degrees_of_freedom(rows) - freedom
        # Replicates that are all equal are copies, and say nothing of the noise.
        if min(freedom, freedom_within) < 1 or total - between <= 1e-9 * total:
            return None
        ratio = (between / freedom) / ((total - between) / freedom_within)
        return Statistic(ratio, float(special.fdtrc(freedom, freedom_within, ratio)), freedom)

    def _by_point(self, rows: Mask) -> tuple[IntArray, FloatArray, FloatArray]:
        """The points' numbers, scores and rows of Q. Replicates are joined to a variance of 1."""
        numbers, which, counts = np.unique(
            self.point[rows], return_inverse=True, return_counts=True
        )
        sums = np.zeros((len(numbers), 1 + self.absorbed.shape[1]))
        np.add.at(sums, which, np.column_stack([self.scores[rows], self.absorbed[rows]]))
        sums /= np.sqrt(counts)[:, None]
        return numbers, sums[:, 0], sums[:, 1:]


def chance_of_positive(weights: FloatArray) -> float:
    """The probability that a sum of chi-square variables with these weights is positive."""
    least = 1e-12 * np.abs(weights).max()
    if weights.sum() >= -least:
        return 0.5  # or more, which no test needs to know
    if weights.max() <= least:
        return 0.0
    saddle = brentq(
        lambda s: (weights / (1 - 2 * s * weights)).sum(), 0, (1 - 1e-13) / (2 * weights.max())
    )
    factors = 1 - 2 * saddle * weights
    w = math.sqrt(max(np.log(factors).sum(), 0))
    u = saddle * math.sqrt(2 * ((weights / factors) ** 2).sum())
    if w < 0.01:
        return 0.5
    return float(special.ndtr(-w) + math.exp(-w * w / 2) / math.sqrt(2 * math.pi) * (1 / u - 1 / w))


def _linearised(
    problem: Problem, x: FloatArray, on_bound: Mask, constraints: Sequence[str]
) -> tuple[FloatArray, FloatArray, Mask]:
    """The predictions, Q, and two masks: of the rows with estimated noise, and with free noise."""
    likelihood, (theta, units, ratios) = problem.likelihood, problem.points.scaling(x)
    output = problem.simulator.sensitivities(theta, units)
    y, sigma = likelihood.transform(output.predictions[0]), output.predictions[1]
    dy, dsigma = np.nan_to_num(output.sensitivities * ratios, posinf=0, neginf=0)
    weights = np.nan_to_num(likelihood.each(lambda one: one.fisher_weights, y, sigma)[0], posinf=0)
    jacobian = dy * np.sqrt(np.where(likelihood.is_censored, 0, weights))[:, None]
    # A sigma that its upper bound holds back cannot grow to cover the residuals.
    is_held_back = on_bound & (problem.upper - x < x - problem.lower)
    of_noise = ~dy.any(axis=0)
    noise = np.array([dsigma[:, of_noise & ~held].any(axis=1) for held in (is_held_back, on_bound)])
    return output.predictions, _absorbed(problem, x, jacobian, on_bound, constraints), noise


def _without_sensitivities(problem: Problem, x: FloatArray) -> tuple[FloatArray, FloatArray, Mask]:
    """The same with an empty Q, which makes the tests slower to object."""
    theta = problem.to_linear(x)
    here, near = (problem.simulator.predictions(theta * factor) for factor in (1, 1 + 1e-6))
    return here, np.empty((here.shape[1], 0)), np.tile(here[1] != near[1], (2, 1))


def _absorbed(
    problem: Problem,
    x: FloatArray,
    jacobian: FloatArray,
    on_bound: Mask,
    constraints: Sequence[str],
) -> FloatArray:
    units = box_of(problem, x).units(x)
    if priors := problem.priors.finite_terms(problem.to_linear(x)):
        units = (units**-2 + np.maximum(priors.information, 0)) ** -0.5
    scaled = (jacobian * units)[:, ~on_bound]
    normals = (Constraints(constraints, problem).active_normals(x) * units)[:, ~on_bound]
    if len(normals := normals[normals.any(axis=1)]):
        scaled = scaled @ null_space(normals / np.linalg.norm(normals, axis=1, keepdims=True))
    axes, values, _ = np.linalg.svd(scaled, full_matrices=False)
    return np.asarray(axes * values / np.hypot(values, 1))


def _points(
    observable: IntArray, experiment: IntArray, time: FloatArray, y: FloatArray
) -> IntArray:
    """Numbers the points along each time course, with a gap before the next course.

    The experiments that measure an observable at one time only, as those of a dose response do,
    form one course, in the order of the model's values.
    """
    points, which = np.unique([observable, experiment, time], axis=1, return_inverse=True)
    which = which.ravel()
    _, course, lengths = np.unique(points[:2], axis=1, return_inverse=True, return_counts=True)
    is_single = lengths[course.ravel()] == 1
    values = np.bincount(which, y) / np.bincount(which)
    courses = np.array([points[0], np.where(is_single, -1, points[1])])
    order = np.lexsort((np.where(is_single, values, points[2]), courses[1], courses[0]))
    is_first = np.diff(courses[:, order], axis=1, prepend=-2).any(axis=0)
    numbers = np.empty(len(order), np.int32)
    numbers[order] = np.cumsum(1 + is_first)
    return numbers[which]
