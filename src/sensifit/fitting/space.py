"""The coordinates in which points are combined and compared, and diverse points in them.

A linear parameter whose bounds span many decades is searched in its logarithm: drawn uniformly, it
would nearly always land in the top one.
"""

from collections.abc import Callable

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.problem import Problem

_WIDE_RATIO = 1e3
# With a lower bound of zero, logarithmic sampling reaches this far below the upper bound.
_SMALLEST_SHARE = 1e-8
_N_SUBRANGES = 4
# Central points lie within the middle of each range, whose share is drawn between these.
_NARROWEST, _WIDEST = 0.1, 0.7


class Space:
    def __init__(
        self,
        lower: FloatArray,
        upper: FloatArray,
        may_be_logarithmic: list[bool],
        from_quantiles: Callable[[FloatArray], FloatArray],
    ) -> None:
        """`from_quantiles` maps rows of numbers in (0, 1) to points within the bounds."""
        self._lower, self._upper, self._from_quantiles = lower, upper, from_quantiles
        is_wide = (lower >= 0) & np.isfinite(upper) & (upper > _WIDE_RATIO * lower)
        self._is_log = is_wide & np.array(may_be_logarithmic, bool)
        self._offsets = np.where(self._is_log & (lower == 0), _SMALLEST_SHARE * upper, 0)
        self._counts = np.ones((len(lower), _N_SUBRANGES))
        # Each coordinate is scaled to the range over which it is sampled.
        ends = from_quantiles(np.outer([0.001, 0.999], np.ones(len(lower))))
        low, high = self._stretched(np.where(self._is_log, [lower, upper], ends))
        self._spans = np.where(high > low, high - low, 1)
        #: Whether a parameter has a range, with two finite ends.
        self.is_bounded = np.isfinite(upper - lower) & (upper > lower)
        ends = self.coordinates(np.where(self.is_bounded, [lower, upper], [[1], [2]]))
        self._origins, self._widths = ends[0], ends[1] - ends[0]
        #: The median of the distribution of starts, or the middle decade of a wide range.
        self.centre = np.where(
            self._is_log,
            self.points(self._origins + self._widths / 2),
            from_quantiles(np.full((1, len(lower)), 0.5))[0],
        )

    def coordinates(self, x: FloatArray) -> FloatArray:
        return self._stretched(x) / self._spans

    def derivatives(self, x: FloatArray) -> FloatArray:
        """The derivative of each coordinate with respect to its entry of `x`."""
        return 1 / (self._spans * np.where(self._is_log, x + self._offsets, 1))

    def points(self, coordinates: FloatArray) -> FloatArray:
        """The points `x` with these coordinates, brought within the bounds."""
        x = coordinates * self._spans
        with np.errstate(over="ignore"):
            x[..., self._is_log] = np.exp(x[..., self._is_log]) - self._offsets[self._is_log]
        return np.clip(x, self._lower, self._upper)

    def places(self, x: FloatArray) -> FloatArray:
        """Where each parameter is in its range, from 0 to 1. It is 1/2 for one without a range."""
        return np.where(self.is_bounded, (self.coordinates(x) - self._origins) / self._widths, 0.5)

    def place_derivatives(self, x: FloatArray) -> FloatArray:
        return np.where(self.is_bounded, self.derivatives(x) / self._widths, 0)

    def inside(self, x: FloatArray, margin: float) -> FloatArray:
        """The nearest point that keeps this share of each range from its bounds."""
        places = self.places(x)
        moved = places.clip(margin, 1 - margin)
        return np.where(moved == places, x, self.points(self._origins + moved * self._widths))

    def between(self, a: FloatArray, b: FloatArray, share: float) -> FloatArray:
        """The point at this share of the way from `a` to `b`."""
        return self.points((1 - share) * self.coordinates(a) + share * self.coordinates(b))

    def towards_centre(self, x: FloatArray, share: float) -> FloatArray:
        """The point that keeps this share of the distance from the centre."""
        return self.between(self.centre, x, share)

    def drawn(self, random: np.random.Generator) -> FloatArray:
        """An independent point. Wide ranges are drawn in their logarithm every other time."""
        quantiles = random.uniform(1e-9, 1 - 1e-9, len(self._lower))
        logarithmic = self.points(self._origins + quantiles * self._widths)
        is_log = self._is_log & (random.random() < 0.5)
        return np.where(is_log, logarithmic, self._from_quantiles(quantiles[None])[0])

    def central(self, random: np.random.Generator) -> FloatArray:
        """An independent point from the middle of the ranges."""
        return self.towards_centre(self.drawn(random), random.uniform(_NARROWEST, _WIDEST))

    def diverse(self, count: int, random: np.random.Generator) -> FloatArray:
        """Each parameter favours the quarters of its range that it has been in least often."""
        n = len(self._lower)
        quantiles = np.empty((count, n))
        for row in quantiles:
            odds = np.cumsum(1 / self._counts, axis=1)
            chosen = (odds < random.random((n, 1)) * odds[:, -1:]).sum(axis=1)
            self._counts[np.arange(n), chosen] += 1
            row[:] = (chosen + random.uniform(1e-9, 1 - 1e-9, n)) / _N_SUBRANGES
        low, high = self.coordinates(np.where(self._is_log, [self._lower, self._upper], 1))
        logarithmic = self.points(low + quantiles * (high - low))
        # A bound of zero says nothing of the parameter's size, so half such points are uniform.
        is_uniform = (self._lower == 0) & (np.arange(count) % 2 == 1)[:, None]
        return np.where(self._is_log & ~is_uniform, logarithmic, self._from_quantiles(quantiles))

    def _stretched(self, x: FloatArray) -> FloatArray:
        return np.log(x + self._offsets, out=np.array(x, float), where=self._is_log)


def space_of(problem: Problem) -> Space:
    """Raises InputError for a parameter that there is nothing to draw from."""
    parameters = problem.points.parameters
    is_plain = [
        scale == "lin" and not parameter.initialization_prior
        for parameter, scale in zip(parameters, problem.scales, strict=True)
    ]
    return Space(problem.lower, problem.upper, is_plain, problem.starts_from_quantiles)
