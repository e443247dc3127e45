"""The fit of one candidate, as a worker runs it."""

import math
import tempfile
import time
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.errors import SimulationError
from sensifit.fitting.fit import fit
from sensifit.fitting.local_run import Outcome
from sensifit.fitting.methods import STARTS
from sensifit.fitting.result import FitResult
from sensifit.fitting.starts import from_priors
from sensifit.fitting.summary import SAME_OPTIMUM
from sensifit.optimize.solver import Status
from sensifit.problem import Problem
from sensifit.results import ResultStore, header
from sensifit.selection.candidates import Candidate

# By default a multistart grows through these numbers of starts, until `_is_settled`.
_ROUNDS, _ENOUGH_AGREE, _MOST_UNSEEN = (10, 30, 100), 6, 0.1
# The warm starts have found something of their own if they end lower by this much.
_GAIN = 1e-4
_MOST_ENDS_KEPT = 100


@dataclass(frozen=True)
class CandidateTask:
    candidate: Candidate
    #: The linear values, by id, of all parameters of some related models that have been fitted.
    relatives: Sequence[Mapping[str, float]]


@dataclass(frozen=True)
class Calibration:
    #: By the number of the family.
    problems: Sequence[Problem]
    method: str
    n_starts: int | None
    max_seconds: float | None
    seed: int

    def problem_of(self, candidate: Candidate) -> Problem:
        return self.problems[candidate.family].with_fixed(candidate.fixed)

    def run(self, task: CandidateTask, **workers: Any) -> FitResult:
        """`workers` are as for `fit`, and have no bearing on the result."""
        problem = self.problem_of(task.candidate)
        if not problem.parameter_ids:
            return _evaluated(problem)
        deadline = time.time() + (self.max_seconds or math.inf)
        seed = (self.seed + zlib.crc32(task.candidate.id.encode(errors="replace"))) % 2**32

        def fitted(share_of_time: float = 1, **arguments: Any) -> FitResult:
            left = max(share_of_time * (deadline - time.time()), 1e-3)
            limit = left if self.max_seconds else None
            result = fit(problem, max_seconds=limit, progress=False, **workers, **arguments)
            if result.interrupted:
                raise KeyboardInterrupt
            return result

        local = "multiple_shooting" if self.method == "multiple_shooting" else "multistart"
        points = _warm_starts(problem, task.relatives, seed)
        warm = fitted(0.3, method=local, starts=points) if points else None
        lowest = warm.value if warm else math.inf
        is_growing = self.n_starts is None and self.method == local
        first, *later = _ROUNDS if is_growing else [self.n_starts]
        fresh = fitted(0.9, method=self.method, n_starts=first, seed=seed)
        for n_starts in later:
            is_confirmed = fresh.value < lowest + _GAIN and _is_settled(fresh)
            if is_confirmed or time.time() > deadline:
                break
            with tempfile.TemporaryDirectory() as folder:  # a fit grows by resuming its file
                fresh.save(path := Path(folder, "fit.h5"))
                fresh = fitted(0.9, method=self.method, n_starts=n_starts, seed=seed, output=path)
        if warm is None or not lowest < fresh.value - _GAIN:
            return fresh
        # One result has the ends of both, so that it shows how seldom the best value was found.
        is_finite = np.isfinite(fresh.starts["value"].to_numpy(float))
        ends = np.vstack([warm.x, fresh.end_points[is_finite][:_MOST_ENDS_KEPT]])
        both = fitted(method=local, starts=ends)
        return both if both.value < lowest + _GAIN else warm


def _is_settled(result: FitResult) -> bool:
    """Whether enough starts have the best value, and another would hardly find a new one.

    Agreement alone misleads: most starts may switch the candidate's own parameter off, and so end
    at the value of a smaller model. The share of starts whose value no other has estimates the
    chance of a new value (Good 1953, Biometrika 40, 237-264).
    """
    if not math.isfinite(result.value):
        return False
    values = result.starts["value"].to_numpy(float)
    is_apart = np.diff(values[np.isfinite(values)], prepend=-np.inf, append=np.inf) > SAME_OPTIMUM
    n_alone = (is_apart[:-1] & is_apart[1:]).sum()
    return bool(result.times_found() >= _ENOUGH_AGREE and n_alone <= _MOST_UNSEEN * len(values))


def _warm_starts(
    problem: Problem, relatives: Sequence[Mapping[str, float]], seed: int
) -> list[FloatArray]:
    """Where each relative ended, and the same with new values for what is then on a bound.

    A rate that a relative has switched off begins on its bound, where a logarithmic scale leaves
    it without a gradient.
    """
    points: list[FloatArray] = []
    drawn = from_priors(problem, seed + 1, len(relatives))
    for relative, other in zip(relatives, drawn, strict=True):
        with np.errstate(all="ignore"):
            x = problem.from_linear([relative.get(name, np.nan) for name in problem.parameter_ids])
        x = np.clip(x, problem.lower, problem.upper)
        x = np.where(np.isfinite(x), x, other)
        for point in (x, np.where((x == problem.lower) | (x == problem.upper), other, x)):
            if not any(np.array_equal(point, known) for known in points):
                points.append(point)
    return points


def _evaluated(problem: Problem) -> FitResult:
    """The result of a candidate that has nothing to estimate."""
    nothing = np.empty(0)
    value, status, message = problem.value(nothing), Status.GRADIENT, "Nothing is estimated."
    if not math.isfinite(value):
        value, status, message = math.inf, Status.FAILED, "The likelihood is not finite."
        try:
            problem.chi2(nothing)
        except SimulationError as error:
            message = str(error)
    store = ResultStore(header.new_contents(problem, {"method": "multistart", "seed": None}))
    outcome = Outcome(0, nothing, nothing, nothing, value, str(status), message, n_values=1)
    store.append(STARTS, outcome)
    return FitResult(store, problem)
