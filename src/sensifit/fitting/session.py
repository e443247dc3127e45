"""One call of `fit`, as its method sees it: the arguments, the workers and the result store."""

import os
import secrets
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from sensifit.errors import InputError
from sensifit.fitting.hierarchical.elimination import Elimination
from sensifit.fitting.local_run import LocalRun, Outcome, Start
from sensifit.fitting.methods import STARTS, outcomes_of
from sensifit.optimize import TrustRegion
from sensifit.optimize.solver import LocalSolver
from sensifit.parallel import Executor, Lost
from sensifit.problem import Problem
from sensifit.results import ResultStore, header


@dataclass
class Session:
    """The fields are the arguments of `fit`, checked as far as they mean the same to any method."""

    problem: Problem
    method: str
    n_starts: int | None
    starts: Any
    #: `open` fills it in if it is needed and was not given.
    seed: Any
    optimizer: str | LocalSolver
    #: For the method and its local solver.
    options: dict[str, Any]
    hierarchical: bool | None
    executor: Executor
    #: The `time.time()` at which the fit ends.
    deadline: float
    max_seconds_per_start: float
    progress: bool | None
    output: str | os.PathLike[str] | None
    #: What the output file held.
    saved: ResultStore | None

    def open(self, solver: LocalSolver, settings: dict[str, Any], *, is_random: bool) -> None:
        """Sets `local_run`, `store` and `earlier`, or refuses an output file with another fit.

        `settings` is whatever else the method's results depend on.
        """
        problem, saved = self.problem, self.saved
        solver.check(problem)
        limits = (self.max_seconds_per_start, self.deadline)
        self.local_run = LocalRun(problem, solver, *limits, self._elimination(solver))
        if not is_random:
            self.seed = None
        elif self.seed is None:
            self.seed = saved.settings.get("seed") if saved else None
            self.seed = secrets.randbits(32) if self.seed is None else self.seed
        settings = {"method": self.method, **settings, "seed": self.seed}
        fresh = header.new_contents(problem, settings | self.local_run.settings())
        if saved:
            header.require_same_run(saved.contents, fresh, str(self.output))
        self.store = saved or ResultStore(fresh, self.output)
        #: The starts that the output file held, by number.
        self.earlier = outcomes_of(self.store)

    def finished(self, start: Start) -> Outcome | None:
        """The outcome that an earlier run has saved, unless the start has to be run again."""
        saved = self.earlier.get(start.number)
        # Another machine's exp and log may differ in the last digits.
        if saved and not np.allclose(saved.x0, start.x0, rtol=1e-12, atol=0):
            raise InputError(
                f"{self.output} holds a fit from other start points (start {start.number} "
                f"differs). {header.REMEDY}"
            )
        return saved if saved and saved.is_final else None

    def save(self, start: Start, answer: Outcome | Lost) -> Outcome:
        if isinstance(answer, Lost):
            answer = self.local_run.crashed(start, answer.reason)
        self.store.append(STARTS, answer)
        return answer

    def _elimination(self, solver: LocalSolver) -> Elimination | None:
        if self.hierarchical is None:
            # Whoever chooses an optimiser or a scheme wants to see that at work.
            is_default = isinstance(solver, TrustRegion) and solver.hessian == TrustRegion.hessian
            return found if is_default and (found := Elimination(self.problem)).pays else None
        if not self.hierarchical:
            return None
        if (found := Elimination(self.problem)).inner.size:
            return found
        warnings.warn(
            "The fit is not hierarchical: no scale, offset or sigma has a closed form here.",
            stacklevel=6,
        )
        return None
