"""What every local solver takes and gives."""

import math
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import NamedTuple, Protocol

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.objective import Objective
from sensifit.optimize.trace import Trace


class Status(StrEnum):
    """Why a local run ended. The values are those of the column `status` of `FitResult.starts`.

    VALUE, STEP and GRADIENT name the tolerance by which the run converged. STALLED,
    SLOWED, MAX_ITERATIONS, MAX_SECONDS, STOPPED, OPEN_GAPS and FAILED are the other ends, each with
    its `explanation`.

    Example:
        >>> from sensifit.optimize import Status
        >>> Status("converged_value").converged
        True
        >>> Status.MAX_SECONDS.explanation
        'The limit on time was reached.'
    """

    VALUE = "converged_value"
    STEP = "converged_step"
    GRADIENT = "converged_gradient"
    STALLED = "stalled"
    SLOWED = "slowed"
    MAX_ITERATIONS = "max_iterations"
    MAX_SECONDS = "max_seconds"
    STOPPED = "stopped"
    OPEN_GAPS = "open_gaps"
    FAILED = "failed"

    @property
    def converged(self) -> bool:
        """Whether the run met one of its tolerances."""
        return self in (Status.VALUE, Status.STEP, Status.GRADIENT)

    @property
    def explanation(self) -> str:
        """A sentence that says what the status means."""
        return _EXPLANATIONS[self]


_EXPLANATIONS = {
    Status.VALUE: "The value no longer falls by more than its tolerance.",
    Status.STEP: "The step is smaller than its tolerance.",
    Status.GRADIENT: "The gradient, scaled by the distance to the bounds, is below its tolerance.",
    Status.STALLED: (
        "No step lowers the value although the gradient is not small: the objective is noisy, "
        "not smooth or not finite nearby, or the gradient is wrong."
    ),
    Status.SLOWED: "The search left the run because its progress had become slow.",
    Status.MAX_ITERATIONS: "The limit on iterations was reached.",
    Status.MAX_SECONDS: "The limit on time was reached.",
    Status.STOPPED: "The run was stopped before it converged.",
    Status.OPEN_GAPS: "Multiple shooting did not close the gaps of its trajectory.",
    Status.FAILED: "The objective cannot be evaluated at the start.",
}


@dataclass(frozen=True)
class LocalResult:
    """The best point of one local run.

    Attributes:
        x: The point, on the estimation scale.
        value: The objective there, or `inf` if the run failed.
        gradient: Its gradient there.
        status: Why the run ended.
        message: The cause of a failure, or "".
        n_iterations: The steps that were tried.
        n_values: The evaluations of the value alone.
        n_gradients: The evaluations with derivatives.
        n_products: The Hessian-vector products.
        trace: Arrays by name with an entry for each iteration, if they were asked for.

    Example:
        >>> from sensifit.optimize import TrustRegion
        >>> round(TrustRegion().minimize(problem, problem.nominal).value, 1)
        42.8
    """

    x: FloatArray
    value: float
    gradient: FloatArray
    status: Status
    message: str
    n_iterations: int
    n_values: int
    n_gradients: int
    n_products: int = 0
    trace: Trace | None = None


def joined(earlier: LocalResult, later: LocalResult) -> LocalResult:
    """The later run, with the work and the trace of the one that it took up."""
    counts = {
        name: getattr(earlier, name) + getattr(later, name)
        for name in ("n_iterations", "n_values", "n_gradients", "n_products")
    }
    trace = later.trace or earlier.trace
    if earlier.trace and later.trace:
        trace = {k: np.concatenate([v, later.trace[k]]) for k, v in earlier.trace.items()}
    return replace(later, **counts, trace=trace)


class LocalSolver(Protocol):
    """Settings for local runs, which `fit` takes as `optimizer=`. It keeps no state between runs.

    Example:
        >>> from sensifit.optimize import TrustRegion
        >>> class Twice:
        ...     def check(self, objective):
        ...         pass
        ...     def minimize(self, objective, x0, *, max_seconds=np.inf):
        ...         first = TrustRegion().minimize(objective, x0, max_seconds=max_seconds / 2)
        ...         return TrustRegion().minimize(objective, first.x, max_seconds=max_seconds / 2)
        >>> twice = sensifit.fit(problem, starts=[problem.nominal], optimizer=Twice(), workers=1)
    """

    def check(self, objective: Objective) -> None:
        """Is called once before a fit begins.

        Args:
            objective: A `Problem`, or any other `Objective`.

        Raises:
            InputError: If the settings do not suit the objective.
        """

    def minimize(
        self, objective: Objective, x0: FloatArray, *, max_seconds: float = math.inf
    ) -> LocalResult:
        """Runs from one start.

        Args:
            objective: A `Problem`, or any other `Objective`.
            x0: The start on the estimation scale, within the bounds.
            max_seconds: The run ends with its best point after this time.

        Returns:
            A `LocalResult`, also if the objective cannot be evaluated at the start.
        """


class SolverEffort(NamedTuple):
    """The settings that a search changes to make a local run shorter or more exact."""

    max_iterations: int
    value_tolerance: float
    coarse_first: bool
    trace: bool


class BaseSolver(LocalSolver):
    """A `LocalSolver` that declares what a search may do with it. The defaults allow nothing."""

    @property
    def is_default(self) -> bool:
        """Whether the user has left the method to us, so that a fit may add stages to it."""
        return False

    @property
    def effort(self) -> SolverEffort | None:
        """None if the solver must run as the user has set it."""
        return None

    def with_effort(self, effort: SolverEffort) -> "BaseSolver":
        return self

    def prepared(self, objective: Objective) -> "BaseSolver":
        """The solver with whatever all its runs on this objective can share."""
        return self

    def check(self, objective: Objective) -> None:
        """Every objective suits a solver that does not say otherwise."""
        return


def declared_solver(solver: LocalSolver) -> BaseSolver:
    """The solver itself, or for a user's own the same with the defaults of `BaseSolver`."""
    return solver if isinstance(solver, BaseSolver) else _UsersSolver(solver)


@dataclass(frozen=True)
class _UsersSolver(BaseSolver):
    solver: LocalSolver

    def minimize(
        self, objective: Objective, x0: FloatArray, *, max_seconds: float = math.inf
    ) -> LocalResult:
        return self.solver.minimize(objective, x0, max_seconds=max_seconds)
