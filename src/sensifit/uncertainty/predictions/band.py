"""A band about a predictor's curves, and the sentences that say where it has no edge."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from sensifit.arrays import FloatArray
from sensifit.uncertainty.predictions.predictor import Curve

SIDES = ("lower", "upper")


@dataclass
class Band:
    """Along the predictor's times. An open edge is NaN, and one that failed is infinite."""

    value: FloatArray
    lower: FloatArray
    upper: FloatArray
    remarks: list[str] = field(default_factory=list)

    @property
    def columns(self) -> dict[str, FloatArray]:
        return {"value": self.value, "lower": self.lower, "upper": self.upper}


def at_times(curve: Curve, chosen: NDArray[np.bool_]) -> str:
    """The chosen times of a curve, as a phrase."""
    times = curve.times[chosen]
    if len(times) == 1:
        return "at steady state" if np.isinf(times[0]) else f"at time {times[0]:g}"
    count = "all" if chosen.all() else f"{len(times)} of the"
    return f"at {count} times from {times[0]:g} to {times[-1]:g}"
