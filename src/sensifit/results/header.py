"""What every result begins with: its format, its problem, its settings and the software."""

import json
import os
import platform
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np

from sensifit import __version__
from sensifit.errors import InputError
from sensifit.importer.source import ProblemSource
from sensifit.problem import Problem
from sensifit.results.image import Contents, Row
from sensifit.results.table import Table
from sensifit.symbolic.estimation_problem import Scale

FORMAT, FORMAT_VERSION = "sensifit result", 1
#: Ends a message that refuses an output file.
REMEDY = "It was left as it is. Choose another output file, or remove this one to start afresh."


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


def source_of(contents: Contents) -> ProblemSource:
    files = {
        file.name: file.content["bytes"].tobytes() if file.content else b""
        for file in FILES.records(contents)
    }
    return ProblemSource(contents.attributes["problem_entry"], files)


def require_same_run(saved: Contents, wanted: Contents, path: str) -> None:
    """Refuses to mix the results of different problems or settings in one file."""
    require_result(saved, path)
    if saved.attributes["problem_fingerprint"] != wanted.attributes["problem_fingerprint"]:
        options = (json.loads(one.attributes["problem_options"]) for one in (saved, wanted))
        cause = "; ".join(_differences("options", *options)) or "its files differ"
        raise InputError(f"{path} holds a fit of another problem ({cause}). {REMEDY}")
    settings = (json.loads(one.attributes["settings"]) for one in (saved, wanted))
    if cause := "; ".join(_differences("settings", *settings)):
        raise InputError(f"{path} holds a fit with other settings ({cause}). {REMEDY}")


def _differences(name: str, saved: Any, wanted: Any) -> Iterator[str]:
    if isinstance(saved, dict) and isinstance(wanted, dict):
        if saved.get("class") != wanted.get("class"):
            yield from _differences(name, saved.get("class"), wanted.get("class"))
            return
        for key in saved | wanted:
            yield from _differences(key, saved.get(key), wanted.get(key))
    elif json.dumps(saved) != json.dumps(wanted):
        yield f"{name} is {saved!r} there and {wanted!r} here"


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
