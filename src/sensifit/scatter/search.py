"""The search: combine the reference set's members, refine the best children, update the set.

It asks for values and local searches in batches whose sizes depend on its settings alone. So they
can run in parallel, and a seed gives the same search with any number of workers.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.scatter.filters import Filters
from sensifit.scatter.reference_set import Member, ReferenceSet
from sensifit.scatter.space import Space


class Work(Protocol):
    """Either method may raise to end the search."""

    def values(self, points: FloatArray) -> FloatArray:
        """Of each row; inf where the objective cannot be evaluated."""

    def optima(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Where a local search from each row ends, and the values there."""


@dataclass(frozen=True)
class Sizes:
    reference_set: int
    #: Points drawn at the start, and for each regeneration.
    diverse: int
    #: In each generation, at most.
    local_searches: int


class Search:
    def __init__(
        self, space: Space, work: Work, sizes: Sizes, seed: int, given: FloatArray
    ) -> None:
        """`given` points join the first diverse set."""
        self._space, self._work, self._sizes, self._given = space, work, sizes, given
        self._random = np.random.default_rng(seed)
        self._filters = Filters()

    def run(self) -> None:
        """Goes on until `work` raises."""
        first = self._evaluated(np.vstack([self._given, self._diverse()]))
        elite = ReferenceSet(self._sizes.reference_set, self._refined(first))
        while True:
            children = self._space.points(elite.combinations(self._random))
            if not len(children):
                elite.regenerate(self._refined(self._evaluated(self._diverse())))
                continue
            for child in sorted(self._refined(self._evaluated(children)), key=lambda c: c.value):
                elite.offer(child)

    def _diverse(self) -> FloatArray:
        return self._space.diverse(self._sizes.diverse, self._random)

    def _evaluated(self, points: FloatArray) -> list[Member]:
        return self._members(points, self._work.values(points))

    def _refined(self, candidates: list[Member]) -> list[Member]:
        """With those that pass the filters replaced by their local optima."""
        starts = self._filters.choose(candidates, self._sizes.local_searches)
        if not starts:
            return candidates
        points = self._space.points(np.array([start.coordinates for start in starts]))
        better = {}
        for start, optimum in zip(starts, self._members(*self._work.optima(points)), strict=True):
            self._filters.remember(start, optimum)
            if optimum.value < start.value:
                better[start] = optimum
        return [better.get(candidate, candidate) for candidate in candidates]

    def _members(self, points: FloatArray, values: FloatArray) -> list[Member]:
        return list(map(Member, self._space.coordinates(points), values.tolist()))
