"""A plain simulation of an SBML model, put as an estimation problem."""

import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from sensifit.arrays import FloatArray
from sensifit.errors import InputError
from sensifit.importer.files import Files
from sensifit.importer.messages import Faults, suggestion
from sensifit.importer.sbml.dynamics import SbmlModel
from sensifit.symbolic.estimation_problem import (
    EstimationProblem,
    Experiment,
    Measurements,
    Observable,
    Parameter,
    Period,
)
from sensifit.symbolic.graph import Graph


def time_course(
    files: Files,
    times: ArrayLike,
    variables: Sequence[str],
    amounts: Iterable[str],
    values: Mapping[str, float],
) -> EstimationProblem:
    grid, names, as_amounts = _times(times), _ids(variables, "variables"), _ids(amounts, "amounts")
    if not names:
        raise InputError("variables must name at least one id of the model.")
    graph = Graph()
    sbml = SbmlModel(files, files.entry, graph)
    with Faults() as faults:
        for argument, ids in (
            ("variables", names),
            ("amounts", as_amounts),
            ("parameters", values),
        ):
            for name in (name for name in ids if name not in sbml.ids):
                hint = suggestion(str(name), sbml.ids)
                faults.add(argument, f"{files.entry} has no {name!r}.{hint}")
        for name, value in values.items():
            if not (isinstance(value, Real) and math.isfinite(value)):
                faults.add("parameters", f"{name!r} must be a finite number, not {value!r}.")
            elif name in sbml.ids and sbml.is_computed(name):
                faults.add("parameters", f"A formula in the model determines {name!r}.")

    # As symbols, the values stay out of the generated code.
    given = {name: graph.symbol(name, varies=False) for name in sorted(values)}
    parameters = tuple(
        Parameter(name, symbol, "lin", -math.inf, math.inf, float(values[name]))
        for name, symbol in given.items()
    )
    outputs = [sbml.output(name, as_amount=name in as_amounts) for name in names]
    model = sbml.equations(outputs, given)
    changes = sbml.first_changes(sbml.initial_values(given, 0), {*model.states, *model.constants})
    zeros = np.zeros(len(grid) * len(names), np.int32)
    return EstimationProblem(
        model,
        parameters=parameters,
        experiments=(Experiment(f"the model {files.entry}", (Period(0.0, changes),)),),
        observables=tuple(
            Observable(name, output, graph.one) for name, output in zip(names, outputs, strict=True)
        ),
        measurements=Measurements(
            experiment=zeros,
            observable=np.tile(np.arange(len(names), dtype=np.int32), len(grid)),
            time=np.repeat(grid, len(names)),
            value=np.zeros(len(zeros)),
            overrides=zeros,
            override_sets=((),),
        ),
    )


def _times(times: ArrayLike) -> FloatArray:
    try:
        grid = np.array(times, float, ndmin=1)
    except (TypeError, ValueError) as error:
        raise InputError(f"times must be numbers: {error}.") from None
    if grid.ndim != 1 or not len(grid):
        raise InputError(f"times must be a sequence of numbers, but has shape {grid.shape}.")
    if not (grid >= 0).all():
        raise InputError(f"times must be 0 or later, but has {grid[~(grid >= 0)][0]}.")
    return grid


def _ids(given: Iterable[str], argument: str) -> list[str]:
    ids = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(name, str) for name in ids):
        raise InputError(f"{argument} must be a list of the model's ids, not {given!r}.")
    return list(map(str, ids))
