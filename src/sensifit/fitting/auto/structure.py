"""Whether a problem's data oscillate, so that multiple shooting may pay."""

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.symbolic.estimation_problem import EstimationProblem

# A swing covers this share of a series' range, and two periods have this many of them.
_SWING, _FEWEST_SWINGS = 0.3, 4
# Noise swings too, but its neighbouring values are not correlated.
_LEAST_CORRELATION = 0.4


def oscillates(estimation: EstimationProblem) -> bool:
    """Whether some measured time course has two periods or more."""
    table = estimation.measurements
    series = table.experiment.astype(np.int64) * len(estimation.observables) + table.observable
    order = np.argsort(series, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(series[order])) + 1):
        which = np.unique(table.time[rows], return_inverse=True)[1]
        means = np.bincount(which, table.value[rows]) / np.bincount(which)
        centred = means - means.mean()
        is_smooth = centred[1:] @ centred[:-1] > _LEAST_CORRELATION * (centred @ centred)
        if is_smooth and _n_swings(means) >= _FEWEST_SWINGS:
            return True
    return False


def _n_swings(values: FloatArray) -> int:
    least, count, direction = _SWING * np.ptp(values), 0, 0
    low = high = values[0]
    for value in values:
        low, high = min(low, value), max(high, value)
        if direction <= 0 and value - low > least:
            count, direction, high = count + 1, 1, value
        elif direction >= 0 and high - value > least:
            count, direction, low = count + 1, -1, value
    return count
