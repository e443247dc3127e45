"""Whether the integration was accurate enough for a fit, and going on with it if it was not.

At the end of a fit, the best point is evaluated with much tighter tolerances. If that changes the
value by enough to matter, every start is taken up again with those, and the check is repeated.

The rows of the table of starts stay as they are, since a search resumes from them. A result shows
the starts at the tightest tolerances for which all have been taken up, so that its values can
always be compared with each other.
"""

import math
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.fitting.local_run import LocalRun, Outcome
from sensifit.fitting.methods import outcomes_of
from sensifit.fitting.refinement import Refinement, Refiner, value_or_failure
from sensifit.fitting.session import Session
from sensifit.fitting.summary import SUCCESS, Caution
from sensifit.optimize.solver import Status
from sensifit.parallel import Lost
from sensifit.parallel.progress import progress_bar, run_remaining
from sensifit.problem import Problem
from sensifit.results import ResultStore, Table
from sensifit.time_limits import evaluations_until

# The tighter rtol is smaller by at least this factor, and at most this large.
_FACTOR, _LOOSEST_RTOL = 100, 1e-8
_MOST_TIGHTENINGS = 2
# An error of e in the value goes with one of up to sqrt(2 e) standard errors in the estimates, and
# with a 95 % interval's threshold, which lies 1.92 above the optimum.
_HARMLESS_ERROR = 0.01
# A fit whose value is higher than this for each measurement misses its data by many noise levels.
# The harmless error then grows in proportion.
_POOR_VALUE = 20
# Loose tolerances can also drive all starts to a plateau, where the integration is easy and the
# check passes. So if the user has set atol, or an rtol above this one, start points are probed too.
_SAFE_RTOL, _MOST_PROBES = 1e-6, 40
# A value is distorted if it is off by more than 1 and this share of itself. That is remarked on if
# it holds for this share of the probes.
_GROSS_ERROR, _DISTORTED_SHARE = 0.01, 0.05
# The default of `load` in version 0.1, whose files hold it as if the user had given it.
_FORMER_ATOL = 1e-12
_UNCHECKED = (
    "The time was up before the best value could be checked at tighter tolerances, so it may be "
    "that of the search's looser ones. `problem.value(result.x)` gives the exact one."
)


@dataclass(frozen=True)
class AccuracyCheck:
    #: How many times the fit's tolerances had been tightened.
    tightening: int
    #: The best point, and its value at those tolerances.
    x: FloatArray
    value: float
    #: The value with `tight_rtol` and the default absolute tolerance. It is infinite for a failure.
    tight_value: float
    tight_rtol: float
    #: The cause of a failure.
    message: str
    harmless_error: float
    #: At how many start points the two values were compared too, and were grossly different.
    n_probed: int = 0
    n_distorted: int = 0

    @property
    def error(self) -> float:
        return abs(self.tight_value - self.value)


CHECKS = Table("accuracy_checks", AccuracyCheck)
REFINEMENTS = Table("refined_starts", Refinement, key=("tightening", "start", "x0", "status"))


class Stage(NamedTuple):
    """All starts of a fit at one setting of the tolerances."""

    tightening: int
    #: None for the tolerances of the user's problem.
    rtol: float | None
    outcomes: dict[int, Outcome]

    @property
    def best(self) -> Outcome:
        return min(self.outcomes.values(), key=lambda one: (one.value, one.start))

    def problem(self, given: Problem) -> Problem:
        """The one that its values belong to."""
        return given.with_default_atol().with_tolerances(rtol=self.rtol) if self.rtol else given


def stages_of(store: ResultStore) -> list[Stage]:
    """From the user's tolerances to the tightest that all starts have."""
    stages = [Stage(0, None, outcomes_of(store))]
    while refined := _refinements_of(store, last := stages[-1]):
        if any(math.isfinite(one.value) and n not in refined for n, one in last.outcomes.items()):
            break
        outcomes = last.outcomes | {n: one.after(last.outcomes[n]) for n, one in refined.items()}
        stages.append(Stage(len(stages), next(iter(refined.values())).rtol, outcomes))
    return stages


def ensure_accuracy(session: Session) -> None:
    """Does whatever the session's store lacks of the checks, and of what they call for."""
    store = session.store
    for tightening in range(_MOST_TIGHTENINGS + 1):
        stages = stages_of(store)
        if len(stages) <= tightening:  # the time was up
            return
        stage = stages[tightening]
        problem = stage.problem(session.problem)
        factor = max(_FACTOR, problem.options["rtol"] / _LOOSEST_RTOL)
        tighter = problem.tightened(factor).with_default_atol()
        has_value = any(math.isfinite(one.value) for one in stage.outcomes.values())
        if not has_value or tighter.options == problem.options:
            return
        if (check := _check_of(store, stage)) is None:
            with evaluations_until(session.last_moment) as limit:
                check = _checked(stage, tighter)
            if limit.has_ended_evaluation:
                warnings.warn(_UNCHECKED, stacklevel=4)
                return
            if problem.options["atol"] or problem.options["rtol"] > _SAFE_RTOL:
                check = _with_probes(check, stage, problem, tighter, session.deadline)
            store.append(CHECKS, check)
        # Once tighter tolerances have been needed, starts that are added later get them too.
        is_needed = check.harmless_error < check.error < math.inf or _refinements_of(store, stage)
        if not is_needed or tightening == _MOST_TIGHTENINGS:
            return
        _refine(session, stage, tighter, check.error)


