"""Local optimisation from many starts, saved as they finish and resumed where they stopped."""

import contextlib
import itertools
import math
import secrets
import sys
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from tqdm import tqdm

from sensifit.arrays import FloatArray
from sensifit.errors import SensifitError
from sensifit.fitting import result_format
from sensifit.fitting.executors import Lost, WorkerError, Workforce
from sensifit.fitting.local_run import LocalRun, Outcome, Start
from sensifit.fitting.result import FitResult
from sensifit.fitting.starts import from_priors, latin_hypercubes
from sensifit.fitting.storage import OutputError, Row, TableFile
from sensifit.optimize.catalog import describe

if TYPE_CHECKING:
    from sensifit.problem import Problem

# Starts watch the deadline themselves. This is for an evaluation in progress to end, and for a
# cluster that never sends a worker.
_GRACE_SECONDS = 5.0


class FitError(SensifitError):
    """A fit could not go on. `result` has the starts that had finished."""

    result: FitResult


@dataclass(frozen=True)
class Plan:
    """Which starts to run."""

    n_starts: int
    #: "prior", "latin_hypercube", or "given" for `points`.
    sampling: str
    #: None for given points, and until one has been drawn or read from the output file.
    seed: int | None
    points: FloatArray | None = None


class Multistart:
    """One call of `fit`. A file is written only after everything has been checked."""

    def __init__(self, local_run: LocalRun, plan: Plan, file: TableFile | None) -> None:
        self.local_run, self.file = local_run, file
        self.problem: Problem = local_run.problem
        saved = file.read() if file else None
        if file and saved:
            result_format.require_result(saved, file.name)
        if plan.seed is None and plan.points is None:
            seed = result_format.settings_of(saved).get("seed") if saved else None
            plan = replace(plan, seed=secrets.randbits(32) if seed is None else seed)
        self.plan = plan

        limit = local_run.max_seconds_per_start
        settings = {
            "method": "multistart",
            "sampling": plan.sampling,
            "seed": plan.seed,
            "max_seconds_per_start": limit if math.isfinite(limit) else None,
            "optimizer": describe(local_run.solver),
        }
        fresh = result_format.new_contents(self.problem, settings)
        if file and saved:
            result_format.require_same_run(saved, fresh, file.name)
        self.contents = saved or fresh
        self.earlier = result_format.outcomes_of(self.contents)
        self.totals = [row["n_starts"] for row in self.contents.tables.get("plans", ())]
        is_extended = plan.n_starts > max(self.totals, default=0)
        if is_extended:
            self.totals.append(plan.n_starts)

        self._check_points()
        if file and not saved:
            file.replace(self.contents)
        if is_extended:
            self._record("plans", {"n_starts": plan.n_starts})

    def run(self, workforce: Workforce, progress: bool | None) -> FitResult:
        try:
            self._work(workforce, progress)
        except KeyboardInterrupt:
            if self.file:  # the interrupt may have come in the middle of saving a start
                self.contents = self.file.read() or self.contents
            if not self.contents.tables["starts"]:
                raise
            return FitResult(self.contents, self.problem, interrupted=True)
        except (OutputError, WorkerError) as error:
            raise self._abort(error) from error
        finally:
            self._consolidate()
        return FitResult(self.contents, self.problem)

    def _work(self, workforce: Workforce, progress: bool | None) -> None:
        n_starts, deadline = self.plan.n_starts, self.local_run.deadline
        done = {i for i, outcome in self.earlier.items() if outcome.is_final and i < n_starts}
        starts = (start for start in self._starts() if start.number not in done)
        answers = workforce.run(
            self.local_run,
            itertools.takewhile(lambda _: time.time() < deadline, starts),
            n_starts - len(done),
            give_up_at=deadline + _GRACE_SECONDS,
        )
        best = min((outcome.value for outcome in self.earlier.values()), default=math.inf)
        if progress is None:
            progress = "ipykernel" in sys.modules or (
                sys.stderr is not None and sys.stderr.isatty()
            )
        bar = tqdm(
            total=n_starts, initial=len(done), unit="start", disable=not progress, smoothing=0
        )
        with contextlib.closing(answers), bar:
            for start, answer in answers:
                outcome: Outcome | None = (
                    self.local_run.crashed(start, answer.reason)
                    if isinstance(answer, Lost)
                    else answer
                )
                if outcome is None:
                    continue
                self._record("starts", result_format.to_row(outcome))
                best = min(best, outcome.value)
                bar.set_postfix_str(f"best {best:.4f}", refresh=False)
                bar.update()

    def _starts(self) -> Iterator[Start]:
        plan = self.plan
        points: Iterator[FloatArray]
        if plan.points is not None:
            points = iter(plan.points)
        else:
            assert plan.seed is not None
            if plan.sampling == "prior":
                points = from_priors(self.problem, plan.seed, plan.n_starts)
            else:
                points = latin_hypercubes(self.problem, plan.seed, self.totals)
        return itertools.starmap(Start, enumerate(itertools.islice(points, plan.n_starts)))

    def _check_points(self) -> None:
        """Draws at least one point, so that a problem with nothing to sample from fails here."""
        for start in itertools.islice(self._starts(), max(self.earlier, default=0) + 1):
            if self.file and start.number in self.earlier:
                saved = self.earlier[start.number]
                result_format.require_same_point(saved, start.x0, self.file.name)

    def _record(self, table: str, row: Row) -> None:
        try:
            if self.file:
                self.file.append(table, row)
        finally:
            self.contents.tables.setdefault(table, []).append(row)

    def _consolidate(self) -> None:
        try:
            if self.file:
                self.file.consolidate()
        except OutputError as error:
            warnings.warn(
                f"{error} sensifit can read every start saved in it, but other HDF5 programs "
                "cannot until the same fit is run again with enough space.",
                stacklevel=4,
            )

    def _abort(self, cause: SensifitError) -> FitError:
        remedy = (
            f"The starts saved so far are in {self.file.name}, and the same command resumes."
            if self.file
            else "The finished starts are in this exception's `result`."
        )
        error = FitError(f"{cause} {remedy}")
        error.result = FitResult(self.contents, self.problem)
        return error
