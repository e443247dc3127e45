"""`fit`: checks the arguments and hands over to the method."""

import contextlib
import math
import os
import time
import warnings
from dataclasses import fields
from typing import Any

import numpy as np

from sensifit.errors import InputError
from sensifit.fitting.hierarchical.elimination import Elimination
from sensifit.fitting.local_run import LocalRun
from sensifit.fitting.multistart.run import Multistart, Plan
from sensifit.fitting.result import FitResult
from sensifit.fitting.scatter_search.run import ScatterOptions, ScatterSearch
from sensifit.fitting.starts import SAMPLINGS, checked_starts
from sensifit.optimize import TrustRegion
from sensifit.optimize.arguments import require_count, require_positive, unknown_name
from sensifit.optimize.catalog import local_solver
from sensifit.optimize.schemes import HessianScheme
from sensifit.optimize.solver import LocalSolver
from sensifit.parallel import Executor
from sensifit.problem import Problem, load
from sensifit.results import TableFile

_METHODS = ("multistart", "scatter_search", "multiple_shooting")
_DEFAULT_STARTS = 100


def fit(
    problem: Any,
    *,
    method: str = "multistart",
    n_starts: int | None = None,
    starts: Any = None,
    seed: int | None = None,
    hessian: str | HessianScheme | None = None,
    optimizer: str | LocalSolver = "trust_region",
    hierarchical: bool | None = None,
    workers: int | None = None,
    executor: Any = None,
    max_seconds: float | None = None,
    max_seconds_per_start: float | None = None,
    output: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    **options: Any,
) -> FitResult:
    """Estimates a problem's parameters from many starts, or by a scatter search.

    Ctrl-C returns the finished starts with a warning, if there are any.

    Args:
        problem: A `Problem`, or anything that `load` takes.
        method: "multistart", "scatter_search" or "multiple_shooting".
        n_starts: How many points to draw; 100 by default. For scatter search, its diverse set.
        starts: "prior" (the default) or "latin_hypercube" to draw from the initialisation priors,
            an array of points on the estimation scale, or a DataFrame by id on the linear scale.
        seed: Fixes the starts, and so the result. By default it is drawn, or read from `output`.
        hessian: The optimiser's Hessian scheme, by name or as an object.
        optimizer: "trust_region", "least_squares", "interior_point", or a `LocalSolver`.
        hierarchical: Whether each start begins with scales, offsets and sigmas solved for in
            closed form. By default it does where that tends to pay.
        workers: The number of processes; by default one for each core.
        executor: A `concurrent.futures` executor or a `distributed.Client`, in place of `workers`.
        max_seconds: For the whole call. Starts in progress then end with what they have.
        max_seconds_per_start: For each start.
        output: A file to which each start is saved as it finishes. If it exists, the fit resumes.
        progress: Whether to show a progress bar; by default in terminals and notebooks.
        options: Settings of the optimiser: see `sensifit.optimize.TrustRegion`.
            Scatter search also takes `max_evaluations`, `target`, `reference_size` and
            `local_searches`. Multiple shooting takes `n_intervals` or `nodes`, `constraints` and
            `max_iterations` instead.
    """
    if method not in _METHODS:
        raise unknown_name("method", method, _METHODS)
    options |= {} if hessian is None else {"hessian": hessian}
    scatter = _scatter_options(options) if method == "scatter_search" else None
    solver = (
        _shooting(optimizer, options)
        if method == "multiple_shooting"
        else local_solver(optimizer, options)
    )
    executor = Executor(workers, executor)
    total_seconds = _time_limit("max_seconds", max_seconds)
    start_seconds = _time_limit("max_seconds_per_start", max_seconds_per_start)
    problem = as_problem(problem)
    solver.check(problem)
    if scatter and isinstance(starts, str):
        raise InputError(
            "Scatter search draws its own points. As `starts` it takes only given ones."
        )
    plan = _plan(problem, n_starts, starts, seed, must_match=not scatter)
    elimination = _elimination(problem, hierarchical, solver, method)
    local_run = LocalRun(problem, solver, start_seconds, time.time() + total_seconds, elimination)
    with contextlib.nullcontext() if output is None else TableFile(output) as file:
        if scatter:
            given = np.empty((0, problem.lower.size)) if plan.points is None else plan.points
            search = ScatterSearch(local_run, scatter, n_starts, given, seed, file)
            result = search.run(executor, progress)
        else:
            result = Multistart(method, local_run, plan, file).run(executor, progress)
    if result.interrupted:
        warnings.warn("The fit was interrupted. It keeps the finished starts.", stacklevel=2)
    return result


def as_problem(problem: Any) -> Problem:
    loaded = problem if isinstance(problem, Problem) else load(problem)
    if not loaded.parameter_ids:
        raise InputError(
            "The problem has no parameter to estimate. Mark some in its parameter table."
        )
    return loaded


def _scatter_options(options: dict[str, Any]) -> ScatterOptions:
    """Takes them out of `options`, whose rest is for the local solver."""
    names = [field.name for field in fields(ScatterOptions)]
    return ScatterOptions(**{name: options.pop(name) for name in names if name in options})


def _shooting(optimizer: str | LocalSolver, options: dict[str, Any]) -> LocalSolver:
    from sensifit.fitting.multiple_shooting.solver import MultipleShooting  # it imports scipy

    if optimizer != "trust_region":
        raise InputError("Multiple shooting is an optimiser of its own, so omit `optimizer`.")
    known = [field.name for field in fields(MultipleShooting)]
    for name in options.keys() - known:
        raise unknown_name("option of multiple shooting,", name, known)
    return MultipleShooting(**options)


def _elimination(
    problem: Problem, hierarchical: bool | None, solver: LocalSolver, method: str
) -> Elimination | None:
    if hierarchical not in (None, True, False):
        raise InputError(f"hierarchical must be True, False or None, not {hierarchical!r}.")
    if hierarchical is None:
        # Whoever chooses an optimiser or a scheme wants to see that at work.
        is_default = isinstance(solver, TrustRegion) and solver.hessian == TrustRegion.hessian
        return found if is_default and (found := Elimination(problem)).pays else None
    if not hierarchical:
        return None
    if method == "multiple_shooting":
        raise InputError("Multiple shooting cannot be hierarchical, so omit `hierarchical`.")
    elimination = Elimination(problem)
    if not elimination.inner.size:
        warnings.warn(
            "The fit is not hierarchical: no scale, offset or sigma has a closed form here.",
            stacklevel=3,
        )
    return elimination if elimination.inner.size else None


def _time_limit(name: str, seconds: float | None) -> float:
    if seconds is None:
        return math.inf
    require_positive(name, seconds)
    return float(seconds)


def _plan(
    problem: Problem, n_starts: int | None, starts: Any, seed: int | None, *, must_match: bool
) -> Plan:
    if n_starts is not None:
        require_count("n_starts", n_starts)
    if seed is not None:
        require_count("seed", seed, minimum=0)
    if starts is None or isinstance(starts, str):
        sampling = "prior" if starts is None else starts
        if sampling not in SAMPLINGS:
            raise unknown_name("way to draw starts", sampling, SAMPLINGS)
        return Plan(int(n_starts or _DEFAULT_STARTS), sampling, None if seed is None else int(seed))
    points = checked_starts(problem, starts)
    if must_match and n_starts not in (None, len(points)):
        raise InputError(f"n_starts is {n_starts}, but {len(points)} starts are given. Omit it.")
    return Plan(len(points), "given", None, points)
