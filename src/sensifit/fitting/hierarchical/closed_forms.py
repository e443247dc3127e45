"""The best scales s, offsets b and sigmas p within their bounds, from one simulation.

With data d, less any known addend, and weights w = 1 / c^2 from the rest c of the noise level:

    y = s h + b                 weighted least squares
    log y = log s + log h       the same, for log s
    y = s h, sigma = s c        1 / s = (B + sqrt(B^2 + 4 A n)) / 2A, A = sum w d^2, B = sum w d h
    sigma = p c                 p^k = mean of |(y - d) / c|^k, with k = 2 for normal noise

The likelihood has one minimum in each, so a bound is met by clipping. For a pair (s, b) it is
convex: clip s as if b were free, then b for that s, then s for that b.
"""

import numpy as np

from sensifit.arrays import FloatArray, IntArray
from sensifit.fitting.hierarchical.detection import NONE, Structure
from sensifit.noise import DISTRIBUTIONS
from sensifit.problem import Problem

# Scales are simulated at this value, so that no addend rounds away the digits of a tiny h.
_TRIAL_SCALE = 2.0**100
# In place of a lower bound of zero, where a logarithm is taken.
_TINY = 1e-100


class _Groups:
    """Sums over the measurements of each group. Those in no group make up group 0."""

    def __init__(self, owners: IntArray) -> None:
        labels, self.of_row = np.unique(np.append(owners, NONE), return_inverse=True)
        self.of_row, self._size = self.of_row[:-1], len(labels)
        self.counts = self.sum(np.ones(len(owners)))

    def sum(self, entries: FloatArray) -> FloatArray:
        return np.asarray(np.bincount(self.of_row, entries, self._size), float)

    def collect(self, entries: np.ndarray, default: float) -> np.ndarray:
        """The entry that each group's measurements share."""
        collected = np.empty(self._size, entries.dtype)
        collected[self.of_row] = entries
        collected[0] = default
        return collected


