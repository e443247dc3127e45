"""Runs all checks of a problem."""

import warnings
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sensifit.arrays import FloatArray
from sensifit.checking.comparisons import compare_gradient, compare_with_reference
from sensifit.checking.derivatives import compare_with_sympy
from sensifit.checking.linter import lint
from sensifit.checking.report import CheckReport, Finding
from sensifit.errors import InputError, UnsupportedError
from sensifit.importer import InputWarning
from sensifit.problem import Problem, load


def check(
    problem: Any, x: ArrayLike | None = None, *, linter: bool = True, **options: Any
) -> CheckReport:
    """Validate a problem, and compare its simulation and derivatives with independent ones.

    Args:
        problem: A `Problem`, or whatever `load` takes.
        x: The point at which to check, by default the nominal one. An array is on the estimation
            scale, and a dict or Series by parameter id is on the linear scale.
        linter: Whether to ask the petab library too, if `problem` is a path.
        options: Keyword arguments for `load`, such as the tolerances to be checked.

    Returns:
        A report with one finding for each check. Faulty files give a failed finding, not an error.

    Raises:
        InputError: If `x` does not fit the problem's parameters.
        CompilerError: If the model cannot be compiled.

    Example:
        >>> report = sensifit.check("problem.yaml", linter=False)
        >>> report.passed, report["gradient"].status
        (True, 'passed')
    """
    loaded, findings = _validated(problem, options)
    if loaded is None:
        return CheckReport(tuple(findings))
    if linter and isinstance(problem, str | PathLike):
        findings.append(lint(loaded))
    point = _default_point(loaded) if x is None else loaded.points.one(x)
    findings.append(_parameters(loaded))
    findings += compare_with_reference(loaded, point)
    findings.append(compare_with_sympy(loaded.estimation))
    findings.append(compare_gradient(loaded, point))
    return CheckReport(tuple(findings))


def _validated(source: Any, options: dict[str, Any]) -> tuple[Problem | None, list[Finding]]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        try:
            if not isinstance(source, Problem):
                problem = load(source, **options)
            else:
                problem = load(source.source, **source.options | options) if options else source
        except (InputError, UnsupportedError) as error:
            return None, [Finding("files", "failed", str(error))]
    estimation = problem.estimation
    summary = (
        f"States: {len(estimation.model.states)}, "
        f"estimated parameters: {len(estimation.parameters)}, "
        f"experiments: {len(estimation.experiments)}, measurements: {problem.n_measurements}."
    )
    lines = [summary, *(str(warning.message) for warning in caught)]
    return problem, [Finding("files", "remark" if caught else "passed", "\n".join(lines))]


def _default_point(problem: Problem) -> FloatArray:
    """The nominal point. Where it has no value, the median of the start distribution."""
    nominal = problem.nominal
    if np.isfinite(nominal).all():
        return nominal
    medians = problem.starts_from_quantiles(np.full(len(nominal), 0.5))
    return np.where(np.isfinite(nominal), nominal, medians)


def _parameters(problem: Problem) -> Finding:
    lines = []
    if unused := problem.unused_parameters:
        lines.append(f"Estimated, but no measurement depends on them: {', '.join(unused)}.")
    parameters = problem.estimation.parameters
    if outside := [p.id for p in parameters if p.nominal < p.lower or p.nominal > p.upper]:
        lines.append(f"The nominal value lies outside the bounds: {', '.join(outside)}.")
    if lines:
        return Finding("parameters", "remark", "\n".join(lines))
    return Finding("parameters", "passed", "Every estimated parameter is used.")
