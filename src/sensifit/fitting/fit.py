"""`fit`: checks the arguments and hands over to the method."""

import contextlib
import math
import os
import time
import traceback
import warnings
from typing import Any

from sensifit.errors import InputError, SensifitError
from sensifit.fitting.accuracy import ensure_accuracy, with_saved_tolerances
from sensifit.fitting.default_scheme import iteration_costs
from sensifit.fitting.local_run import CRASHED
from sensifit.fitting.methods import method_names, refuse_options_of_others, search_method
from sensifit.fitting.result import FitResult
from sensifit.fitting.session import Session
from sensifit.optimize.arguments import require_count, require_positive, unknown_name
from sensifit.optimize.schemes import HessianScheme
from sensifit.optimize.solver import LocalSolver
from sensifit.parallel import GRACE_SECONDS, Executor
from sensifit.problem import Problem, load
from sensifit.results import ResultStore, TableFile
from sensifit.time_limits import evaluations_until


class FitError(SensifitError):
    """A fit could not go on, as when the disk is full or the executor has broken down.

    Attributes:
        result: The starts that had finished.

    Examples:
        >>> from concurrent.futures import ThreadPoolExecutor
        >>> closed = ThreadPoolExecutor()
        >>> closed.shutdown()
        >>> try:
        ...     sensifit.fit(problem, executor=closed)
        ... except sensifit.FitError as error:
        ...     print(len(error.result.starts))
        0
    """

    result: FitResult


# How long after its time limit a fit may still be computing the value of its result.
_OVERTIME = 0.7


def fit(
    problem: Any,
    *,
    method: str = "multistart",
    n_starts: int | None = None,
    starts: Any = None,
    seed: int | None = None,
    hessian: str | HessianScheme | None = None,
    optimizer: str | LocalSolver | None = None,
    hierarchical: bool | None = None,
    workers: int | None = None,
    executor: Any = None,
    max_seconds: float | None = None,
    max_seconds_per_start: float | None = None,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
    **options: Any,
) -> FitResult:
    """Estimates a problem's parameters from many starts, or by a global search.

    At the end, the best point is evaluated with much tighter integration tolerances. If the
    difference matters, the fit goes on with those, and its summary says so. Ctrl-C returns the
    finished starts with a warning, if there are any.

    Args:
        problem: A `Problem`, or anything that `load` takes.
        method: "auto" for the search that finds the best fit soonest and has nothing to tune,
            "multistart", "scatter_search" or "multiple_shooting".
        n_starts: How many points to draw; 100 by default. For scatter search, its diverse set.
            For "auto", a limit on its local searches.
        starts: "prior" (the default) or "latin_hypercube" to draw from the initialisation priors,
            "nominal" for the table's nominal values and then such draws, an array of points on the
            estimation scale, or points by id on the linear scale: a dict, a Series, a DataFrame,
            or a list of those.
        seed: Fixes the starts, and so the result. By default it is drawn, or read from `output`.
        hessian: The optimiser's Hessian scheme, by name or as an object. By default it is
            "adaptive", or "lbfgs" for a large model whose Fisher matrix is dear.
        optimizer: "trust_region", "least_squares", "interior_point", or a `LocalSolver`. If
            neither this nor any of its settings is given, drawn starts get a first stage that keeps
            them off plateaus, and only those that may be the best are run to the end.
        hierarchical: Whether each start begins with scales, offsets and sigmas solved for in
            closed form. By default it does where that tends to pay.
        workers: The number of processes; by default one for each core.
        executor: A `concurrent.futures` executor or a `distributed.Client`, in place of `workers`.
        max_seconds: For the whole call. Starts in progress then end with what they have.
        max_seconds_per_start: For each start.
        output: A file to which each start is saved as it finishes. If it exists, the fit resumes.
        overwrite: Whether to replace whatever `output` holds, and start afresh.
        progress: Whether to show a progress bar; by default in terminals and notebooks.
        options: Settings of the optimiser: see `sensifit.optimize.TrustRegion`.
            Every method takes `constraints`, such as `["k1 + k2 <= 3"]`. "auto" and scatter search
            take `max_evaluations` and `target`, and scatter search also `reference_size` and
            `local_searches`. Multiple shooting takes `n_intervals` or `nodes`, and
            `max_iterations`, in place of the optimiser's settings.

    Returns:
        The starts, best first.

    Raises:
        InputError: If an argument is wrong, or `output` holds another fit or is in use.
        FitError: If the fit cannot go on, as when the disk is full. It has the finished starts.

    Examples:
        >>> fitted = sensifit.fit("problem.yaml", n_starts=3, seed=0, workers=1)
        >>> round(fitted.value, 2)
        42.77
    """
    if method not in method_names():
        raise unknown_name("method", method, method_names())
    refuse_options_of_others(method, options)
    if hierarchical not in (None, True, False):
        raise InputError(f"hierarchical must be True, False or None, not {hierarchical!r}.")
    if overwrite not in (True, False):
        raise InputError(f"overwrite must be True or False, not {overwrite!r}.")
    if overwrite and output is None:
        raise InputError("overwrite replaces the output file, but no output is given.")
    n_starts, seed = _count("n_starts", n_starts, 1), _count("seed", seed, 0)
    executor = Executor(workers, executor)
    total_seconds = _time_limit("max_seconds", max_seconds)
    start_seconds = _time_limit("max_seconds_per_start", max_seconds_per_start)
    problem = as_problem(problem)
    with contextlib.nullcontext() if output is None else TableFile(output) as file:
        saved = None if overwrite else ResultStore.found_in(file)
        session = Session(
            problem=with_saved_tolerances(problem, saved) if saved else problem,
            method=method,
            n_starts=n_starts,
            starts=starts,
            seed=seed,
            optimizer=optimizer,
            options=options if hessian is None else options | {"hessian": hessian},
            hierarchical=hierarchical,
            executor=executor,
            deadline=time.time() + total_seconds - _seconds_for_checking(problem, total_seconds),
            last_moment=time.time() + total_seconds + _OVERTIME,
            max_seconds_per_start=start_seconds,
            progress=progress,
            output=output,
            saved=saved,
        )
        return _run(session, file)


