"""The broken trajectory of each iteration, as curves of one observable."""

from dataclasses import dataclass, replace

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.fitting.multiple_shooting.discretisation import discretise, measurement_times
from sensifit.fitting.multiple_shooting.solver import Shooter
from sensifit.fitting.multiple_shooting.trajectory import Iterate

_POINTS_PER_INTERVAL = 40


@dataclass(frozen=True)
class Curves:
    #: [interval, point]
    times: FloatArray
    #: [iterate, interval, point]
    values: FloatArray


def broken_curves(shooter: Shooter, iterates: list[Iterate], row: int) -> Curves:
    """The curves of measurement `row`'s observable, in its experiment and with its overrides."""
    problem, estimation = shooter.problem, shooter.problem.estimation
    table = estimation.measurements
    span = measurement_times(estimation)[table.experiment[row]][[0, -1]]
    edges = np.array([span[0], *shooter.mesh[table.experiment[row]], span[1]])
    # A node's time belongs to the interval that it starts, so each curve ends just short of it.
    shares = np.linspace(0, 1 - 1e-9, _POINTS_PER_INTERVAL)
    times = edges[:-1, None] + np.diff(edges)[:, None] * shares
    dense = replace(table.take(np.full(times.size, row, np.int32)), time=times.ravel())
    broken = discretise(replace(estimation, measurements=dense), shooter.mesh)
    simulator = problem.simulator.of(broken.estimation)
    values = [
        simulator.predictions(np.append(problem.to_linear(one.x), one.nodes))[0, : times.size]
        for one in iterates
    ]
    return Curves(times, np.reshape(values, (len(iterates), *times.shape)))
