"""Reads PEtab problems and their models into the internal form. See docs/supported.md.

libSBML and pandas are imported on first use, since worker processes need neither.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from sensifit.errors import InputError
from sensifit.importer.files import Files
from sensifit.importer.messages import InputWarning
from sensifit.importer.source import ProblemSource
from sensifit.symbolic.estimation_problem import EstimationProblem

if TYPE_CHECKING:
    import pandas as pd

    from sensifit.importer.petab.frames import Labels

__all__ = [
    "ImportedProblem",
    "InputWarning",
    "defined_source",
    "labels",
    "measurement_table",
    "parameter_table",
    "read_problem",
    "read_time_course",
    "standard_files",
]


@dataclass(frozen=True)
class ImportedProblem:
    estimation: EstimationProblem
    #: Every file that was read.
    source: ProblemSource
    petab_version: int


def read_problem(source: Any) -> ImportedProblem:
    """Reads a PEtab problem from its YAML file's path, a `ProblemSource`, or a `petab` Problem."""
    from sensifit.importer.petab.config import read_config
    from sensifit.importer.petab.estimation_problem import read_estimation_problem
    from sensifit.importer.petab.visualization import with_visualizations
    from sensifit.importer.sbml.dynamics import SbmlModel

    if isinstance(source, ProblemSource):
        files = Files.in_memory(source)
    elif isinstance(source, str | PathLike):
        files = Files.on_disk(source)
    else:
        from sensifit.importer.petab.objects import files_of_object

        files = files_of_object(source)
    config = read_config(files)
    try:
        estimation = read_estimation_problem(files, config, SbmlModel)
    except InputError as error:
        if not config.extensions:
            raise
        names = ", ".join(map(repr, config.extensions))
        raise InputError(
            f"{error}\nThis may be because the problem uses the PEtab extension {names}, which is "
            "not supported."
        ) from None
    if not isinstance(source, ProblemSource):  # a source gave its warnings when it was first read
        files.notes.warn()
    read = with_visualizations(files.source(), files, config.visualizations)
    return ImportedProblem(estimation, read, config.version)


def defined_source(model: Any, data: Any, arguments: Mapping[str, Any]) -> ProblemSource:
    """The PEtab files for the arguments of `sensifit.define`."""
    from sensifit.importer.definition.arguments import Arguments
    from sensifit.importer.definition.assembly import problem_files

    return problem_files(model, data, Arguments.of(arguments))


def labels(source: ProblemSource) -> "Labels":
    """What the problem's tables call its observables, its conditions and the time."""
    from sensifit.importer.petab.frames import read_labels

    return read_labels(Files.in_memory(source))


def standard_files(
    source: ProblemSource, edit_parameter: Callable[[dict[str, str]], dict[str, str]]
) -> dict[str, bytes]:
    """The problem's files as the standard has them, by name. The first is the YAML file."""
    from sensifit.importer.petab import writer

    return writer.standard_files(Files.in_memory(source), edit_parameter)


def measurement_table(source: ProblemSource) -> "pd.DataFrame":
    """The measurement rows in order, with all their columns."""
    from sensifit.importer.petab.frames import measurement_frame

    return measurement_frame(Files.in_memory(source))


def parameter_table(source: ProblemSource) -> "pd.DataFrame":
    """The parameter rows in order, with all their columns, spelled as PEtab prescribes."""
    from sensifit.importer.petab.frames import parameter_frame

    return parameter_frame(Files.in_memory(source))


def read_time_course(
    path: str | PathLike[str],
    times: ArrayLike,
    variables: Sequence[str],
    amounts: Iterable[str],
    values: Mapping[str, float] = MappingProxyType({}),
) -> EstimationProblem:
    """An SBML model alone, as a problem whose row `i * len(variables) + j` is j at time i.

    Its parameters are the ids of `values`, which are their nominal values.
    """
    from sensifit.importer.time_course import time_course

    files = Files.on_disk(path)
    estimation = time_course(files, times, variables, amounts, values)
    files.notes.warn()
    return estimation
