"""Local optimisation from many starts, saved as they finish and resumed where they stopped."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

from sensifit.errors import InputError
from sensifit.fitting.local_run import Outcome, Start
from sensifit.fitting.methods import SearchMethod, outcomes_of
from sensifit.fitting.session import Session
from sensifit.fitting.starts import checked_starts, from_priors, latin_hypercubes
from sensifit.fitting.summary import Caution
from sensifit.optimize.arguments import unknown_name
from sensifit.optimize.catalog import local_solver
from sensifit.optimize.solver import LocalSolver
from sensifit.parallel import Lost
from sensifit.parallel.progress import progress_bar, run_remaining
from sensifit.results import ResultStore, Table

_SAMPLINGS = ("prior", "latin_hypercube")
_DEFAULT_STARTS = 100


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
    def __init__(self, session: Session) -> None:
        self._session, solver = session, self.solver(session)
        starts = "prior" if session.starts is None else session.starts
        if isinstance(starts, str):
            if starts not in _SAMPLINGS:
                raise unknown_name("way to draw starts", starts, _SAMPLINGS)
            self._sampling, self._n_starts = starts, session.n_starts or _DEFAULT_STARTS
        else:
            self._given = checked_starts(session.problem, starts)
            self._sampling, self._n_starts = "given", len(self._given)
            if session.n_starts not in (None, self._n_starts):
                raise InputError(
                    f"n_starts is {session.n_starts}, but {self._n_starts} starts are given. "
                    "Omit it."
                )
        settings = MultistartSettings(self._sampling)
        session.open(solver, settings, is_random=self._sampling != "given")
        self._totals = [plan.n_starts for plan in session.store.records(PLANS)]
        # This draws at least one point, so that a problem with nothing to sample from fails here.
        known = itertools.islice(self._starts(), max(session.earlier, default=0) + 1)
        self._done = {start.number for start in known if session.finished(start)}

    def solver(self, session: Session) -> LocalSolver:
        return local_solver(session.optimizer, session.options)

    def run(self) -> None:
        session, n_starts = self._session, self._n_starts
        best = min((outcome.value for outcome in session.earlier.values()), default=math.inf)

        def save(start: Start, answer: Outcome | Lost) -> None:
            nonlocal best
            best = min(best, session.save(start, answer).value)
            bar.set_postfix_str(f"best {best:.4f}", refresh=False)

        if n_starts > max(self._totals, default=0):
            session.store.append(PLANS, PlannedStarts(n_starts))
        starts = (start for start in self._starts() if start.number not in self._done)
        bar = progress_bar(session.progress, "start", total=n_starts, initial=len(self._done))
        with bar:
            run_remaining(session.executor, session.local_run, starts, save, bar, session.deadline)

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
        elif self._sampling == "latin_hypercube":
            totals = [*self._totals, max([n_starts, *self._totals])]
            points = latin_hypercubes(problem, seed, totals)
        else:
            points = iter(self._given)
        return itertools.starmap(Start, enumerate(itertools.islice(points, n_starts)))


METHOD = Multistart
