"""Chooses the points of other profiles from which a side's end is approached again.

A walk stays in the valley in which it sets out, and restarts near its end mostly lead back there.
But the walk of another parameter may have been forced into a quite different set of parameters
that also fits, such as one in which a step is saturated or two rates have changed places. Such a
*landmark* lies on a valley's floor, so it takes only a few steps to learn whether that valley is
the lower one at this side's end. Where few parameters are profiled, others are walked as *scouts*,
for their landmarks alone.
"""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.uncertainty.profiles.local_model import off_plateaus, on_plateau
from sensifit.uncertainty.profiles.node import FLAT, LOOSE, Box
from sensifit.uncertainty.profiles.side import Side

# In units: a point that is closer than the first to a known one is in the same valley, and a
# difference in one parameter counts up to the second.
_SAME_VALLEY, _FAR = 1.0, 3.0
# The worth of a point that is no nearer to the end than the optimum, beside 1 for one at the end.
_LEAST_PROMISE = 0.2
# A landmark is as good as tried if one that was is nearer than this share of its novelty.
_TRIED = 0.7
# Of a path's points, every so many count, from the last one back.
_STRIDE = 3


class Landmarks:
    def __init__(
        self, paths: Iterable[FloatArray], x: FloatArray, fisher: FloatArray, box: Box
    ) -> None:
        """The paths have a row for each point, and may come in any order. `x` is the optimum."""
        self.points = np.unique(np.vstack([x, *(path[::-_STRIDE] for path in paths)]), axis=0)
        self._units, self._range = box.units(x), off_plateaus(x, fisher, box)
        self._places = self._placed(self.points)

    def distant(
        self, side: Side, positions: FloatArray, tried: list[FloatArray], count: int
    ) -> list[FloatArray]:
        """Points that are far from the side's path and from each other, but have come far towards
        its end. `positions` has the quantity at each point. Those near the `tried` are left out."""
        centre = side.path.position[0]
        with np.errstate(all="ignore"):
            progress = np.nan_to_num((positions - centre) / (side.end - centre)).clip(0, 1)
        promise = _LEAST_PROMISE + (1 - _LEAST_PROMISE) * progress
        places = self._placed(np.reshape(tried, (-1, len(self._units))))
        return [
            x
            for x, novelty in islice(self._novel(side, lambda novelty: novelty * promise), count)
            if self._distances(places, x).min(initial=np.inf) > _TRIED * novelty
        ]

    def neighbours(self, side: Side, count: int) -> list[FloatArray]:
        """The points nearest to the side's end that are off its path, and apart from each other."""
        nearness = 1 / (1 + self._distances(self._places, side.path.x[-1]))
        return [x for x, _ in islice(self._novel(side, lambda _: nearness), count)]

    def _novel(
        self, side: Side, worth: Callable[[FloatArray], FloatArray]
    ) -> Iterator[tuple[FloatArray, float]]:
        """The best first, each with its novelty: its distance from the path and those before."""
        own = [side.path.x[0], *side.path.x[::-_STRIDE]]
        novelty = np.min([self._distances(self._places, x) for x in own], axis=0)
        while (scores := np.where(novelty > _SAME_VALLEY, worth(novelty), 0)).any():
            x = self.points[scores.argmax()]
            yield x, novelty[scores.argmax()]
            novelty = np.minimum(novelty, self._distances(self._places, x))

    def _placed(self, points: FloatArray) -> FloatArray:
        """In units. Where on a plateau a parameter lies makes no difference."""
        return np.asarray(np.clip(points, *self._range) / self._units)

    def _distances(self, places: FloatArray, x: FloatArray) -> FloatArray:
        differences = np.minimum(np.abs(places - self._placed(x)), _FAR)
        return np.asarray(np.sqrt(np.einsum("ij,ij->i", differences, differences)))


def loosest_parameters(x: FloatArray, fisher: FloatArray, box: Box) -> list[int]:
    """Those whose profiles lead far from `x`. The first are those that take others along."""
    units = box.units(x)
    matrix = fisher * units * units[:, None]
    variances = np.linalg.inv(matrix + np.diag(FLAT + 1e-14 * matrix.diagonal())).diagonal()
    is_loose = (variances > LOOSE**2) & (box.lower < box.upper)
    order = np.lexsort([-variances, on_plateau(fisher, box)])
    return [int(k) for k in order if is_loose[k]]
