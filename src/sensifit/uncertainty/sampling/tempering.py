"""Parallel tempering with an adaptive ladder, for a posterior that has several modes.

Level k of the ladder samples p^beta_k q^(1 - beta_k). Here p is the posterior, and q is a normal
distribution that covers the priors. At beta = 1 that is the posterior, and at beta = 0 it is drawn
afresh at each step. Neighbouring levels swap their states, the even and the odd pairs in turn, so
that a state keeps its direction along the ladder. The warm-up places the levels so that all swaps
are rejected equally often, and takes as many as make that about half of the time (Syed,
Bouchard-Cote, Deligiannidis and Doucet 2022).

Within a level, the proposal from u with the gradient g and the Fisher matrix G is normal, with

    mean = u - h G^-1 g            covariance = h (2 - h) G^-1

This leaves a normal distribution as it is for any h up to 1, and it takes each mode's own shape
without having to learn it. The coldest level also jumps between the modes that the fit has found:
a point goes to the same standardised place in another mode.
"""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from sensifit.arrays import FloatArray
from sensifit.uncertainty.sampling.density import PosteriorDensity
from sensifit.uncertainty.sampling.draws import Draws
from sensifit.uncertainty.sampling.modes import Mode
from sensifit.uncertainty.sampling.records import ChainSettings

_REJECTED_SWAPS, _ACCEPTED_MOVES = 0.5, 0.5
_FEWEST_LEVELS, _FIRST_LEVELS, _MOST_LEVELS = 3, 10, 48
#: The shares of the warm-up after each of which the ladder is placed anew.
_ROUNDS = (0.05, 0.05, 0.1, 0.15, 0.25, 0.4)
# A move's h is its level's, divided by up to this factor, for places where G misleads.
_STEP_RANGE = 30.0
# Where a prior is flat without end, q is this many times wider than the modes.
_WIDENING = 10.0


def run_tempering(
    density: PosteriorDensity, modes: list[Mode], settings: ChainSettings, rng: np.random.Generator
) -> Draws:
    """It begins at the first of the `modes`."""
    ladder = Ladder(density, modes, rng)
    for share in _ROUNDS:
        n_steps = max(round(share * settings.n_warmup), 1)
        for step in range(n_steps):
            ladder.step(learning_rate=(1 + step) ** -0.5)
        ladder.place_levels()
    u, values = np.empty((settings.n_draws, len(modes[0].centre))), np.empty(settings.n_draws)
    for k in range(settings.n_draws):
        ladder.step(learning_rate=0)
        u[k], values[k] = ladder.states.u[0], ladder.states.values[0]
    levels = {"beta": ladder.betas, "swap_rate": np.append(np.nan, 1 - ladder.rejection_rates)}
    return Draws(u, values, ladder=levels, n_round_trips=ladder.n_round_trips)


@dataclass
class _States:
    """A point for each level, with -log p and its derivatives there."""

    u: FloatArray
    values: FloatArray
    gradients: FloatArray
    matrices: FloatArray

    @classmethod
    def at(cls, density: PosteriorDensity, u: FloatArray) -> Self:
        found = [density.evaluate(point, "fisher") for point in u]
        parts = zip(*((one.value, one.gradient, one.hessian) for one in found), strict=True)
        return cls(u, *map(np.array, parts))

    def take(self, levels: NDArray[np.intp]) -> "_States":
        return _States(*(vars(self)[one.name][levels] for one in fields(self)))

    def put(self, levels: NDArray[np.intp], others: "_States") -> None:
        """The `others` at these levels replace ours."""
        for name, array in vars(self).items():
            array[levels] = vars(others)[name][levels]


