"""Where each experiment is cut into intervals."""

import math
from collections.abc import Sequence

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.errors import InputError
from sensifit.symbolic.estimation_problem import EstimationProblem

_MOST_AUTOMATIC_INTERVALS = 30

#: For each experiment, the times strictly between its start and its last measurement at which an
#: interval ends and the next begins.
Mesh = list[FloatArray]


def start_times(estimation: EstimationProblem) -> list[float]:
    return [
        next(p.start for p in e.periods if math.isfinite(p.start)) for e in estimation.experiments
    ]


def measurement_times(estimation: EstimationProblem) -> list[FloatArray]:
    """The distinct finite ones of each experiment, with its start first."""
    table = estimation.measurements
    finite = np.isfinite(table.time)
    return [
        np.union1d([start], table.time[finite & (table.experiment == index)])
        for index, start in enumerate(start_times(estimation))
    ]


def even_mesh(estimation: EstimationProblem, n_intervals: int | None) -> Mesh:
    """Nodes on measurement times, with about equally many of those in each interval.

    By default the number of intervals grows as the square root of the number of times, so that
    intervals get both shorter and better determined as data are added.
    """
    mesh = []
    for times in measurement_times(estimation):
        automatic = min(round(1.2 * math.sqrt(len(times))), _MOST_AUTOMATIC_INTERVALS)
        count = min(n_intervals or automatic, len(times) - 1)
        mesh.append(times[np.linspace(0, len(times) - 1, count + 1).round().astype(int)[1:-1]])
    return mesh


def given_mesh(estimation: EstimationProblem, nodes: Sequence[float]) -> Mesh:
    """Each experiment gets the nodes within its own time span."""
    spans = [(times[0], times[-1]) for times in measurement_times(estimation)]
    for node in nodes:
        if not any(first <= node <= last for first, last in spans):
            first, last = min(span[0] for span in spans), max(span[1] for span in spans)
            raise InputError(
                f"The node at time {node:g} lies outside the time span of every experiment. They "
                f"run from {first:g} to their last measurements, the latest at {last:g}."
            )
    ordered = np.unique(nodes)
    return [ordered[(first < ordered) & (ordered < last)] for first, last in spans]
