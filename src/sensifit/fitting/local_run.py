"""One start, as a worker runs it. This module imports nothing heavy."""

import dataclasses
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.fitting.hierarchical.inner_problem import InnerProblem, minimize_in_stages
from sensifit.optimize.solver import LocalResult, LocalSolver, Status, declared_solver
from sensifit.optimize.trace import Trace
from sensifit.problem import Problem
from sensifit.time_limits import evaluations_until

#: The status of a start whose workers died.
CRASHED = "crashed"
_FROM_SOLVER = [field.name for field in dataclasses.fields(LocalResult) if field.name != "gradient"]
_WORK = ("n_iterations", "n_values", "n_gradients", "n_products", "seconds", "cpu_seconds")


class Start(NamedTuple):
    number: int
    x0: FloatArray


@dataclass(frozen=True)
class Outcome:
    """What came of a start. The fields are the columns of the result file's table `starts`."""

    start: int
    x0: FloatArray
    x: FloatArray
    #: `x` on the linear scale.
    parameters: FloatArray
    value: float
    status: str
    message: str = ""
    n_iterations: int = 0
    n_values: int = 0
    n_gradients: int = 0
    n_products: int = 0
    seconds: float = 0.0
    cpu_seconds: float = 0.0
    trace: Trace | None = None

    @property
    def is_final(self) -> bool:
        """False if the start was cut short from outside, so that a resumed run repeats it."""
        return self.status not in (Status.STOPPED, CRASHED)

    def after(self, earlier: "Outcome") -> "Outcome":
        """The whole start, with the work and the trace of both parts."""
        trace = self.trace or earlier.trace
        if earlier.trace and self.trace:
            trace = {k: np.concatenate([earlier.trace[k], v]) for k, v in self.trace.items()}
        work = {name: vars(earlier)[name] + vars(self)[name] for name in _WORK}
        return replace(self, x0=earlier.x0, trace=trace, **work)


@dataclass
class LocalRun:
    """The function that a multistart maps over its starts."""

    problem: Problem
    solver: LocalSolver
    max_seconds_per_start: float = math.inf
    #: The `time.time()` at which the whole fit ends. Other clocks mean nothing on other machines.
    deadline: float = math.inf
    #: For hierarchical optimisation.
    inner_problem: InnerProblem | None = None
    #: Until then, the value of what has been found may still be computed.
    last_moment: float = math.inf

    def __post_init__(self) -> None:
        #: The solver as it runs. What it has prepared for the problem travels to the workers.
        self.prepared = declared_solver(self.solver).prepared(self.problem)

    def __call__(self, start: Start) -> Outcome | None:
        """None if the time was up before the start began."""
        return self.outcome(start, partial(self._minimize, start.x0))

    def _minimize(self, x0: FloatArray, limit: float) -> LocalResult:
        if self.inner_problem:
            return minimize_in_stages(self.problem, self.inner_problem, self.prepared, x0, limit)
        return self.prepared.minimize(self.problem, x0, max_seconds=limit)

    def outcome(self, start: Start, minimize: Callable[[float], LocalResult]) -> Outcome | None:
        """The same for any way to minimise, which is given its limit in seconds."""
        remaining = self.deadline - time.time()
        if remaining <= 0:
            return None
        began, cpu_began = time.perf_counter(), time.thread_time()
        seconds = min(remaining, self.max_seconds_per_start)
        with evaluations_until(time.time() + seconds) as limit:
            found = minimize(seconds)
        if limit.has_ended_evaluation:  # the solver has taken that for a failure of the model
            found = replace(found, status=Status.MAX_SECONDS)
        # An outcome is the solver's result without the gradient, and with the start and its times.
        fields = {name: getattr(found, name) for name in _FROM_SOLVER}
        is_cut_short = found.status == Status.MAX_SECONDS and remaining < self.max_seconds_per_start
        fields["status"] = str(Status.STOPPED if is_cut_short else found.status)
        if math.isfinite(found.value):
            # Integrating with derivatives takes other steps, and the solver has picked the points
            # where that error is lowest. The reported value is the one that the user can check.
            with evaluations_until(self.last_moment):
                plain, fields["n_values"] = self.problem.value(found.x), found.n_values + 1
            fields["value"] = plain if math.isfinite(plain) else found.value
        if found.trace is not None:
            fields["trace"] = found.trace | {"parameters": self.problem.to_linear(found.trace["x"])}
        fields["parameters"] = self.problem.to_linear(found.x)
        fields.update(
            seconds=time.perf_counter() - began, cpu_seconds=time.thread_time() - cpu_began
        )
        return Outcome(start.number, start.x0, **fields)

    def crashed(self, start: Start, reason: str) -> Outcome:
        parameters = self.problem.to_linear(start.x0)
        return Outcome(start.number, start.x0, start.x0, parameters, math.inf, CRASHED, reason)
