"""Deals an estimation problem's periods out to threads, or to the workers of a cluster.

The objective is a sum over measurements, so each thread runs some branches of the period trees and
the results are added. A period without measurements, such as a pre-equilibration, is run by every
thread that has one of its branches. The deal depends on the plan alone, so results are repeatable.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from sensifit.arrays import FloatArray
from sensifit.engine.plan import PeriodPlan
from sensifit.engine.schedule import SharedPeriod

#: For each period, whether a thread leaves it and all that follow it to others.
Skipped = NDArray[np.bool_]
_Result = TypeVar("_Result")
# What a task costs Dask's client and scheduler, which handle one at a time.
_MICROSECONDS_PER_TASK = 2000


class Sums(NamedTuple):
    """What some periods add to an evaluation."""

    value: float
    n_steps: int
    #: The gradient, the rows of the Hessian, the predictions and their sensitivities.
    arrays: tuple[FloatArray, ...]


class SparseSums(NamedTuple):
    """The same for a journey. Most entries of a part's arrays belong to other parts."""

    value: float
    n_steps: int
    #: Each array's shape, and the flat indices and values of its nonzero entries.
    arrays: list[tuple[tuple[int, ...], NDArray[np.intp], FloatArray]]


def without_zeros(sums: Sums) -> SparseSums:
    arrays = [
        (array.shape, places := np.flatnonzero(array), array.take(places)) for array in sums.arrays
    ]
    return SparseSums(sums.value, sums.n_steps, arrays)


def sum_of_parts(parts: Iterable[SparseSums]) -> Sums:
    value, n_steps, totals = 0.0, 0, list[FloatArray]()
    for part in parts:
        value, n_steps = value + part.value, n_steps + part.n_steps
        totals = totals or [np.zeros(shape) for shape, _, _ in part.arrays]
        for total, (_, places, entries) in zip(totals, part.arrays, strict=True):
            total.flat[places] += entries
    return Sums(value, n_steps, tuple(totals))


class ThreadPartition:
    def __init__(self, periods: Sequence[PeriodPlan], microseconds: float = 0) -> None:
        """`microseconds` is the estimated time of an evaluation."""

        def work(branch: SharedPeriod) -> int:
            return sum(3 + periods[period.index].n_dynamic for period in _tree(branch))

        roots = [planned.period for planned in periods if not planned.period.parent]
        branches = sorted(_branches(roots), key=work, reverse=True)
        self._n_periods = len(periods)
        self._branches = [
            (work(branch), [period.index for period in (*_ancestors(branch), *_tree(branch))])
            for branch in branches
        ]
        self._dealt: dict[int, list[Skipped]] = {}
        # With enough workers, k parts take microseconds / k + k tasks, which is least here. The
        # number of workers has no say, since the rounding of the sums would then depend on it.
        quickest = round(math.sqrt(microseconds / _MICROSECONDS_PER_TASK))
        self.n_cluster_parts = min(max(quickest, 2), len(branches))

    def deal(self, n_threads: int) -> list[Skipped]:
        """To no more threads than there are branches. Each goes to the thread with least work."""
        if n_threads not in self._dealt:
            count = max(min(n_threads, len(self._branches)), 1)
            skipped, loads = np.ones((count, self._n_periods), bool), np.zeros(count)
            for work, indices in self._branches:
                thread = loads.argmin()
                skipped[thread, indices] = False
                loads[thread] += work
            self._dealt[n_threads] = list(skipped)
        return self._dealt[n_threads]


def in_threads(
    function: Callable[[Skipped], _Result], parts: list[Skipped], cancelled: NDArray[np.bool_]
) -> list[_Result]:
    """The caller's thread takes the first part, and so can be interrupted. When a thread raises,
    `cancelled` is set, which ends the others' integrations."""
    if len(parts) == 1:
        return [function(parts[0])]

    def run(part: Skipped) -> _Result:
        try:
            return function(part)
        except BaseException:
            cancelled[0] = True
            raise

    # A pool that outlived the call would hang in a forked process.
    with ThreadPoolExecutor(len(parts) - 1) as pool:
        try:
            others = [pool.submit(run, part) for part in parts[1:]]
            return [function(parts[0]), *(other.result() for other in others)]
        finally:
            cancelled[0] = True


def _branches(roots: list[SharedPeriod]) -> Iterator[SharedPeriod]:
    """The first periods with measurements."""
    stack = list(roots)
    while stack:
        period = stack.pop()
        if period.batches:
            yield period
        else:
            stack += period.children


def _tree(root: SharedPeriod) -> Iterator[SharedPeriod]:
    stack = [root]
    while stack:
        period = stack.pop()
        yield period
        stack += period.children


def _ancestors(period: SharedPeriod) -> Iterator[SharedPeriod]:
    while period.parent:
        period = period.parent
        yield period
