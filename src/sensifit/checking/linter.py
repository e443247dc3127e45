"""The petab library's opinion of a problem, which tells whether other tools will take it."""

import logging
import warnings
from os import PathLike
from pathlib import Path

from sensifit.checking.report import Finding
from sensifit.problem import Problem

_NAME = "petab linter"
#: Beyond this the library takes longer than all other checks together.
_MOST_MEASUREMENTS = 5000
_MOST_REMARKS = 10


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())


def lint(path: str | PathLike[str], problem: Problem) -> Finding:
    if problem.n_measurements > _MOST_MEASUREMENTS:
        return Finding(_NAME, "skipped", "It is too slow for so many measurements.")
    # The library would fetch a schema or a visualisation table that sensifit never opens.
    lines = problem.source.files[problem.source.entry].replace(b"\0", b"").splitlines()
    if any(b"://" in line and not line.lstrip().startswith(b"#") for line in lines):
        return Finding(_NAME, "skipped", "The YAML file has a URL, which it might open.")
    logger, collector = logging.getLogger("petab"), _Collector()
    propagated, logger.propagate = logger.propagate, False
    logger.addHandler(collector)
    try:
        with warnings.catch_warnings(action="ignore"):
            remarks = _remarks(Path(path).expanduser())
    except Exception as error:  # it reports faults by exceptions of many kinds
        remarks = [f"It cannot read the problem: {type(error).__name__}: {error}"]
    finally:
        logger.removeHandler(collector)
        logger.propagate = propagated
    remarks += [message for message in collector.messages if message != "Not OK"]
    if not remarks:
        return Finding(_NAME, "passed", "The petab library has no objection.")
    shown = [" ".join(remark.split())[:300] for remark in remarks[:_MOST_REMARKS]]
    return Finding(_NAME, "remark", "\n".join(shown))


def _remarks(path: Path) -> list[str]:
    from petab.versions import get_major_version

    if get_major_version(str(path)) == 1:
        from petab import v1

        v1.lint_problem(v1.Problem.from_yaml(str(path)))  # it logs what it finds
        return []
    from petab import v2

    return [issue.message for issue in v2.Problem.from_yaml(str(path)).validate()]
