"""The petab library's opinion of a problem, which tells whether other tools will take it.

The library opens URLs, imports PySB models, and can pass SBML's formulas to `eval`. So it
never sees the user's YAML file or formulas of the model. It is given a copy of the problem, made
from what the importer has read.
"""

import logging
import tempfile
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from sensifit.checking.report import Finding
from sensifit.importer.files import Files
from sensifit.problem import Problem

_NAME = "petab linter"
#: Beyond this the library takes longer than all other checks together.
_MOST_MEASUREMENTS = 5000
_MOST_REMARKS = 10
_NO_NEWS = ("Not OK", "Visualization table not available. Skipping.")


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())


def lint(problem: Problem) -> Finding:
    if problem.n_measurements > _MOST_MEASUREMENTS:
        return Finding(_NAME, "skipped", "It is too slow for so many measurements.")
    logger, collector = logging.getLogger("petab"), _Collector()
    propagated, logger.propagate = logger.propagate, False
    logger.addHandler(collector)
    try:
        with warnings.catch_warnings(action="ignore"), tempfile.TemporaryDirectory() as folder:
            remarks = _remarks(Files.in_memory(problem.source), Path(folder))
    except Exception as error:  # it reports faults by exceptions of many kinds
        remarks = [f"It cannot read the problem: {type(error).__name__}: {error}"]
    finally:
        logger.removeHandler(collector)
        logger.propagate = propagated
    remarks = [r for r in dict.fromkeys([*remarks, *collector.messages]) if r not in _NO_NEWS]
    if not remarks:
        return Finding(_NAME, "passed", "The petab library has no objection.")
    shown = [" ".join(remark.split())[:300] for remark in remarks[:_MOST_REMARKS]]
    return Finding(_NAME, "remark", "\n".join(shown))


def _remarks(files: Files, folder: Path) -> list[str]:
    """The library logs further remarks."""
    from petab import v1, v2

    from sensifit.importer.petab.config import read_config

    config = read_config(files)

    def write(suffix: str, content: bytes) -> str:
        name = f"{len(list(folder.iterdir()))}{suffix}"
        (folder / name).write_bytes(content)
        return name

    def copies(names: Sequence[str]) -> list[str]:
        return [write(".tsv", files.source().files[name]) for name in names]

    groups = [
        replace(
            group,
            models={m: write(".xml", _inert_model(files, f)) for m, f in group.models.items()},
            conditions=copies(group.conditions),
            observables=copies(group.observables),
            measurements=copies(group.measurements),
            experiments=copies(group.experiments),
            mappings=copies(group.mappings),
        )
        for group in config.groups
    ]
    copy = replace(config, parameters=copies(config.parameters), groups=groups)
    path = str(folder / write(".yaml", copy.text().encode()))
    if config.version == 1:
        v1.lint_problem(v1.Problem.from_yaml(path))
        return []
    return [issue.message for issue in v2.Problem.from_yaml(path).validate()]


def _inert_model(files: Files, name: str) -> bytes:
    """The flat model with a constant for each formula, once libSBML has judged the real ones."""
    import libsbml
    from petab.v1.sbml import is_sbml_consistent

    from sensifit.importer.sbml.document import read_flat_document

    document = read_flat_document(files, name).sbml
    is_sbml_consistent(document)
    model = document.getModel()
    model.getListOfFunctionDefinitions().clear()
    for element in list(model.getListOfAllElements()):
        if hasattr(element, "setMath"):
            is_condition = element.getElementName() in ("trigger", "constraint")
            element.setMath(libsbml.parseL3Formula("true" if is_condition else "1"))
    return str(libsbml.writeSBMLToString(document)).encode()
