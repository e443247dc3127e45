"""Cuts experiments into intervals, as a problem that the engine can run as it runs any other.

In the discretisation each interval is an experiment of its own. It starts from node values that are
parameters, and its end values are measurements. So the sensitivities to nodes come from the same
code as all others.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sensifit.arrays import FloatArray, IntArray
from sensifit.errors import InputError
from sensifit.symbolic.estimation_problem import (
    EstimationProblem,
    Experiment,
    Measurements,
    Observable,
    Parameter,
    Period,
)
from sensifit.symbolic.graph import Expr

_MOST_AUTOMATIC_INTERVALS = 30

#: For each experiment, the times strictly between its start and its last measurement at which an
#: interval ends and the next begins.
Mesh = list[FloatArray]


def start_times(estimation: EstimationProblem) -> list[float]:
    return [
        next(p.start for p in e.periods if math.isfinite(p.start)) for e in estimation.experiments
    ]


def measurement_times(estimation: EstimationProblem) -> list[FloatArray]:
    """Each experiment's start, followed by its distinct finite measurement times."""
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


@dataclass(frozen=True)
class ShootingDiscretisation:
    """Nodes are numbered through all experiments, and have one value for each variable."""

    #: Its parameters are the original ones, then the nodes' values. Its measurements are the
    #: original ones, then the values with which the trajectory arrives at each node.
    estimation: EstimationProblem
    variables: tuple[Expr, ...]
    #: For each node, the original measurements in the interval that it starts.
    node_rows: list[IntArray]
    #: For each node, the one before it; -1 for the first of an experiment.
    previous_nodes: IntArray
    node_times: FloatArray

    @property
    def columns(self) -> IntArray:
        """An interval depends on one node only, so all nodes share the Jacobian's columns."""
        n_nodes, n_variables = len(self.node_times), len(self.variables)
        n = len(self.estimation.parameters) - n_nodes * n_variables
        return np.concatenate([np.arange(n), n + np.tile(np.arange(n_variables), n_nodes)]).astype(
            np.int32
        )


def node_variables(estimation: EstimationProblem) -> tuple[Expr, ...]:
    """The states, and the constants that a later period computes, perhaps from the states."""
    computed = {
        target
        for experiment in estimation.experiments
        for period in experiment.periods[1:]
        for target, value in period.changes.items()
        if value.args or value.varies or value in estimation.model.constants
    }
    return (*estimation.model.states, *(c for c in estimation.model.constants if c in computed))


def observing(
    estimation: EstimationProblem, variables: Sequence[Expr], experiment: IntArray, time: FloatArray
) -> EstimationProblem:
    """The problem with more measurements: of each variable at each experiment and time."""
    table, one = estimation.measurements, estimation.model.graph.one
    n_rows = len(time) * len(variables)
    kinds = len(estimation.observables) + np.tile(np.arange(len(variables)), len(time))
    measurements = Measurements(
        experiment=np.append(table.experiment, np.repeat(experiment, len(variables))).astype(
            np.int32
        ),
        observable=np.append(table.observable, kinds).astype(np.int32),
        time=np.append(table.time, np.repeat(time, len(variables))),
        value=np.append(table.value, np.zeros(n_rows)),
        overrides=np.append(table.overrides, np.full(n_rows, len(table.override_sets))).astype(
            np.int32
        ),
        override_sets=(*table.override_sets, ()),
        limits=None
        if table.limits is None
        else np.vstack([table.limits, np.full((n_rows, 2), np.nan)]),
    )
    observables = (*estimation.observables, *(Observable(v.name, v, one) for v in variables))
    return replace(estimation, observables=observables, measurements=measurements)


def without_measurements(estimation: EstimationProblem) -> EstimationProblem:
    return replace(estimation, measurements=estimation.measurements.take(np.empty(0, np.int32)))


def discretise(estimation: EstimationProblem, mesh: Mesh) -> ShootingDiscretisation:
    graph, table, variables = (
        estimation.model.graph,
        estimation.measurements,
        node_variables(estimation),
    )
    parameters = list(estimation.parameters)
    intervals: list[Experiment] = []
    interval_nodes: list[int] = []
    arrivals: list[int] = []
    row_intervals = np.zeros(len(table.time), np.int32)
    for index, (experiment, nodes) in enumerate(zip(estimation.experiments, mesh, strict=True)):
        rows = table.experiment == index
        row_intervals[rows] = len(intervals) + np.searchsorted(
            nodes, table.time[rows], side="right"
        )
        intervals.append(experiment)
        interval_nodes.append(-1)
        for time in nodes:
            symbols = {v: graph.symbol(v.name, varies=False) for v in variables}
            parameters += [
                Parameter(s.name, s, "lin", -math.inf, math.inf, math.nan) for s in symbols.values()
            ]
            interval_nodes.append(len(arrivals))
            arrivals.append(len(intervals) - 1)
            intervals.append(_resumed(experiment, float(time), symbols))

    node_times = np.concatenate([np.empty(0), *mesh])
    cut = replace(
        estimation,
        parameters=tuple(parameters),
        experiments=tuple(intervals),
        measurements=replace(table, experiment=row_intervals),
    )
    node_of = np.array(interval_nodes, np.int32)
    arriving = np.array(arrivals, np.int32)
    order = np.argsort(row_intervals, kind="stable").astype(np.int32)
    interval_rows = np.split(order, np.searchsorted(row_intervals[order], range(1, len(intervals))))
    return ShootingDiscretisation(
        estimation=observing(cut, variables, arriving, node_times),
        variables=variables,
        node_rows=[interval_rows[interval + 1] for interval in arrivals],
        previous_nodes=node_of[arriving],
        node_times=node_times,
    )


def _resumed(experiment: Experiment, time: float, node: dict[Expr, Expr]) -> Experiment:
    """The experiment from `time` on. The engine stops each at its last measurement."""
    values: dict[Expr, Expr] = {}
    for period in experiment.periods:
        if period.start <= time:
            values |= period.changes
    later = (period for period in experiment.periods if period.start > time)
    label = f"{experiment.label} from the node at time {time:g}"
    return Experiment(label, (Period(time, values | node), *later), resumes=True)
