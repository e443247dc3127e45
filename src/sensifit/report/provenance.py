"""What is needed to repeat a fit."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from typing import Any

from sensifit.report.findings import Findings
from sensifit.results.environment import environment
from sensifit.uncertainty.profiles import records


def provenance(findings: Findings) -> dict[str, dict[str, str]]:
    """Names and values, by heading."""
    result, problem = findings.result, findings.problem
    contents = result.ledger.contents
    fitted_with = {"sensifit": contents.attributes.get("sensifit_version", "unknown")}
    fitted_with |= json.loads(contents.attributes.get("environment", "{}"))
    plans = [row["n_starts"] for row in contents.tables.get("plans", ())]
    sides = contents.tables.get(records.SIDES)
    sections: dict[str, Mapping[str, Any]] = {
        "Settings of the fit": result.settings | ({"n_starts": max(plans)} if plans else {}),
        "Settings of the problem": problem.options,
        "Settings of the profiles": vars(records.settings_of(sides[-1])) if sides else {},
        "Software of the fit": fitted_with,
        "Software of this report": {} if fitted_with == environment() else environment(),
        "Files, with their SHA-256": {
            name: hashlib.sha256(content).hexdigest()
            for name, content in problem.source.files.items()
        },
    }
    return {heading: dict(_flattened(entries)) for heading, entries in sections.items() if entries}


def _flattened(entries: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for name, value in entries.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, str(value)
