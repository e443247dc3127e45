"""A start taken up again with tighter integration tolerances. Workers import this module."""

import math
import time
from dataclasses import dataclass, replace

from sensifit.arrays import FloatArray
from sensifit.errors import SimulationError
from sensifit.fitting.local_run import LocalRun, Outcome, Start
from sensifit.optimize.solver import Status
from sensifit.problem import Problem

# An error in the value that can keep an optimiser from converging.
_MISLEADING = 1.0
_OUT_OF_BUDGET = (Status.MAX_ITERATIONS, Status.MAX_SECONDS)


@dataclass(frozen=True)
class Refinement(Outcome):
    """Its `x0` is where the start had ended."""

    #: How many times the fit's tolerances had been tightened.
    tightening: int = 0
    #: The absolute tolerance is the default.
    rtol: float = math.nan


@dataclass(frozen=True)
class Refiner:
    """Optimises on from the end of a start that may be the best, and evaluates any other again."""

    #: On the problem with the tighter tolerances.
    local_run: LocalRun
    tightening: int
    #: A start with a higher value cannot be the best.
    value_limit: float

    def __call__(self, earlier: Outcome) -> Refinement | None:
        """None if the time is up."""
        problem, began = self.local_run.problem, time.perf_counter()
        value, failure = value_or_failure(problem, earlier.x)
        status, message = (Status.FAILED, failure) if failure else (earlier.status, earlier.message)
        seconds = time.perf_counter() - began
        outcome = Outcome(
            earlier.start, earlier.x, earlier.x, earlier.parameters, value, str(status), message
        )
        # A start that has used up what the user allowed it gets more only if errors wasted that.
        may_go_on = earlier.status not in _OUT_OF_BUDGET or abs(value - earlier.value) > _MISLEADING
        may_go_on = may_go_on and earlier.is_final and not failure
        if may_go_on and min(value, earlier.value) <= self.value_limit:
            if (found := self.local_run(Start(earlier.start, earlier.x))) is None:
                return None
            if found.value > value:  # it has only wandered within the integration's error
                found = replace(found, x=outcome.x, parameters=outcome.parameters, value=value)
            outcome = found
        outcome = replace(outcome, n_values=outcome.n_values + 1, seconds=outcome.seconds + seconds)
        return Refinement(**vars(outcome), tightening=self.tightening, rtol=problem.options["rtol"])


def value_or_failure(problem: Problem, x: FloatArray) -> tuple[float, str]:
    """The value and "", or infinity and the cause."""
    if math.isfinite(value := problem.value(x)):
        return value, ""
    try:
        problem.chi2(x)
    except SimulationError as error:
        return math.inf, str(error)
    return math.inf, "The value is not finite."
