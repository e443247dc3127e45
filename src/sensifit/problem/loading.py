"""From files to something that can be simulated."""

from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from sensifit.engine.native import CompiledProblem
from sensifit.errors import InputError
from sensifit.importer import read_problem, read_time_course
from sensifit.parallel.cluster import Cluster
from sensifit.problem.options import (
    DEFAULT_MAX_STEPS,
    DEFAULT_RTOL,
    Options,
    chosen_bounds,
    chosen_scales,
    chosen_values,
    solver_settings,
)
from sensifit.problem.problem import Problem
from sensifit.problem.simulator import Simulator
from sensifit.symbolic.estimation_problem import Scale

if TYPE_CHECKING:
    import pandas as pd


def load(
    source: Any,
    *,
    rtol: float = DEFAULT_RTOL,
    atol: float | None = None,
    priors: bool = True,
    scales: Scale | Mapping[str, Scale] | None = None,
    max_steps: int = DEFAULT_MAX_STEPS,
    bounds: Mapping[str, Sequence[float]] | None = None,
    fixed: Mapping[str, float] | None = None,
    threads: int = 1,
    executor: Any = None,
) -> Problem:
    """Read a PEtab v1 or v2 problem, and compile its model unless that is cached.

    Args:
        source: The path of its YAML file, or a `petab` Problem.
        rtol: The integrator's relative tolerance.
        atol: Its absolute tolerance, in the states' units. By default each state has its own, which
            follows its size, so that results do not depend on units.
        priors: Whether the objective includes the priors that the problem states.
        scales: "lin", "log" or "log10" in place of the problem's estimation scales: one for all
            parameters, or some by id.
        max_steps: The steps allowed from one measurement time to the next. An integration that
            needs more counts as failed.
        bounds: As for `Problem.with_bounds`.
        fixed: As for `Problem.with_fixed`.
        threads: How many threads share the conditions of each evaluation. Results differ only
            by rounding. Fits and profiles gain more from `workers`.
        executor: A `distributed.Client` or a `concurrent.futures` executor whose workers share the
            conditions of each evaluation, for problems with thousands of them. A fit then runs its
            starts one after the other in this process.

    Returns:
        The `Problem`.

    Raises:
        InputError: If a file or an argument is wrong.
        UnsupportedError: If the input is valid, but uses something that sensifit does not handle.
        CompilerError: If the model's C code cannot be compiled.

    Example:
        >>> sensifit.load("problem.yaml", fixed={"sigma": 0.7}).parameter_ids
        ['p1', 'p2', 'p3', 'p4', 'p5']
    """
    cluster = None if executor is None else Cluster(executor)
    solver = solver_settings(rtol, atol, max_steps, threads, cluster)
    imported = read_problem(source)
    parameters = imported.estimation.parameters
    options = Options(
        solver,
        bool(priors),
        chosen_scales(scales, parameters),
        chosen_bounds(bounds, parameters),
        chosen_values(fixed, parameters),
    )
    return Problem(
        CompiledProblem(imported.estimation), imported.source, imported.petab_version, options
    )


def simulate_sbml(
    path: str | PathLike[str],
    times: ArrayLike,
    variables: Sequence[str],
    *,
    parameters: Mapping[str, float] | None = None,
    amounts: Iterable[str] = (),
    rtol: float = DEFAULT_RTOL,
    atol: float | None = None,
    max_steps: int = 1_000_000,
) -> "pd.DataFrame":
    """Simulates an SBML model from time 0.

    Args:
        path: The SBML file.
        times: The times at which values are wanted.
        variables: The ids of the species, parameters, compartments or reactions to give.
        parameters: Values in place of the model's own, by id. That of a species is its initial
            value. Other values of the same ids need no compilation.
        amounts: The species to give as amounts. The others are given as concentrations.
        rtol: As for `load`.
        atol: As for `load`.
        max_steps: As for `load`.

    Returns:
        A DataFrame with a row for each time and a column for each variable.

    Raises:
        InputError: If a file or an argument is wrong.
        UnsupportedError: If the input is valid, but uses something that sensifit does not handle.
        CompilerError: If the model's C code cannot be compiled.
        SimulationError: If the integration fails.

    Example:
        >>> sensifit.simulate_sbml("model.xml", [0, 1000], ["pinene"]).shape
        (2, 1)
    """
    import pandas as pd  # worker processes import this module, and need no tables

    solver = solver_settings(rtol, atol, max_steps)
    if parameters is not None and not hasattr(parameters, "items"):  # a Series is no Mapping
        raise InputError(f"parameters must be a dict of values by id, not {parameters!r}.")
    values = {} if parameters is None else dict(parameters.items())
    estimation = read_time_course(path, times, variables, amounts, values)
    theta = np.array([parameter.nominal for parameter in estimation.parameters], float)
    simulated = Simulator(CompiledProblem(estimation), solver).predictions(theta)[0]
    columns = [observable.id for observable in estimation.observables]
    index = pd.Index(estimation.measurements.time[:: len(columns)], name="time")
    return pd.DataFrame(simulated.reshape(len(index), len(columns)), index, columns)