def accuracy_remarks(store: ResultStore, stages: list[Stage]) -> Iterator[str]:
    """There are none if all was well."""
    last, options, first = stages[-1], store.problem_options, _check_of(store, stages[0])
    given = ", ".join(f"{name}={options[name]:g}" for name in ("rtol", "atol") if options[name])
    if last.rtol:
        is_off = first and first.harmless_error < first.error < math.inf
        size = f" (the best value was off by {first.error:.2g})" if first and is_off else ""
        yield (
            f"The integration was not accurate enough with {given}{size}, "
            f"so the fit went on with tighter tolerances: rtol={last.rtol:g} and the default atol. "
            "All values here, and the result's `problem`, have those."
        )
    if first and first.n_distorted > _DISTORTED_SHARE * first.n_probed:
        yield Caution(
            f"The tolerances ({given}) gave a grossly wrong value at {first.n_distorted} of "
            f"{first.n_probed} start points, so the search may have been led past a better "
            "optimum. Fit again with tighter tolerances, or leave rtol and atol at their defaults."
        )
    check = _check_of(store, last)
    if check is None or check.error <= check.harmless_error:
        return
    tighter = f"tighter tolerances (rtol={check.tight_rtol:g} and the default atol)"
    if check.message:
        yield Caution(
            f"The accuracy of the best value could not be confirmed, because the integration fails "
            f"there with {tighter}. {check.message} Do not rely on the estimates until a fit with "
            "tighter tolerances agrees."
        )
        return
    remedy = (
        "Fit again with those tolerances."
        if last.tightening < _MOST_TIGHTENINGS
        else "Tightening them twice has not cured that, so the solution may be unstable or "
        "chaotic, or the noise level as small as the integration's error. Fit a shorter span of "
        "time, or raise the lower bound of the noise level."
    )
    yield Caution(
        f"The integration is not accurate enough, so the estimates may be wrong: with {tighter} "
        f"the best value becomes {check.tight_value:.6f}. {remedy}"
    )


def with_saved_tolerances(problem: Problem, saved: ResultStore) -> Problem:
    """The problem with which a saved fit began, if `problem` differs only as that fit made it."""
    ours, theirs = problem.options, saved.problem_options
    if ours["atol"] is not None:
        return problem
    if any(one.rtol == ours["rtol"] for one in saved.records(REFINEMENTS)):
        return problem.with_tolerances(rtol=theirs["rtol"], atol=theirs["atol"])
    is_former = theirs.get("atol") == _FORMER_ATOL
    return problem.with_tolerances(atol=_FORMER_ATOL) if is_former else problem


def _checked(stage: Stage, tighter: Problem) -> AccuracyCheck:
    best, rtol = stage.best, tighter.options["rtol"]
    value, failure = value_or_failure(tighter, best.x)
    misfit = min(best.value, value) / (_POOR_VALUE * max(tighter.n_measurements, 1))
    harmless = _HARMLESS_ERROR * max(1, misfit)
    return AccuracyCheck(stage.tightening, best.x, best.value, value, rtol, failure, harmless)


def _with_probes(
    check: AccuracyCheck, stage: Stage, problem: Problem, tighter: Problem, deadline: float
) -> AccuracyCheck:
    errors = []
    for number in sorted(stage.outcomes, key=abs)[:_MOST_PROBES]:
        if time.time() < deadline:
            loose, tight = (one.value(stage.outcomes[number].x0) for one in (problem, tighter))
            if math.isfinite(loose) and math.isfinite(tight):
                errors.append(abs(loose - tight) > 1 + _GROSS_ERROR * abs(tight))
    return replace(check, n_probed=len(errors), n_distorted=sum(errors))


def _check_of(store: ResultStore, stage: Stage) -> AccuracyCheck | None:
    for check in store.records(CHECKS):
        if check.tightening == stage.tightening and np.array_equal(check.x, stage.best.x):
            return check
    return None


def _refinements_of(store: ResultStore, stage: Stage) -> dict[int, Refinement]:
    """By start number, those that go on from this stage. The final or best row counts."""
    return {
        one.start: one
        for one in sorted(store.records(REFINEMENTS), key=lambda one: (one.is_final, -one.value))
        if one.tightening == stage.tightening + 1
        and one.start in stage.outcomes
        and np.array_equal(one.x0, stage.outcomes[one.start].x)
    }


def _refine(session: Session, stage: Stage, tighter: Problem, error: float) -> None:
    store, refined = session.store, _refinements_of(session.store, stage)
    tasks = [
        replace(one, trace=None)
        for n, one in sorted(stage.outcomes.items())
        if math.isfinite(one.value)
        and (n not in refined or refined[n].status == Status.STOPPED != one.status)
    ]
    # An error as large as the differences between optima leaves any start a chance.
    limit = stage.best.value + SUCCESS + 10 * error if error < SUCCESS / 2 else math.inf
    solver = session.local_run.solver
    local_run = LocalRun(
        tighter,
        solver,
        session.max_seconds_per_start,
        session.deadline,
        last_moment=session.last_moment,
    )

    def save(earlier: Outcome, answer: Refinement | Lost) -> None:
        if isinstance(answer, Lost):
            session.losses.append(answer)
        else:
            store.append(REFINEMENTS, answer)

    refiner = Refiner(local_run, stage.tightening + 1, limit)
    with progress_bar(session.progress, "start", total=len(tasks), desc="Tighter") as bar:
        run_remaining(session.executor, refiner, tasks, save, bar, session.deadline)
