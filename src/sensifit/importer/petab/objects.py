"""Writes a Problem of the petab library into memory, to be read like any other."""

from pathlib import Path
from typing import Any

import libsbml
import yaml

from sensifit.errors import InputError, UnsupportedError
from sensifit.importer.files import Files

_ENTRY = "problem.yaml"
_KINDS = ("parameter", "condition", "observable", "measurement")


def files_of_object(problem: Any) -> Files:
    # Asking the class does not run the properties, each of which builds a table.
    is_v2 = hasattr(type(problem), "experiment_df")
    if not (is_v2 or all(hasattr(problem, name) for name in ("model", "measurement_df"))):
        raise InputError(
            "Expected the path of a PEtab YAML file or a petab Problem, not a "
            f"{type(problem).__name__}."
        )
    contents: dict[str, bytes] = {}
    config: dict[str, Any] = {}
    for kind in (*_KINDS, "experiment", "mapping") if is_v2 else _KINDS:
        frame = getattr(problem, f"{kind}_df")
        if frame is not None and (len(frame.columns) or frame.index.name):
            text = frame.to_csv(sep="\t", index=frame.index.name not in (None, *frame.columns))
            contents[f"{kind}s.tsv"] = text.encode()
            config[f"{kind}_files"] = [f"{kind}s.tsv"]

    models = problem.models if is_v2 else [problem.model]
    locations = [f"model{i}.xml" for i in range(1, len(models) + 1)]
    for model, location in zip(models, locations, strict=True):
        contents[location] = _sbml_of(model)
    if is_v2:
        config["model_files"] = {
            str(model.model_id or location): {"location": location, "language": "sbml"}
            for model, location in zip(models, locations, strict=True)
        }
    else:
        parameters = config.pop("parameter_files", None)
        config = {"parameter_file": parameters, "problems": [{"sbml_files": locations, **config}]}
    config |= {"format_version": "2.0.0" if is_v2 else 1, "extensions": _extensions(problem)}
    contents[_ENTRY] = yaml.safe_dump(config).encode()
    # A hierarchical model's external files are looked for where the problem came from.
    base = getattr(getattr(problem, "config", None), "base_path", None)
    return Files(_ENTRY, Path(str(base)) if base else None, contents)


def _sbml_of(model: Any) -> bytes:
    if model is None:
        raise InputError("The petab Problem has no model.")
    if not hasattr(model, "sbml_model"):
        language = getattr(model, "type_id", type(model).__name__)
        raise UnsupportedError(
            f"The model is in the language {language!r}. Only SBML is supported."
        )
    return str(libsbml.writeSBMLToString(model.sbml_model.getSBMLDocument())).encode()


def _extensions(problem: Any) -> dict[str, dict[str, bool]]:
    stated = getattr(getattr(problem, "config", None), "extensions", None) or {}
    return {
        str(name): {
            "required": bool(
                e.get("required") if isinstance(e, dict) else getattr(e, "required", 1)
            )
        }
        for name, e in (stated.items() if isinstance(stated, dict) else enumerate(stated))
    }
