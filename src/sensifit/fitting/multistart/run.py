"""Local optimisation from many starts, saved as they finish and resumed where they stopped."""

import contextlib
import itertools
import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from sensifit.errors import InputError
from sensifit.fitting.blocks import partitions
from sensifit.fitting.local_run import Outcome, Start
from sensifit.fitting.methods import STARTS, UNPOLISHED, SearchMethod, outcomes_of
from sensifit.fitting.multistart.staged import StagedRun
from sensifit.fitting.session import Session
from sensifit.fitting.space import space_of
from sensifit.fitting.starts import checked_starts, from_priors, latin_hypercubes
from sensifit.fitting.summary import SUCCESS, Caution
from sensifit.optimize import TrustRegion
from sensifit.optimize.arguments import unknown_name
from sensifit.optimize.solver import LocalSolver, Status
from sensifit.parallel import GRACE_SECONDS, Lost
from sensifit.parallel.progress import ProgressBar, progress_bar, run_remaining
from sensifit.results import ResultStore, Table

_SAMPLINGS = ("prior", "latin_hypercube", "nominal")
_DEFAULT_STARTS = 100
# A start is polished if it is among this many best so far, and close to the best.
_N_POLISHED = 3
# The share of the time left in which no start begins, so that the best can be polished.
_POLISH_SHARE = 0.1


@dataclass(frozen=True)
class MultistartSettings:
    #: One of `_SAMPLINGS`, or "given".
    sampling: str


@dataclass(frozen=True)
class PlannedStarts:
    """Saved each time that the number of starts is set or raised."""

    n_starts: int


PLANS = Table("plans", PlannedStarts)


class Multistart(SearchMethod):
    can_stage = True

    def __init__(self, session: Session) -> None:
        self._session, solver = session, self.solver(session)
        starts = "prior" if session.starts is None else session.starts
        if isinstance(starts, str):
            if starts not in _SAMPLINGS:
                raise unknown_name("way to draw starts", starts, _SAMPLINGS)
            self._sampling, self._n_starts = starts, session.n_starts or _DEFAULT_STARTS
            if starts == "nominal":
                self._given = checked_starts(session.problem, starts)
        else:
            self._given = checked_starts(session.problem, starts)
            self._sampling, self._n_starts = "given", len(self._given)
            if session.n_starts not in (None, self._n_starts):
                raise InputError(
                    f"n_starts is {session.n_starts}, but {self._n_starts} starts are given. "
                    "Omit it."
                )
        settings = MultistartSettings(self._sampling)
        is_drawn = self._sampling != "given"
        session.open(solver, settings, is_random=is_drawn, can_stage=self.can_stage and is_drawn)
        self._solver = solver
        self._totals = [plan.n_starts for plan in session.store.records(PLANS)]
        # This draws at least one point, so that a problem with nothing to sample from fails here.
        known = itertools.islice(self._starts(), max(session.earlier, default=0) + 1)
        self._done = {start.number for start in known if session.finished(start)}

    def solver(self, session: Session) -> LocalSolver:
        return session.local_solver()

    def run(self) -> None:
        session, n_starts = self._session, self._n_starts
        best = min((outcome.value for outcome in session.earlier.values()), default=math.inf)
        leaders = sorted(session.earlier.values(), key=_value)[:_N_POLISHED]

        def save(task: Start | Outcome, answer: Outcome | Lost) -> None:
            nonlocal best
            start = task if isinstance(task, Start) else Start(task.start, task.x0)
            if session.is_staged and start is task and isinstance(answer, Outcome):
                rivals = [one.value for one in leaders if one.start < answer.start]
                waits = answer.is_final and _may_be_best(answer.value, rivals)
                session.store.append(UNPOLISHED if waits else STARTS, answer)
                leaders[:] = sorted([*leaders, answer], key=_value)[:_N_POLISHED]
            else:
                answer = session.save(start, answer)
            best = min(best, answer.value)
            bar.set_postfix_str(f"best {best:.4f}", refresh=False)

        if n_starts > max(self._totals, default=0):
            session.store.append(PLANS, PlannedStarts(n_starts))
        starts = (start for start in self._starts() if start.number not in self._done)
        bar = progress_bar(session.progress, "start", total=n_starts, initial=len(self._done))
        with bar:
            if session.is_staged:
                self._run_staged(starts, save, bar)
                _end_waiting(session.store)
            else:
                executor, deadline = session.executor, session.deadline
                run_remaining(executor, session.local_run, starts, save, bar, deadline)

    def _run_staged(
        self,
        starts: Iterator[Start],
        save: Callable[[Start | Outcome, Outcome | Lost], None],
        bar: ProgressBar,
    ) -> None:
        session, deadline = self._session, self._session.deadline
        assert isinstance(self._solver, TrustRegion)
        stages = session.stages(space_of(session.problem)).impatient()
        n_given, blocks = int(self._sampling == "nominal"), partitions(session.problem)
        run = StagedRun(session.local_run, stages, self._solver, n_given, session.seed, blocks)
        n_left, tried = self._n_starts - len(self._done), set[int]()
        with session.executor.team(run, max(n_left, 1)) as team:

            def work(tasks: Iterator[Start] | Iterator[Outcome], last_moment: float) -> None:
                # The clock is read first, so that no task is taken and then dropped.
                in_time = iter(
                    lambda: next(tasks, None) if time.time() < last_moment else None, None
                )
                with contextlib.closing(team(in_time, deadline + GRACE_SECONDS)) as answers:
                    for task, answer in answers:
                        if answer is not None:
                            save(task, answer)
                            bar.update(isinstance(task, Start))

            while (now := time.time()) < deadline:
                last_moment = now + (1 - _POLISH_SHARE) * (deadline - now)
                work(starts, last_moment)
                is_complete = time.time() < last_moment
                due = _to_polish(session.store, run.n_given)
                due = [one for one in due if one.start not in tried]
                tried.update(one.start for one in due)
                work(iter(due), deadline)
                if is_complete:
                    return

    @staticmethod
    def remarks(store: ResultStore, interrupted: bool) -> Iterator[str]:
        planned = max((plan.n_starts for plan in store.records(PLANS)), default=0)
        finished = sum(outcome.is_final for outcome in outcomes_of(store).values())
        if finished < planned:
            state = "was interrupted" if interrupted else "is not complete"
            yield Caution(f"The run {state}: {finished} of {planned} starts are finished.")

    def _starts(self) -> Iterator[Start]:
        problem, seed, n_starts = self._session.problem, self._session.seed, self._n_starts
        if self._sampling == "prior":
            points = from_priors(problem, seed, n_starts)
        elif self._sampling == "nominal":
            points = itertools.chain(self._given, from_priors(problem, seed, n_starts - 1))
        elif self._sampling == "latin_hypercube":
            totals = [*self._totals, max([n_starts, *self._totals])]
            points = latin_hypercubes(problem, seed, totals)
        else:
            points = iter(self._given)
        return itertools.starmap(Start, enumerate(itertools.islice(points, n_starts)))


