"""Which points are worth a local search.

The merit filter wants a value below a threshold. The distance filter wants a point outside the
known basins: the balls about each optimum that reach to a start that led there. Both relax whenever
too few points pass.
"""

import math

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.fitting.scatter_search.reference_set import Member

_SHRINKING = 0.7


class Filters:
    def __init__(self) -> None:
        self._threshold = math.inf
        self._basins: list[tuple[FloatArray, float]] = []
        self._reach = 1.0

    def choose(self, candidates: list[Member], count: int) -> list[Member]:
        """The best that pass, up to `count`."""
        ranked = sorted((c for c in candidates if math.isfinite(c.value)), key=lambda c: c.value)
        outside = [candidate for candidate in ranked if self._is_outside(candidate)][:count]
        chosen = [candidate for candidate in outside if candidate.value <= self._threshold]
        if len(outside) < count:
            self._reach *= _SHRINKING
        # Either way the threshold ends at the last of these: lowered if it passed, else relaxed.
        if outside:
            self._threshold = outside[-1].value
        return chosen

    def remember(self, start: Member, optimum: Member) -> None:
        radius = float(np.linalg.norm(start.coordinates - optimum.coordinates))
        self._basins.append((optimum.coordinates, radius))

    def _is_outside(self, candidate: Member) -> bool:
        return all(
            np.linalg.norm(candidate.coordinates - centre) > self._reach * radius
            for centre, radius in self._basins
        )
