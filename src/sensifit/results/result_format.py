"""Which attributes and tables a result has. docs/result-format.md is the specification."""

import dataclasses
import json
import os
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from sensifit import __version__
from sensifit.errors import InputError
from sensifit.fitting.local_run import Outcome
from sensifit.importer.source import ProblemSource
from sensifit.results import Contents, Row
from sensifit.results.environment import environment

if TYPE_CHECKING:
    from sensifit.problem import Problem

FORMAT = "sensifit result"
FORMAT_VERSION = 1

_OUTCOME_FIELDS = [field.name for field in dataclasses.fields(Outcome)]
_REMEDY = "It was left as it is. Choose another output file, or remove this one to start afresh."


def new_contents(problem: "Problem", settings: dict[str, Any]) -> Contents:
    """A result without starts. `settings` is everything else on which the results depend."""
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
    unused = set(problem.unused_parameters)
    parameters = [
        {"id": name, "scale": scale, "lower": lower, "upper": upper, "unused": name in unused}
        for name, scale, lower, upper in zip(
            problem.parameter_ids, problem.scales, problem.lower, problem.upper, strict=True
        )
    ]
    files = [
        {"name": name, "content": {"bytes": np.frombuffer(content, dtype=np.uint8)}}
        for name, content in problem.source.files.items()
    ]
    return Contents(attributes, {"parameters": parameters, "problem_files": files, "starts": []})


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
    missing = (missing - attributes.keys()) | (
        {"parameters", "problem_files", "starts"} - contents.tables.keys()
    )
    if missing:
        raise InputError(f"{path} is damaged: it lacks {', '.join(sorted(missing))}.")


def settings_of(contents: Contents) -> dict[str, Any]:
    settings: dict[str, Any] = json.loads(contents.attributes["settings"])
    return settings


def problem_of(contents: Contents) -> "Problem":
    from sensifit.problem import load

    files = {
        row["name"]: row["content"]["bytes"].tobytes() if "content" in row else b""
        for row in contents.tables["problem_files"]
    }
    source = ProblemSource(contents.attributes["problem_entry"], files)
    return load(source, **json.loads(contents.attributes["problem_options"]))


def to_row(outcome: Outcome) -> Row:
    return {name: value for name, value in vars(outcome).items() if value is not None}


def outcomes_of(contents: Contents) -> dict[int, Outcome]:
    """By start number. Of a start that was cut short and repeated, the final or best row counts."""
    rows: Iterable[Row] = contents.tables["starts"]
    outcomes = [Outcome(**{key: row[key] for key in _OUTCOME_FIELDS if key in row}) for row in rows]
    outcomes.sort(key=lambda outcome: (outcome.is_final, -outcome.value))
    return {outcome.start: outcome for outcome in outcomes}


def require_same_run(saved: Contents, wanted: Contents, path: str) -> None:
    """Refuses to mix the starts of different problems or settings in one file."""
    if saved.attributes["problem_fingerprint"] != wanted.attributes["problem_fingerprint"]:
        options = (json.loads(one.attributes["problem_options"]) for one in (saved, wanted))
        cause = "; ".join(_differences("options", *options)) or "its files differ"
        raise InputError(f"{path} holds a fit of another problem ({cause}). {_REMEDY}")
    if cause := "; ".join(_differences("settings", settings_of(saved), settings_of(wanted))):
        raise InputError(f"{path} holds a fit with other settings ({cause}). {_REMEDY}")


def require_same_point(saved: Outcome, x0: Any, path: str) -> None:
    # Another machine's exp and log may differ in the last digits.
    if not np.allclose(saved.x0, x0, rtol=1e-12, atol=0):
        raise InputError(
            f"{path} holds a fit from other start points (start {saved.start} differs). {_REMEDY}"
        )


def _differences(name: str, saved: Any, wanted: Any) -> Iterator[str]:
    if isinstance(saved, dict) and isinstance(wanted, dict):
        if saved.get("class") != wanted.get("class"):
            yield from _differences(name, saved.get("class"), wanted.get("class"))
            return
        for key in saved | wanted:
            yield from _differences(key, saved.get(key), wanted.get(key))
    elif json.dumps(saved) != json.dumps(wanted):
        yield f"{name} is {saved!r} there and {wanted!r} here"
