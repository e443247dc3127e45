"""The points of a profile, and the lowest curve through those of several valleys."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sensifit.arrays import FloatArray


@dataclass(frozen=True)
class Path:
    """Evaluated points, in order away from the optimum."""

    x: FloatArray
    value: FloatArray
    #: The profile's value: `value`, less what is estimated to remain for an optimiser.
    profile: FloatArray
    optimized: NDArray[np.bool_]
    #: The profiled quantity, on its scale.
    position: FloatArray

    @classmethod
    def empty(cls, n_parameters: int) -> Self:
        none = np.empty(0)
        return cls(np.empty((0, n_parameters)), none, none, none.astype(bool), none)

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, rows: Any) -> "Path":
        return Path(*(getattr(self, one.name)[rows] for one in fields(self)))

    def __add__(self, later: "Path") -> "Path":
        return Path(
            *(np.concatenate([mine, vars(later)[name]]) for name, mine in vars(self).items())
        )

    def at(self, positions: FloatArray) -> FloatArray:
        """The profile between the points, and inf beyond them.

        Each piece is a parabola with the lesser curvature of its two ends, so corners do not ring.
        """
        knots, first = np.unique(self.position, return_index=True)
        if not len(knots):
            return np.full(len(positions), np.inf)
        heights = self.profile[first]
        found = np.interp(positions, knots, heights, left=np.inf, right=np.inf)
        if len(knots) < 3:
            return np.asarray(found)
        bends = np.diff(np.diff(heights) / np.diff(knots)) / (knots[2:] - knots[:-2])
        bends = np.pad(np.maximum(bends, 0), 1, mode="edge")
        i = np.clip(np.searchsorted(knots, positions) - 1, 0, len(knots) - 2)
        inside = np.maximum((positions - knots[i]) * (knots[i + 1] - positions), 0)
        sagging = found - np.minimum(bends[i], bends[i + 1]) * inside
        lowest = np.where(np.isinf(found), np.inf, np.minimum(heights[i], heights[i + 1]))
        return np.asarray(np.maximum(sagging, lowest))

    def lowest(self, other: "Path", direction: int, margin: float) -> "Path":
        """The points of both that are not above the other's curve. In doubt it keeps its own."""
        mine = self[self.profile <= other.at(self.position) + margin]
        both = mine + other[other.profile < self.at(other.position) - margin]
        return both[np.argsort(direction * both.position, kind="stable")]