METHOD = Multistart


def _value(outcome: Outcome) -> float:
    return outcome.value


def _may_be_best(value: float, rivals: list[float]) -> bool:
    leaders = sorted([*rivals, value])[:_N_POLISHED]
    return math.isfinite(value) and value <= min(leaders[-1], leaders[0] + SUCCESS)


def _end_waiting(store: ResultStore) -> None:
    """Gives the starts that have not been polished their row as they are."""
    finished = {one.start for one in store.records(STARTS) if one.is_final}
    for outcome in store.records(UNPOLISHED):
        if outcome.start not in finished:
            store.append(STARTS, outcome)


def _to_polish(store: ResultStore, n_given: int) -> list[Outcome]:
    """The drawn starts that may be the best and have not been polished to the end, best first.

    Each is compared with those before it alone, so that a fit that is extended has the result of
    one that was that long from the beginning.
    """
    records = defaultdict[int, list[Outcome]](list)
    for outcome in [*store.records(UNPOLISHED), *store.records(STARTS)]:
        # A polish adds work, which a copy of a waiting row does not.
        is_copy = any(one.n_values == outcome.n_values for one in records.get(outcome.start, ()))
        if outcome.is_final and not is_copy:
            records[outcome.start].append(outcome)
    leaders, chosen = list[float](), []
    for number, (outcome, *polishes) in sorted(records.items()):
        may_be_best = _may_be_best(outcome.value, leaders)
        leaders = sorted([*leaders, outcome.value])[:_N_POLISHED]
        latest = (polishes or [outcome])[-1]
        is_rough = latest.status == Status.SLOWED or (
            Status(latest.status).converged and not polishes and number >= n_given
        )
        if may_be_best and is_rough:
            chosen.append(outcome)
    return sorted(chosen, key=_value)
