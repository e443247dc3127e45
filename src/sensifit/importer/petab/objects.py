"""Writes a Problem of the petab library into memory, to be read like any other.

The library holds version 2's formulas as sympy expressions. They are printed here, because its own
printer writes sqrt(A) as `A ^ 1/2`, which means A / 2, and rounds numbers to 15 digits.
"""

import os
from enum import Enum
from pathlib import Path
from typing import Any

import libsbml
import pandas as pd
import sympy

from sensifit.errors import InputError, UnsupportedError
from sensifit.importer.files import Files
from sensifit.importer.petab.config import Config, FileGroup, yaml_text
from sensifit.importer.source import VISUALIZATION

_ENTRY = "problem.yaml"
_INFIX = {
    "Add": "+",
    "Mul": "*",
    "Pow": "^",
    "And": "&&",
    "Or": "||",
    "Equality": "==",
    "Unequality": "!=",
    "LessThan": "<=",
    "GreaterThan": ">=",
    "StrictLessThan": "<",
    "StrictGreaterThan": ">",
}


def files_of_object(problem: Any) -> Files:
    # Asking the class does not run the properties, each of which builds a table.
    is_v2 = hasattr(type(problem), "experiment_df")
    if not (is_v2 or all(hasattr(problem, name) for name in ("model", "measurement_df"))):
        raise InputError(
            "Expected the path of a PEtab YAML file or a petab Problem, not a "
            f"{type(problem).__name__}."
        )
    contents: dict[str, bytes] = {}
    names: dict[str, list[str]] = {"parameters": [], "conditions": []}
    for kind, frame in (_frames_v2(problem) if is_v2 else _frames_v1(problem)).items():
        names[kind] = []
        if frame is not None and (len(frame.columns) or frame.index.name):
            has_ids = frame.index.name not in (None, *frame.columns)
            text = frame.map(_cell).to_csv(sep="\t", index=has_ids)
            contents[f"{kind}.tsv"], names[kind] = text.encode(), [f"{kind}.tsv"]

    if not is_v2 and (plots := getattr(problem, "visualization_df", None)) is not None:
        text = plots.to_csv(sep="\t", index=plots.index.name == "plotId")
        contents[f"{VISUALIZATION}visualization.tsv"] = text.encode()

    # A hierarchical model's external files are looked for where the problem came from.
    base = getattr(getattr(problem, "config", None), "base_path", None)
    folder = Path(str(base)) if base else None
    models = {}
    for number, model in enumerate(problem.models if is_v2 else [problem.model], 1):
        location = f"model{number}.xml"
        contents[location] = _sbml_of(model)
        models[str(model.model_id or location)] = location
    parameters = names.pop("parameters")
    text = Config(2 if is_v2 else 1, parameters, [FileGroup(models, **names)]).text()
    contents[_ENTRY] = (text + yaml_text({"extensions": _extensions(problem)})).encode()
    return Files(_ENTRY, folder, contents)


def _frames_v1(problem: Any) -> dict[str, pd.DataFrame | None]:
    mapping = getattr(problem, "mapping_df", None)
    if mapping is not None and len(mapping):
        raise InputError("The petab Problem has a mapping table, which needs PEtab version 2.")
    kinds = ("parameter", "condition", "observable", "measurement")
    return {f"{kind}s": getattr(problem, f"{kind}_df") for kind in kinds}


def _frames_v2(problem: Any) -> dict[str, pd.DataFrame | None]:
    def frame(elements: list[Any]) -> pd.DataFrame:
        return pd.DataFrame([element.model_dump(by_alias=True) for element in elements])

    no_parameters = pd.DataFrame(columns=["parameterId", "estimate"])
    changes = [
        {"conditionId": condition.id, "targetId": "", "targetValue": ""} | change
        for condition in problem.conditions
        for change in [c.model_dump(by_alias=True) for c in condition.changes] or [{}]
    ]
    return {
        "parameters": problem.parameter_df if problem.parameters else no_parameters,
        "conditions": pd.DataFrame(changes),
        "observables": frame(problem.observables),
        "measurements": frame(problem.measurements),
        "experiments": problem.experiment_df,
        "mappings": frame(problem.mappings),
    }


def _cell(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return ";".join(str(_cell(item)) for item in value)
    if isinstance(value, Enum):
        return value.value
    return _formula(value) if isinstance(value, sympy.Basic) else value


def _formula(expression: Any) -> str:
    """In PEtab's grammar, with brackets around every operand."""
    kind, arguments = type(expression).__name__, expression.args
    if expression.is_Symbol:
        return str(expression.name)
    if kind in ("BooleanTrue", "BooleanFalse"):
        return "1" if expression else "0"
    if not arguments:
        if not expression.is_extended_real:
            raise InputError(
                f"A formula of the petab Problem holds {expression}, which is no real number."
            )
        return repr(float(expression))
    if kind == "Piecewise":
        parts = [_formula(part) for pair in arguments for part in pair.args]
        parts = parts[:-1] if arguments[-1].cond is sympy.true else [*parts, "0 / 0"]
        return f"piecewise({', '.join(parts)})"
    parts = [f"({_formula(argument)})" for argument in arguments]
    if kind in _INFIX:
        return f" {_INFIX[kind]} ".join(parts)
    if kind == "Not":
        return f"!{parts[0]}"
    if kind == "ITE":
        return f"piecewise({parts[1]}, {parts[0]}, {parts[2]})"
    return f"{kind}({', '.join(parts)})"


def _sbml_of(model: Any) -> bytes:
    """The model's own file if it still says the same, since libSBML may have misread it."""
    if model is None:
        raise InputError("The petab Problem has no model.")
    if not hasattr(model, "sbml_model"):
        language = getattr(model, "type_id", type(model).__name__)
        raise UnsupportedError(
            f"The model is in the language {language!r}. Only SBML is supported."
        )
    text = str(libsbml.writeSBMLToString(model.sbml_model.getSBMLDocument()))
    path = Path(*(str(getattr(model, part, None) or "") for part in ("base_path", "rel_path")))
    if not (os.path.isfile(path) and path.suffix.lower() in (".xml", ".sbml")):
        return text.encode()
    if libsbml.writeSBMLToString(libsbml.readSBMLFromFile(str(path))) == text:
        return path.read_bytes()
    return text.encode()


def _extensions(problem: Any) -> dict[str, dict[str, bool]]:
    config = getattr(problem, "config", None)
    stated = (
        getattr(config, "extensions", None) or getattr(problem, "extensions_config", None) or {}
    )
    extensions = {}
    for name, extension in stated.items() if isinstance(stated, dict) else enumerate(stated):
        is_plain = extension is None or isinstance(extension, dict)
        required = (
            (extension or {}).get("required") if is_plain else getattr(extension, "required", 1)
        )
        extensions[str(name)] = {} if required is None else {"required": bool(required)}
    return extensions
