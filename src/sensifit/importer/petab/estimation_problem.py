"""Assembles the internal form of a PEtab problem."""

from collections.abc import Sequence

import numpy as np

from sensifit.importer.files import Files
from sensifit.importer.messages import Faults, nearest
from sensifit.importer.model import ModelReader
from sensifit.importer.petab import schemas
from sensifit.importer.petab.config import Config
from sensifit.importer.petab.names import Names
from sensifit.importer.petab.parameters import ParameterTable
from sensifit.importer.petab.part import Part, read_part
from sensifit.importer.petab.table import Table
from sensifit.importer.petab.tables import Tables
from sensifit.importer.petab.union import unite
from sensifit.symbolic.estimation_problem import EstimationProblem, Measurements, Observable
from sensifit.symbolic.graph import Expr, Graph


def read_estimation_problem(
    files: Files, config: Config, read_model: ModelReader
) -> EstimationProblem:
    graph, version = Graph(), config.version
    #: The parts of each group.
    parts: list[list[Part]] = []
    referred: set[str] = set()
    with Faults() as faults:
        table = Table(files, config.parameters, schemas.PARAMETERS[version], faults)
        parameters = ParameterTable(table, version, graph)
        groups = [Tables(files, group, version, faults) for group in config.groups]
        for tables in groups:
            parts.append([])
            referred |= tables.mentioned_ids()
            measured = dict.fromkeys(series.model for series in tables.series)
            models = {name: read_model(files, tables.models[name], graph) for name in measured}
            if len(models) == len(tables.models):
                tables.check_aliases({name for model in models.values() for name in model.ids})
            for name, imported in models.items():
                names = Names(imported, tables, parameters, graph)
                referred.update(names.model_ids)
                parts[-1].append(read_part(name, tables, names))
    _warn_of_stray_parameters(files, parameters, referred)

    estimated = tuple(parameters.estimated.values())
    model, experiments = unite([part for group in parts for part in group], estimated)
    observables, measurements = _measurements(groups, parts)
    return EstimationProblem(model, estimated, tuple(experiments), observables, measurements)


def _warn_of_stray_parameters(files: Files, parameters: ParameterTable, referred: set[str]) -> None:
    """If such an id is misspelt, the model's own value is used in place of the table's."""
    candidates = sorted(referred - parameters.rows.keys())
    for name, row in parameters.rows.items():
        if name in referred:
            continue
        is_estimated = name in parameters.estimated
        local = next((other for other in candidates if other.endswith(f".{name}")), None)
        # One wrong letter among three makes a likeness of 2/3.
        near = local or nearest(name, candidates, 0.66 if is_estimated else 0.8)
        if near and is_estimated:
            hint = f"Did you mean {near!r}?"
            if "." in near:
                hint += " It is local to its reaction, so make it global or, in version 2, map it."
            files.notes.add_separate(
                f"{parameters.table.place(row)}: {name!r} is estimated, but nothing uses it. {hint}"
            )
        elif near:
            parameters.table.note(row, f"nothing refers to {name!r} (did you mean {near!r}?)")


def _measurements(
    groups: Sequence[Tables], parts: Sequence[Sequence[Part]]
) -> tuple[tuple[Observable, ...], Measurements]:
    observables: dict[Observable, int] = {}
    override_sets: dict[tuple[Expr, ...], int] = {}
    n_experiments, blocks = 0, []
    for tables, own_parts in zip(groups, parts, strict=True):
        indices = np.empty((3, len(tables.times)), np.int32)
        for part in own_parts:
            experiments = {p: i for i, p in enumerate(part.experiments, n_experiments)}
            n_experiments += len(experiments)
            for reading in part.readings:
                indices[:, reading.series.rows] = [
                    [experiments[reading.series.protocol]],
                    [observables.setdefault(reading.observable, len(observables))],
                    [override_sets.setdefault(reading.overrides, len(override_sets))],
                ]
        blocks.append(indices)
    experiment, observable, overrides = map(np.ascontiguousarray, np.hstack(blocks))
    times = np.concatenate([tables.times for tables in groups])
    values = np.concatenate([tables.values for tables in groups])
    return tuple(observables), Measurements(
        experiment, observable, times, values, overrides, tuple(override_sets)
    )
