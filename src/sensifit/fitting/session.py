"""What every method's run has in common: its output file, its seed, and how it may end."""

import secrets
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from sensifit.errors import SensifitError
from sensifit.fitting.result import FitResult
from sensifit.parallel import WorkerError
from sensifit.results import OutputError, TableFile, result_format
from sensifit.results.store import Ledger

if TYPE_CHECKING:
    from sensifit.problem import Problem

#: Tasks watch the deadline themselves. This is for an evaluation in progress to end, and for a
#: cluster that never sends a worker.
GRACE_SECONDS = 5.0


class FitError(SensifitError):
    """A fit could not go on. `result` has the starts that had finished."""

    result: FitResult


class Session:
    """One call of `fit`. Nothing is written before `run`, so that all can be checked first."""

    def __init__(
        self,
        problem: "Problem",
        file: TableFile | None,
        settings: dict[str, Any],
        *,
        needs_seed: bool,
    ) -> None:
        """If `settings` has no seed and one is needed, it is the saved run's or a new one."""
        self.problem, self.file = problem, file
        self._saved = saved = file.read() if file else None
        if file and saved:
            result_format.require_result(saved, file.name)
        self.seed = settings["seed"]
        if self.seed is None and needs_seed:
            self.seed = result_format.settings_of(saved).get("seed") if saved else None
            self.seed = secrets.randbits(32) if self.seed is None else self.seed
        fresh = result_format.new_contents(problem, settings | {"seed": self.seed})
        if file and saved:
            result_format.require_same_run(saved, fresh, file.name)
        self.ledger = Ledger(saved or fresh, file.name if file else None)
        #: The starts that the file held, by number.
        self.earlier = result_format.outcomes_of(self.ledger.contents)

    def run(self, work: Callable[[], None]) -> FitResult:
        if self.file and not self._saved:
            self.file.replace(self.ledger.contents)
        try:
            with self.ledger.mirrored_in(self.file):
                work()
        except KeyboardInterrupt:
            if not self.ledger.contents.tables["starts"]:
                raise
            return FitResult(self.ledger, self.problem, interrupted=True)
        except (OutputError, WorkerError) as error:
            raise self._abort(error) from error
        return FitResult(self.ledger, self.problem)

    def _abort(self, cause: SensifitError) -> FitError:
        remedy = (
            f"The starts saved so far are in {self.file.name}, and the same command resumes."
            if self.file
            else "The finished starts are in this exception's `result`."
        )
        error = FitError(f"{cause} {remedy}")
        error.result = FitResult(self.ledger, self.problem)
        return error