class ClosedForms:
    def __init__(self, problem: Problem, structure: Structure) -> None:
        self._structure = structure
        likelihood = self._likelihood = problem.likelihood
        self._data, self._log_bases = likelihood.data, likelihood.log_bases
        self._is_log, self._is_scaled = self._log_bases > 0, structure.scale != NONE
        self._has_logs = self._is_log.any()
        self._has_offsets = (structure.offset != NONE).any()
        self._has_noise_scales = structure.scales_noise.any()

        lines = self._lines = _Groups(np.where(self._is_scaled, structure.scale, structure.offset))
        self._scales, self._offsets = (
            lines.collect(owners, NONE) for owners in (structure.scale, structure.offset)
        )
        self._in_logs = lines.collect(self._is_log, False)
        self._with_noise = lines.collect(structure.scales_noise, False) > 0
        self._noise_groups = _Groups(structure.sigma)
        self._sigmas = self._noise_groups.collect(structure.sigma, NONE)
        powers = np.array([one.sigma_power or 2.0 for one in DISTRIBUTIONS.values()])[
            likelihood.codes
        ]
        self._row_powers: FloatArray | float = powers
        self._group_powers: FloatArray | float = self._noise_groups.collect(powers, 2)
        if len(distinct := set(powers.tolist())) == 1:  # numpy is far faster with one exponent
            self._row_powers = self._group_powers = distinct.pop()

        is_positive = problem.points.scales.is_log.copy()
        for indices in (self._scales[self._in_logs | self._with_noise], self._sigmas):
            is_positive[indices[indices != NONE]] = True
        lower = np.maximum(structure.lower, np.where(is_positive, _TINY, -np.inf))
        #: The least and the greatest linear value of each inner parameter.
        self.ends = np.array([lower, structure.upper])
        # A missing parameter is held at its neutral value.
        self._scale_range, self._offset_range, self._sigma_range = (
            np.where(indices == NONE, neutral, self.ends[:, indices])
            for indices, neutral in ((self._scales, 1), (self._offsets, 0), (self._sigmas, 1))
        )
        self._scale_range[:, self._in_logs] = np.log(self._scale_range[:, self._in_logs])
        self._trial_factors = np.where(self._is_scaled, _TRIAL_SCALE, 1)
        self._solved = np.concatenate([self._scales, self._offsets, self._sigmas])
        self._exists = self._solved != NONE

    def at_trial_values(self, theta: FloatArray) -> FloatArray:
        """The linear parameters at which `solve` needs the simulation."""
        counts = [len(self._scales), len(self._offsets), len(self._sigmas)]
        return self._placed(theta, np.repeat([_TRIAL_SCALE, 0, 1], counts))

    def solve(self, trial: FloatArray, predictions: FloatArray) -> tuple[FloatArray, float]:
        """The linear parameters with the best inner ones, and the negative log-likelihood there."""
        with np.errstate(all="ignore"):
            scales, offsets, misfits, noise = self._fit_lines(trial, *predictions)
            groups = self._noise_groups
            moments = groups.sum(np.abs(misfits / noise) ** self._row_powers) / groups.counts
            sigmas = _clipped(moments ** (1 / self._group_powers), self._sigma_range)
        solved = np.concatenate([scales, offsets, sigmas])
        return self._placed(trial, solved), self._likelihood.value(
            self._data + misfits, noise * sigmas[groups.of_row]
        )

    def _fit_lines(
        self, trial: FloatArray, y: FloatArray, noise: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
        """The scales and offsets; and with them, each y - d and noise level."""
        lines, addends = self._lines, self._structure.addends
        added = addends.numbers + np.bincount(addends.rows, trial[addends.parameters], len(y))
        regressors, targets = (y - added) / self._trial_factors, self._data - added
        if self._has_logs:
            targets = np.where(
                self._is_log, targets - self._likelihood.transform(regressors), targets
            )
            regressors = np.where(self._is_log, self._is_scaled / self._log_bases, regressors)
        if self._has_noise_scales:
            noise = noise / _TRIAL_SCALE**self._structure.scales_noise
        weights = noise**-2

        offsets = np.zeros(len(self._offsets))
        if self._has_offsets:
            offsets = self._best_offsets(regressors, targets, weights)
            targets = targets - offsets[lines.of_row]
        overlaps = lines.sum(weights * regressors * targets)
        factors = overlaps / lines.sum(weights * regressors * regressors)
        if self._has_noise_scales:
            squares = lines.sum(weights * targets * targets)
            root = np.sqrt(overlaps * overlaps + 4 * squares * lines.counts)
            # Either form of the quadratic's root cancels for one sign.
            best = np.where(
                overlaps > 0,
                2 * squares / (overlaps + root),
                (root - overlaps) / (2 * lines.counts),
            )
            factors = np.where(self._with_noise, best, factors)
        factors = _clipped(factors, self._scale_range)
        if self._has_noise_scales:
            noise = noise * factors[lines.of_row] ** self._structure.scales_noise
        scales = np.where(self._in_logs, np.exp(factors), factors)
        return scales, offsets, factors[lines.of_row] * regressors - targets, noise

    def _best_offsets(
        self, regressors: FloatArray, targets: FloatArray, weights: FloatArray
    ) -> FloatArray:
        lines = self._lines
        total = lines.sum(weights)
        mean_regressor, mean_target = (
            lines.sum(weights * one) / total for one in (regressors, targets)
        )
        spread = regressors - mean_regressor[lines.of_row]
        covariance = lines.sum(weights * spread * (targets - mean_target[lines.of_row]))
        factors = _clipped(covariance / lines.sum(weights * spread * spread), self._scale_range)
        return _clipped(mean_target - factors * mean_regressor, self._offset_range)

    def _placed(self, theta: FloatArray, solved: FloatArray) -> FloatArray:
        placed = theta.copy()
        placed[self._solved[self._exists]] = solved[self._exists]
        return placed


def _clipped(values: FloatArray, ends: FloatArray) -> FloatArray:
    """Any value suits a parameter that the data say nothing of, which gives 0 / 0."""
    return np.minimum(np.maximum(np.where(np.isnan(values), 1, values), ends[0]), ends[1])
