"""The two sides of one quantity's profile, and what its curve says of the confidence set."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.fitting.summary import SAME_OPTIMUM
from sensifit.objective.scales import Scales
from sensifit.symbolic.estimation_problem import Scale
from sensifit.uncertainty.profiles.side import BELOW, Optimum, Reason, Side


@dataclass(frozen=True)
class BothSides:
    lower: Side
    upper: Side
    scale: Scale
    #: The quantity at the optimum, on that scale.
    centre: float
    optimum: Optimum
    #: From the optimum to the threshold.
    rise: float

    def joined(self, column: str) -> FloatArray:
        """From the lower end to the upper. Both sides start at the optimum, which counts once."""
        lower, upper = getattr(self.lower.path, column), getattr(self.upper.path, column)
        return np.concatenate([lower[:0:-1] if len(upper) else lower[::-1], upper])

    def linear(self, positions: FloatArray | float) -> FloatArray:
        return Scales([self.scale]).to_linear(np.asarray(positions)[..., None])[..., 0]

    def ends(self) -> tuple[float, float]:
        """On the linear scale. An open one is NaN, and a failed one is infinite."""
        return self._end(self.lower), self._end(self.upper)

    def gaps(self) -> FloatArray:
        """A row for each: two walks that ended on the threshold and have no point between them."""
        positions, values = self.joined("position"), self.joined("profile")
        nearly = self.optimum.value + self.rise - min(4 * self.optimum.margin, self.rise / 20)
        is_end = self.joined("optimized").astype(bool) & (values >= nearly)
        gaps = []
        for before, after in pairwise(np.flatnonzero(values < nearly)):
            ends = positions[before + np.flatnonzero(is_end[before:after])]
            if len(ends) > 1:
                widest = np.diff(ends).argmax()
                gaps.append(ends[widest : widest + 2])
        return self.linear(np.reshape(gaps, (-1, 2)))

    def best_values(self) -> FloatArray:
        """Where the profile has a minimum that is as good as the best."""
        values = self.joined("profile")
        good = np.flatnonzero(values < self.optimum.value + SAME_OPTIMUM)
        minima = list(good[:1])
        for i in good[1:]:
            if values[minima[-1] : i].max() > max(values[minima[-1]], values[i]) + BELOW:
                minima.append(i)
            elif values[i] < values[minima[-1]]:
                minima[-1] = i
        return self.linear(self.joined("position")[minima])

    def classification(self) -> str:
        reasons = [self.lower.reason, self.upper.reason]
        if Reason.FAILURE in reasons:
            return "undetermined"
        if Reason.BOUND in reasons:
            return "flat" if reasons.count(Reason.BOUND) == 2 else "open on one side"
        return "multimodal" if len(self.gaps()) or len(self.best_values()) > 1 else "identifiable"

    def _end(self, side: Side) -> float:
        if side.reason is Reason.THRESHOLD:
            return float(self.linear(side.end))
        return math.nan if side.reason is Reason.BOUND else side.direction * math.inf
