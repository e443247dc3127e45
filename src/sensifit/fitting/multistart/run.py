"""Local optimisation from many starts, saved as they finish and resumed where they stopped."""

import contextlib
import itertools
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass

from sensifit.arrays import FloatArray
from sensifit.fitting.local_run import LocalRun, Outcome, Start
from sensifit.fitting.result import FitResult
from sensifit.fitting.session import GRACE_SECONDS, Session
from sensifit.fitting.starts import from_priors, latin_hypercubes
from sensifit.parallel import Executor, Lost
from sensifit.parallel.progress import progress_bar
from sensifit.results import TableFile, result_format


@dataclass(frozen=True)
class Plan:
    """Which starts to run."""

    n_starts: int
    #: "prior", "latin_hypercube", or "given" for `points`.
    sampling: str
    #: None for given points, and to have one drawn or read from the output file.
    seed: int | None
    points: FloatArray | None = None


class Multistart:
    def __init__(
        self, method: str, local_run: LocalRun, plan: Plan, file: TableFile | None
    ) -> None:
        self.local_run, self.plan, self.file = local_run, plan, file
        self.problem = local_run.problem
        settings = {"method": method, "sampling": plan.sampling, "seed": plan.seed}
        self.session = Session(
            self.problem, file, settings | local_run.settings(), needs_seed=plan.points is None
        )
        self.earlier = self.session.earlier
        self.totals = [
            row["n_starts"] for row in self.session.ledger.contents.tables.get("plans", ())
        ]
        self.is_extended = plan.n_starts > max(self.totals, default=0)
        if self.is_extended:
            self.totals.append(plan.n_starts)
        self._check_points()

    def run(self, executor: Executor, progress: bool | None) -> FitResult:
        return self.session.run(lambda: self._work(executor, progress))

    def _work(self, executor: Executor, progress: bool | None) -> None:
        if self.is_extended:
            self.session.ledger.append("plans", {"n_starts": self.plan.n_starts})
        n_starts, deadline = self.plan.n_starts, self.local_run.deadline
        done = {i for i, outcome in self.earlier.items() if outcome.is_final and i < n_starts}
        starts = (start for start in self._starts() if start.number not in done)
        answers = executor.run(
            self.local_run,
            itertools.takewhile(lambda _: time.time() < deadline, starts),
            n_starts - len(done),
            give_up_at=deadline + GRACE_SECONDS,
        )
        best = min((outcome.value for outcome in self.earlier.values()), default=math.inf)
        bar = progress_bar(progress, "start", total=n_starts, initial=len(done))
        with contextlib.closing(answers), bar:
            for start, answer in answers:
                outcome: Outcome | None = (
                    self.local_run.crashed(start, answer.reason)
                    if isinstance(answer, Lost)
                    else answer
                )
                if outcome is None:
                    continue
                self.session.ledger.append("starts", result_format.to_row(outcome))
                best = min(best, outcome.value)
                bar.set_postfix_str(f"best {best:.4f}", refresh=False)
                bar.update()

    def _starts(self) -> Iterator[Start]:
        plan = self.plan
        points: Iterator[FloatArray]
        if plan.points is not None:
            points = iter(plan.points)
        elif plan.sampling == "prior":
            points = from_priors(self.problem, self.session.seed, plan.n_starts)
        else:
            points = latin_hypercubes(self.problem, self.session.seed, self.totals)
        return itertools.starmap(Start, enumerate(itertools.islice(points, plan.n_starts)))

    def _check_points(self) -> None:
        """Draws at least one point, so that a problem with nothing to sample from fails here."""
        for start in itertools.islice(self._starts(), max(self.earlier, default=0) + 1):
            if self.file and start.number in self.earlier:
                saved = self.earlier[start.number]
                result_format.require_same_point(saved, start.x0, self.file.name)