class Ladder:
    """Level 0 is the coldest."""

    def __init__(self, density: PosteriorDensity, modes: list[Mode], rng: np.random.Generator):
        self._density, self._modes, self._rng = density, modes, rng
        self._means, deviations = _reference(density, modes)
        self._precisions = deviations**-2.0
        # At the hottest level but one, the first mode is about as wide as q.
        sharpness = np.linalg.norm(modes[0].inverse_factor * deviations, 2) ** 2
        self.betas = np.append(np.geomspace(1, min(1 / sharpness, 0.1), _FIRST_LEVELS - 1), 0)
        starts = [modes[0].draw(density, rng) for _ in self.betas]
        self.states = _States.at(density, np.array(starts))
        self._log_steps = np.zeros(_FIRST_LEVELS)
        self._begin_counting()

    @property
    def rejection_rates(self) -> FloatArray:
        """Of the swaps of each pair of neighbours, since the levels were placed."""
        return self._rejections / self._n_sweeps

    def step(self, learning_rate: float) -> None:
        """Two moves of every level, and one swap of every pair."""
        for parity in (0, 1):
            acceptance = self._move()
            self._log_steps += learning_rate * (acceptance - _ACCEPTED_MOVES)
            self._log_steps.clip(max=np.log(_STEP_RANGE), out=self._log_steps)
            self._swap(parity)
        if len(self._modes) > 1:
            self._jump()

    def place_levels(self) -> None:
        """At equal distances, where the rate of rejected swaps is the distance of two levels."""
        distances = np.append(0, np.cumsum(self.rejection_rates + 1e-6))
        n_levels = int(np.ceil(distances[-1] / _REJECTED_SWAPS)) + 1
        wanted = np.linspace(0, distances[-1], np.clip(n_levels, _FEWEST_LEVELS, _MOST_LEVELS))
        places = np.interp(wanted, distances, np.arange(len(distances)))
        # Between two levels beta is interpolated geometrically, and towards 0 linearly.
        last = len(self.betas) - 2
        betas = np.exp(np.interp(places, np.arange(last + 1), np.log(self.betas[:-1])))
        self.betas = betas * np.minimum(last + 1 - places, 1)
        # A state of a hotter level could be far out for its new one.
        colder = places.astype(int)
        self.states, self._log_steps = self.states.take(colder), self._log_steps[colder]
        self._begin_counting()

    def _begin_counting(self) -> None:
        self._rejections, self._n_sweeps = np.zeros(len(self.betas) - 1), 0
        #: Whether each state has been at the hottest level since it was last at the coldest.
        self._was_hottest = np.zeros(len(self.betas), bool)
        self.n_round_trips = 0

    def _move(self) -> FloatArray:
        """Gives each level's probability of acceptance."""
        rng, old = self._rng, self.states
        h = np.minimum(np.exp(self._log_steps) * _STEP_RANGE ** -(rng.random(len(old.u)) ** 2), 1)
        h[-1] = 1
        h, noise = h[:, None], rng.standard_normal(old.u.shape)
        spread = np.sqrt(h * (2 - h))
        with np.errstate(all="ignore"):
            energy, pull, root = self._tempered(old)
            change = np.linalg.solve(root.swapaxes(1, 2), (spread * noise - h * pull)[..., None])
            new = _States.at(self._density, old.u + change[..., 0])
            has_failed = ~np.isfinite(new.values)
            new.put(np.flatnonzero(has_failed), old)
            new_energy, new_pull, new_root = self._tempered(new)
            back = (h * new_pull - (new_root.swapaxes(1, 2) @ change)[..., 0]) / spread
            log_ratios = energy - new_energy + ((noise**2).sum(1) - (back**2).sum(1)) / 2
            acceptance = np.nan_to_num(np.exp(np.minimum(log_ratios, 0)))
        acceptance[has_failed] = 0
        old.put(np.flatnonzero(rng.random(len(acceptance)) < acceptance), new)
        return acceptance

    def _tempered(self, states: _States) -> tuple[FloatArray, FloatArray, FloatArray]:
        """For each level, with G = L L': its -log density - log det L, and L^-1 g, and L."""
        beta, offsets = self.betas[:, None], states.u - self._means
        pulls = (1 - beta) * self._precisions * offsets
        matrices, i = beta[..., None] * states.matrices, np.arange(offsets.shape[1])
        # The factor keeps a matrix positive definite whose smallest eigenvalue is lost in rounding.
        matrices[:, i, i] = (1 + 1e-12) * matrices[:, i, i] + (1 - beta) * self._precisions
        roots = np.linalg.cholesky(matrices)
        energies = self.betas * states.values + (pulls * offsets).sum(1) / 2
        standardised = np.linalg.solve(roots, (beta * states.gradients + pulls)[..., None])
        return energies - np.log(roots[:, i, i]).sum(1), standardised[..., 0], roots

    def _swap(self, parity: int) -> None:
        states = self.states
        excess = states.values - (states.u - self._means) ** 2 @ self._precisions / 2
        with np.errstate(over="ignore"):
            acceptance = np.exp(np.minimum(np.diff(self.betas) * np.diff(excess), 0))
        self._rejections += 1 - acceptance
        self._n_sweeps += 1
        pairs = np.arange(parity, len(acceptance), 2)
        pairs = pairs[self._rng.random(len(pairs)) < acceptance[pairs]]
        order = np.arange(len(self.betas))
        order[pairs], order[pairs + 1] = pairs + 1, pairs
        self.states, self._was_hottest = states.take(order), self._was_hottest[order]
        self.n_round_trips += int(self._was_hottest[0])
        self._was_hottest[0], self._was_hottest[-1] = False, True

    def _jump(self) -> None:
        u, modes = self.states.u[0], self._modes
        k = self._home_of(u)
        j = (k + int(self._rng.integers(1, len(modes)))) % len(modes)
        target = modes[j].centre + modes[j].factor @ modes[k].standardised(u)
        # From anywhere else, no jump would lead back.
        if self._home_of(target) == j:
            new = _States.at(self._density, target[None])
            gain = self.states.values[0] - new.values[0] + modes[j].log_volume - modes[k].log_volume
            if gain > -self._rng.exponential():
                self.states.put(np.array([0]), new)

    def _home_of(self, u: FloatArray) -> int:
        """The mode whose approximation has the greatest density at u."""
        return int(
            np.argmin([(m.standardised(u) ** 2).sum() / 2 + m.log_volume for m in self._modes])
        )


def _reference(density: PosteriorDensity, modes: list[Mode]) -> tuple[FloatArray, FloatArray]:
    """The means and standard deviations of q. It is made to cover the modes as well."""
    coordinates, scales = density.coordinates, density.problem.points.scales
    centres = np.array([mode.centre for mode in modes])
    # A standard normal u is uniform between two bounds.
    widths = np.max([np.linalg.norm(mode.factor, axis=1) for mode in modes], axis=0)
    means = np.where(coordinates.is_between, 0, centres.mean(axis=0))
    deviations = np.where(coordinates.is_between, 1, np.clip(_WIDENING * widths, 2, None))
    deviations = np.where(coordinates.is_plain, deviations, np.minimum(deviations, 4))

    tails = ndtr(np.array([-2.0, 2.0]))
    ends = [
        prior.density.quantiles(tails, prior.lower, prior.upper)
        if prior.density and not prior.is_held
        else [np.nan, np.nan]
        for prior in density.priors
    ]
    low, high = (coordinates.of(scales.from_linear(row)) for row in np.array(ends).T)
    with np.errstate(invalid="ignore"):
        is_stated = np.isfinite(high - low)
        means = np.where(is_stated, (low + high) / 2, means)
        deviations = np.where(is_stated, np.abs(high - low) / 4, deviations)
    return means, np.maximum(deviations, np.abs(centres - means).max(axis=0) / 2.5)
