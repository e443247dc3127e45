"""What a search can make use of in a problem's experiments and data."""

from collections import Counter

import numpy as np

from sensifit.arrays import FloatArray, IntArray
from sensifit.symbolic.estimation_problem import EstimationProblem
from sensifit.symbolic.traversal import symbols_in

# A swing covers this share of a series' range, and two periods have this many of them.
_SWING, _FEWEST_SWINGS = 0.3, 4
# Noise swings too, but its neighbouring values are not correlated.
_LEAST_CORRELATION = 0.4


def own_parameters(estimation: EstimationProblem) -> list[IntArray]:
    """For each experiment, the parameters that it alone uses, if its dynamics depend on any.

    There are none unless two experiments have some.
    """
    index = {parameter.symbol: i for i, parameter in enumerate(estimation.parameters)}
    table, dynamic, used = estimation.measurements, [], []
    for number, experiment in enumerate(estimation.experiments):
        rows = table.experiment == number
        changes = [value for period in experiment.periods for value in period.changes.values()]
        observed = [value for i in set(table.overrides[rows]) for value in table.override_sets[i]]
        for i in set(table.observable[rows]):
            observed += [estimation.observables[i].formula, estimation.observables[i].noise]
        dynamic.append({index[s] for s in symbols_in(changes) if s in index})
        used.append(dynamic[-1] | {index[s] for s in symbols_in(observed) if s in index})
    users = Counter(i for indices in used for i in indices)
    groups = [
        np.array(sorted(i for i in indices if users[i] == 1))
        for indices, in_dynamics in zip(used, dynamic, strict=True)
        if any(users[i] == 1 for i in in_dynamics)
    ]
    return groups if len(groups) > 1 else []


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
