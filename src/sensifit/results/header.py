"""What every result begins with: its format, its problem, its settings and the software."""

import inspect
import json
import os
import platform
from dataclasses import dataclass
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np

from sensifit import __version__
from sensifit.display import listed
from sensifit.errors import InputError
from sensifit.importer.source import ProblemSource
from sensifit.problem import Problem, load
from sensifit.results.image import Contents, Row
from sensifit.results.settings import differences
from sensifit.results.table import Table
from sensifit.symbolic.estimation_problem import Scale

FORMAT, FORMAT_VERSION = "sensifit result", 1
#: That of the file of `select`, which holds many fits.
SELECTION_FORMAT = "sensifit selection"
#: Ends a message that refuses an output file.
REMEDY = "It was left as it is. Choose another output file, or pass overwrite=True to start afresh."


@dataclass(frozen=True)
class SavedParameter:
    id: str
    scale: Scale
    #: On the estimation scale.
    lower: float
    upper: float
    #: Whether no measurement depends on it.
    unused: bool


@dataclass(frozen=True)
class SavedFile:
    name: str
    #: A series with the column "bytes". An empty file has none.
    content: Row | None = None


PARAMETERS = Table("parameters", SavedParameter)
FILES = Table("problem_files", SavedFile)


def new_contents(problem: Problem, settings: dict[str, Any]) -> Contents:
    """`settings` is everything beside the problem on which the results depend."""
    attributes = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "sensifit_version": __version__,
        "environment": json.dumps(environment()),
        "problem_fingerprint": problem.fingerprint,
        "problem_entry": problem.source.entry,
        "problem_options": json.dumps(problem.options),
        "settings": json.dumps(settings),
    }
    ids, unused = problem.parameter_ids, set(problem.unused_parameters)
    columns = (ids, problem.scales, problem.lower, problem.upper, [name in unused for name in ids])
    parameters = list(map(PARAMETERS.row, map(SavedParameter, *columns)))
    files = [
        FILES.row(SavedFile(name, {"bytes": np.frombuffer(content, np.uint8)}))
        for name, content in problem.source.files.items()
    ]
    # Every reader of this format version expects a table of starts, even an empty one.
    return Contents(attributes, {PARAMETERS.name: parameters, FILES.name: files, "starts": []})


def require_result(contents: Contents, path: str | os.PathLike[str]) -> None:
    attributes = contents.attributes
    if str(attributes.get("format")) == SELECTION_FORMAT:
        raise InputError(
            f"{path} holds a model selection, and not one fit. The best model's fit is "
            "read_selection(path).best, and 'sensifit select --best FILE' saves it."
        )
    if str(attributes.get("format")) != FORMAT:
        raise InputError(f"{path} is an HDF5 file, but not a sensifit result.")
    if attributes.get("format_version") != FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {attributes.get('format_version')}, and sensifit "
            f"{__version__} reads version {FORMAT_VERSION}. Upgrade sensifit."
        )
    missing = {"problem_fingerprint", "problem_entry", "problem_options", "settings"}
    missing -= attributes.keys()
    if missing := missing | ({PARAMETERS.name, FILES.name, "starts"} - contents.tables.keys()):
        raise InputError(f"{path} is damaged: it lacks {', '.join(sorted(missing))}.")
    for name in ("problem_options", "settings"):
        try:
            dict(json.loads(attributes[name]).items())
        except (AttributeError, TypeError, ValueError):
            raise InputError(f"{path} is damaged: its {name} are not a JSON object.") from None


def source_of(contents: Contents) -> ProblemSource:
    files = {
        file.name: file.content["bytes"].tobytes() if file.content else b""
        for file in FILES.records(contents)
    }
    return ProblemSource(contents.attributes["problem_entry"], files)


def require_same_run(
    saved: Contents,
    source: ProblemSource,
    options: dict[str, Any],
    settings: dict[str, Any],
    path: str,
) -> None:
    """Refuses to mix the results of different problems or settings in one file.

    The fingerprint is not what is compared, since it changes when `load` gains an option.
    """
    require_result(saved, path)
    saved_options = json.loads(saved.attributes["problem_options"])
    completed = (load_defaults() | one for one in (saved_options, options))
    cause = "; ".join(differences("options", *completed))
    if cause or source_of(saved).digest() != source.digest():
        cause = cause or _edits(source_of(saved), source)
        raise InputError(f"{path} holds a fit of another problem ({cause}). {REMEDY}")
    saved_settings = json.loads(saved.attributes["settings"])
    if cause := "; ".join(differences("settings", saved_settings, settings)):
        raise InputError(f"{path} holds a fit with other settings ({cause}). {REMEDY}")


def _edits(saved: ProblemSource, source: ProblemSource) -> str:
    names = [name for name, text in source.files.items() if saved.files.get(name, text) != text]
    return f"its files differ in {listed(names)}" if names else "its files differ"


def load_defaults() -> dict[str, Any]:
    """The options that a saved problem may have."""
    arguments = inspect.signature(load).parameters.values()
    return {one.name: one.default for one in arguments if one.kind is one.KEYWORD_ONLY}


@cache
def environment() -> dict[str, str]:
    """The software on which a result's last digits depend."""
    return {
        "sensifit": __version__,
        "Python": platform.python_version(),
        **{name: _version(name) for name in ("numpy", "scipy", "python-libsbml")},
        "platform": f"{platform.system()} {platform.machine()}",
    }


def _version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:  # as when a system's package manager installed it
        return "unknown"
