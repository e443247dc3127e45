"""Refuses a posterior that has infinite mass, from which no chain could draw.

That takes a prior that is flat without end. On each such side the parameter is moved outwards in
growing steps, while the others are optimised. With t for the variable in which its prior is flat,
Laplace's approximation gives the marginal density p(t). The mass within a factor of the distance d
from the optimum is then d p(t). If that does not fall as d grows, the masses have no finite sum.

A side on which that mass has fallen to exp(-25) of its peak counts as closed. The likelihood may
level off beyond it, as it does for most rates at 0, but no chain would get there.
"""

import math
from collections.abc import Iterator

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.errors import InputError
from sensifit.objective import FreeParameters, Restricted
from sensifit.uncertainty.sampling.density import PosteriorDensity
from sensifit.uncertainty.sampling.modes import MODE_SEARCH, Mode, inside, mode_at, roots_of

_CLOSED = 25.0
# How far a parameter is followed: a logarithm by 20 decades, and a value by a million of its sizes.
_LOGARITHM_REACH, _VALUE_REACH = 20 * math.log(10), 1e6
# The mass must fall at least as this power of the distance.
_LEAST_POWER = 0.1


def require_proper(density: PosteriorDensity, x: FloatArray) -> None:
    """It sets out from the optimum `x`. A search for a mode would run off along an open side."""
    priors = [density.priors[i] for i in density.coordinates.free.indices]
    ways = [(k, way) for k, one in enumerate(priors) for way in (-1, 1) if one.is_improper(way)]
    start = mode_at(density, inside(density, x)) if ways else None
    sides = []
    for k, direction in ways:
        if start and _Ray(density, start, k, direction).is_open():
            prior = priors[k]
            end = "inf" if direction > 0 else "0" if prior.is_of_logarithm else "-inf"
            sides.append(f"{prior.id!r} towards {end} (its prior is {prior.description})")
    if sides:
        raise InputError(
            "The posterior is improper, so it cannot be sampled. Neither the data nor a bound "
            f"limits {', '.join(sides)}. Give each a finite bound or a prior, or fix it. On a "
            "logarithmic scale, a lower bound of 0 is infinitely far away."
        )


class _Ray:
    """The way out from an optimum along coordinate k."""

    def __init__(self, density: PosteriorDensity, mode: Mode, k: int, direction: int) -> None:
        self._density, self._mode, self._k, self._direction = density, mode, k, direction
        self._index = i = density.coordinates.free.indices[k]
        self._is_logarithm = density.priors[i].is_of_logarithm
        self._x = density.coordinates.at(mode.centre).x
        self._origin = self._t_at(0)
        deviation = abs(self._t_at(np.linalg.norm(mode.factor[k])) - self._origin)
        if self._is_logarithm:
            self._first, self._reach, self._growth = min(deviation, 1), _LOGARITHM_REACH, 2
        else:
            reach = _VALUE_REACH * max(abs(self._origin), deviation)
            self._first, self._reach, self._growth = deviation, reach, 4

    def is_open(self) -> bool:
        log_masses: list[float] = []
        distance = 0.0
        for next_distance, log_mass in self._masses():
            if log_mass < max(log_masses, default=-math.inf) - _CLOSED:
                return False
            distance = next_distance
            log_masses.append(log_mass)
        # A model that fails near the optimum closes the side. Far out, the numbers are what fails.
        far = self._reach / 4 if self._is_logarithm else self._reach / _VALUE_REACH**0.5
        if distance < far or len(log_masses) < 2:
            return False
        return log_masses[-2] - log_masses[-1] < _LEAST_POWER * math.log(self._growth)

    def _masses(self) -> Iterator[tuple[float, float]]:
        """Each distance with the logarithm of its mass, until the integration fails."""
        density, k = self._density, self._k
        is_other = np.arange(len(self._mode.centre)) != k
        u, distance = self._mode.centre, self._first
        trend = self._mode.factor @ self._mode.factor[k]
        while 0 < distance <= self._reach * self._growth**0.5:
            position = self._u_at(distance)
            along = u + trend * ((position - u[k]) / trend[k])
            start = min(along, np.where(is_other, u, position), key=density.value)
            free = FreeParameters(is_other, start)
            if is_other.any() and math.isfinite(density.value(start)):
                found = MODE_SEARCH.minimize(Restricted(density, free), free.columns(start))
                start = free.completed(found.x)
            point = density.evaluate(start, "fisher")
            if point.hessian is None or point.failure or start[k] == u[k]:
                return
            others = roots_of(free.block(point.hessian))[2]
            width = abs(self._u_at(1.001 * distance) - position)
            yield distance, others - point.value + math.log(width)
            u, trend, distance = start, start - u, distance * self._growth

    def _t_at(self, shift: float | np.floating) -> float:
        """Where the coordinate is the mode's plus `shift`."""
        u = self._mode.centre.copy()
        u[self._k] += shift
        value = self._density.linear(u)[self._index]
        with np.errstate(divide="ignore"):
            return float(np.log(value) if self._is_logarithm else value)

    def _u_at(self, distance: float) -> float:
        t, scales = self._origin + self._direction * distance, self._density.problem.points.scales
        values = scales.to_linear(self._x)
        with np.errstate(over="ignore"):
            values[self._index] = np.exp(t) if self._is_logarithm else t
        return float(self._density.coordinates.of(scales.from_linear(values))[self._k])
