"""The broken trajectory of each iteration, as curves of one observable."""

from dataclasses import dataclass, replace

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.engine.native import CompiledProblem
from sensifit.engine.request import Method
from sensifit.fitting.multiple_shooting.discretisation import discretise
from sensifit.fitting.multiple_shooting.mesh import measurement_times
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
    """Of the observable that measurement `row` has, in its experiment and with its overrides."""
    estimation, objective = shooter.problem.estimation, shooter.problem.objective
    table = estimation.measurements
    span = measurement_times(estimation)[table.experiment[row]][[0, -1]]
    edges = np.array([span[0], *shooter.mesh[table.experiment[row]], span[1]])
    # A node's time belongs to the interval that it starts, so each curve ends just short of it.
    shares = np.linspace(0, 1 - 1e-9, _POINTS_PER_INTERVAL)
    times = edges[:-1, None] + np.diff(edges)[:, None] * shares
    rows = np.full(times.size, row)
    dense = replace(
        table,
        experiment=table.experiment[rows],
        observable=table.observable[rows],
        time=times.ravel(),
        value=table.value[rows],
        overrides=table.overrides[rows],
    )
    compiled = CompiledProblem(
        discretise(replace(estimation, measurements=dense), shooter.mesh).estimation
    )
    values = []
    for iterate in iterates:
        theta = np.append(objective.scales.to_linear(iterate.x), iterate.nodes)
        output = compiled.run(Method.VALUE, theta, theta, objective.settings, predict=True)
        values.append(output.predictions[0, : times.size].reshape(times.shape))
    return Curves(times, np.array(values))