def _seconds_for_checking(problem: Problem, total: float) -> float:
    """What a large model's final values take of the time: as much as a few gradients."""
    _, microseconds = iteration_costs(problem)
    return min(5e-6 * microseconds, 0.1 * total, GRACE_SECONDS - 1)


def _run(session: Session, file: TableFile | None) -> FitResult:
    search = search_method(session.method)(session)
    if file and session.saved is None and not file.is_empty:
        file.replace(session.store.contents)  # only once all arguments have been accepted
    try:
        with session.store.mirrored_in(file):
            with evaluations_until(session.last_moment):
                search.run()
            ensure_accuracy(session)
    except KeyboardInterrupt:
        result = FitResult(session.store, session.problem, interrupted=True)
        if result.starts.empty:
            raise
        warnings.warn("The fit was interrupted. It keeps the finished starts.", stacklevel=3)
        return result
    except InputError:
        raise
    except Exception as cause:
        if file and file.is_empty:
            raise
        remedy = (
            f"The starts saved so far are in {file.name}, and the same command resumes."
            if file
            else "The finished starts are in this exception's `result`."
        )
        text = str(cause) if isinstance(cause, SensifitError) else f"The fit ended in {cause!r}."
        error = FitError(f"{text} {remedy}")
        error.result = FitResult(session.store, session.problem)
        raise error from cause
    result = FitResult(session.store, session.problem)
    if errors := [lost.error for lost in session.losses if lost.error is not None]:
        if (result.starts["status"] == CRASHED).all():
            raise errors[0]
        warnings.warn(
            f"The fit went on after an unexpected exception in {len(errors)} of its tasks. "
            f"The first was:\n{''.join(traceback.format_exception(errors[0]))}",
            stacklevel=3,
        )
    return result


def as_problem(problem: Any) -> Problem:
    loaded = problem if isinstance(problem, Problem) else load(problem)
    if not loaded.parameter_ids:
        raise InputError(
            "The problem has no parameter to estimate. Mark some in its parameter table."
        )
    return loaded


def _count(name: str, count: int | None, minimum: int) -> int | None:
    if count is None:
        return None
    require_count(name, count, minimum)
    return int(count)


def _time_limit(name: str, seconds: float | None) -> float:
    if seconds is None:
        return math.inf
    require_positive(name, seconds)
    return float(seconds)
