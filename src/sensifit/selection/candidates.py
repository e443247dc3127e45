"""The models of a model space, as problems that can be fitted.

All candidates of one PEtab problem run on one compiled model. In it, every parameter is free that
the candidates do not all fix at the same value, and a candidate holds some of them fixed.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sensifit.errors import InputError, SensifitError, UnsupportedError
from sensifit.importer import ImportedProblem, parameter_table, standard_files
from sensifit.importer.petab.model_space import ModelSpace, Setting, Subspace
from sensifit.importer.source import ProblemSource
from sensifit.problem import Problem, load


@dataclass(frozen=True)
class Candidate:
    id: str
    #: The number of its family.
    family: int
    #: The parameters of the family's problem that it does not estimate, with their linear values.
    fixed: Mapping[str, float]


@dataclass(frozen=True)
class Family:
    """A PEtab problem with all of its candidates."""

    number: int
    #: The one that they share.
    problem: Problem
    #: What the parameter table says of each of its parameters.
    stated: Mapping[str, Setting]

    def candidate(self, name: str, settings: Mapping[str, Setting]) -> Candidate:
        """`settings` are by parameter id, and replace what is stated."""
        chosen = {**self.stated, **settings}
        fixed = {k: value for k in self.problem.parameter_ids if (value := chosen[k]) is not None}
        return Candidate(name, self.number, fixed)


def load_families(
    space: ModelSpace, options: Mapping[str, Any]
) -> tuple[dict[Path, Family], dict[Path, str]]:
    """The families by their PEtab problems, and why the other problems cannot be fitted."""
    families, failures = dict[Path, Family](), dict[Path, SensifitError]()
    for path, imported in space.problems.items():
        if isinstance(imported, UnsupportedError):
            failures[path] = imported
            continue
        source, stated = _shared_source(space, path, imported)
        try:
            families[path] = Family(len(families), load(source, **options), stated)
        except SensifitError as error:
            # The problem as it is stated has been read, so this comes from the values it is given.
            failures[path] = error
    needed = space.first.subspace.problem if space.first else None
    for path, failure in failures.items():
        if not families or path == needed:
            raise type(failure)(f"The models of {path} cannot be loaded: {failure}")
    return families, {path: str(failure) for path, failure in failures.items()}


def _shared_source(
    space: ModelSpace, path: Path, imported: ImportedProblem
) -> tuple[ProblemSource, dict[str, Setting]]:
    table = parameter_table(imported.source).set_index("parameterId")
    rows = table[~table.index.duplicated()].to_dict("index")
    estimated = {parameter.id for parameter in imported.estimation.parameters}
    stated = {k: None if k in estimated else float(row["nominalValue"]) for k, row in rows.items()}
    subspaces = [*space.subspaces, *([space.first.subspace] if space.first else [])]
    choices: dict[str, set[Setting]] = {name: set() for name in stated}
    for subspace in (one for one in subspaces if one.problem == path):
        own = _choices_by_parameter(space, subspace)
        for name, setting in stated.items():
            choices[name].update(own.get(name, [setting]))

    no, yes = ("0", "1") if imported.petab_version == 1 else ("false", "true")
    changes: dict[str, dict[str, str]] = {}
    for name, settings in choices.items():
        if settings == {stated[name]} or (None in settings and name in estimated):
            continue
        if None in settings:
            if math.isnan(rows[name]["lowerBound"]) or math.isnan(rows[name]["upperBound"]):
                raise InputError(
                    f"The model space estimates {name!r}, but the parameter table of {path} gives "
                    "it no bounds."
                )
            changes[name] = {"estimate": yes}
        elif len(settings) == 1:
            changes[name] = {"estimate": no, "nominalValue": repr(*settings)}
        else:  # it is never estimated, so it needs no scale, bounds or prior of its own
            changes[name] = {column: "" for column in rows[name] if "prior" in column.lower()}
            changes[name] |= {"estimate": yes, "lowerBound": "-inf", "upperBound": "inf"}
            changes[name] |= {"parameterScale": "lin"} if imported.petab_version == 1 else {}
    if not changes:
        return imported.source, stated
    files = standard_files(imported.source, lambda row: row | changes.get(row["parameterId"], {}))
    return ProblemSource(next(iter(files)), files), stated


def _choices_by_parameter(space: ModelSpace, subspace: Subspace) -> dict[str, tuple[Setting, ...]]:
    choices = subspace.choices.items()
    return {name: settings for column, settings in choices for name in space.members(column)}
