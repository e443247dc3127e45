"""Which integrations a problem needs. Experiments that begin alike share their periods."""

import math
from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass, field

import numpy as np

from sensifit.arrays import IntArray
from sensifit.symbolic.estimation_problem import EstimationProblem, Experiment
from sensifit.symbolic.graph import Expr
from sensifit.symbolic.traversal import symbols_in


@dataclass
class Batch:
    """The measurements of one experiment in one period."""

    rows: IntArray
    #: The values there of the constants that only observables use.
    readout: dict[Expr, Expr]


@dataclass(eq=False)
class SharedPeriod:
    index: int
    parent: "SharedPeriod | None"
    #: Names the first experiment that has it.
    label: str
    start: float
    end: float
    #: Whether it goes on from `end` until the model is at rest.
    equilibrates: bool
    resumes: bool
    changes: Mapping[Expr, Expr]
    children: list["SharedPeriod"] = field(default_factory=list)
    batches: list[Batch] = field(default_factory=list)


@dataclass(frozen=True)
class Schedule:
    #: Each after its parent.
    periods: list[SharedPeriod]
    #: The constants that periods carry. The others reach observables as arguments, so that
    #: experiments which differ in them alone are integrated once.
    constants: tuple[Expr, ...]


def plan_schedule(estimation: EstimationProblem, dynamic: Set[Expr]) -> Schedule:
    """`dynamic` has the symbols that the rates and events use."""
    constants = _carried_constants(estimation, dynamic)
    carried = {*estimation.model.states, *constants}
    times = estimation.measurements.time
    periods: dict[object, SharedPeriod] = {}
    for experiment, rows in _rows_by_experiment(estimation):
        starts = [period.start for period in experiment.periods]
        positions = np.searchsorted(starts, times[rows], side="right") - 1
        last = int(positions.max())
        parent: SharedPeriod | None = None
        readout: dict[Expr, Expr] = {}
        for position, period in enumerate(experiment.periods[: last + 1]):
            changes = {key: value for key, value in period.changes.items() if key in carried}
            readout = {**readout, **{k: v for k, v in period.changes.items() if k not in carried}}
            end = starts[position + 1] if position < last else None
            equilibrates = period.start == -math.inf
            span = (period.start, None if equilibrates else end)
            key = (parent, experiment.resumes, span, frozenset(changes.items()))
            if key not in periods:
                start = 0.0 if equilibrates else period.start
                label = f"the pre-equilibration of {experiment.label}"
                periods[key] = SharedPeriod(
                    index=len(periods),
                    parent=parent,
                    label=label if equilibrates else experiment.label,
                    start=start,
                    end=start if equilibrates or end is None else end,
                    equilibrates=equilibrates,
                    resumes=experiment.resumes,
                    changes=changes,
                )
                if parent:
                    parent.children.append(periods[key])
            parent = periods[key]
            if len(own := rows[positions == position]):
                parent.batches.append(Batch(own, readout))
                finite = np.isfinite(times[own])
                parent.end = float(times[own].max(initial=parent.end, where=finite))
                parent.equilibrates |= not finite.all()
    return Schedule(list(periods.values()), constants)


def _rows_by_experiment(estimation: EstimationProblem) -> Iterator[tuple[Experiment, IntArray]]:
    owners = estimation.measurements.experiment
    order = np.argsort(owners, kind="stable").astype(np.int32)
    indices, firsts = np.unique(owners[order], return_index=True)
    for index, rows in zip(indices, np.split(order, firsts[1:]), strict=False):
        yield estimation.experiments[index], rows


def _carried_constants(estimation: EstimationProblem, dynamic: Set[Expr]) -> tuple[Expr, ...]:
    changes = [
        change
        for experiment in estimation.experiments
        for period in experiment.periods
        for change in period.changes.items()
    ]
    observed = set(symbols_in(f for o in estimation.observables for f in (o.formula, o.noise)))
    variables = {*estimation.model.states, *estimation.model.constants, estimation.model.graph.time}
    computed = {target for target, value in changes if value.args or value in variables}
    needed = {*dynamic, *(computed & observed), *symbols_in({value for _, value in changes})}
    return tuple(constant for constant in estimation.model.constants if constant in needed)
