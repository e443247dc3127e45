"""What each way to the Hessian costs on a problem, and how far it is from the exact one."""

import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.errors import InputError, SimulationError
from sensifit.problem.points import PointLike
from sensifit.problem.posterior import HESSIAN_METHODS
from sensifit.problem.problem import Problem

if TYPE_CHECKING:
    import pandas as pd

# Eigenvalues below this share of the largest cannot be told from the integration's error.
_REGULARISATION = 1e-6
# A call is repeated, for a steadier time, until this many seconds are spent.
_TIMING_BUDGET = 0.1
_COLUMNS = ["seconds", "error", "inverse_error", "min_eigenvalue", "max_eigenvalue"]


class Hessians(dict[str, FloatArray]):
    """The matrices behind a comparison, by method, with the reference under "exact"."""

    def __eq__(self, other: object) -> bool:
        # pandas compares the attrs of tables that it joins, which arrays cannot answer.
        return self is other


def compare_hessians(
    problem: Problem, x: PointLike, methods: Iterable[str] = HESSIAN_METHODS
) -> "pd.DataFrame":
    """Measures the time and the error of each method of `Problem.hessian`.

    The reference is the exact Hessian H at tolerances 100 times tighter than the problem's.

    Args:
        problem: What `load` returns.
        x: An array on the estimation scale, or linear values by id.
        methods: The names of the methods; by default all.

    Returns:
        A DataFrame with a row for each method, and the matrices in `attrs["hessians"]`. `seconds`
        is the time of one call, without compiling. `error` is the distance from H, relative to it,
        in the Frobenius norm. `inverse_error` is the same for the regularised inverses in the
        spectral norm, and shows how far a Newton step can be off; each eigenvalue is replaced by
        its magnitude, and raised to at least 1e-6 of H's largest. `min_eigenvalue` and
        `max_eigenvalue` are those of the method's matrix. `failure` says why a method gave no
        matrix, whose other columns are then NaN.

    Raises:
        InputError: If `x` or a method is wrong, or no parameter is estimated.
        SimulationError: If the reference cannot be computed.

    Example:
        >>> sensifit.compare_hessians(problem, result.parameters, ["fisher"]).index.tolist()
        ['fisher']
    """
    import pandas as pd  # worker processes import this package, and need no tables

    if not problem.parameter_ids:
        raise InputError("The problem has no estimated parameter, and so no Hessian.")
    x = problem.points.one(x)
    exact = problem.tightened(100).hessian(x)
    floor = _REGULARISATION * (float(np.linalg.norm(exact, 2)) or 1.0)
    exact_inverse = _regularised_inverse(exact, floor)
    hessians, rows = Hessians(exact=exact), {}
    for method in [methods] if isinstance(methods, str) else methods:
        try:
            hessians[method], seconds = _timed(partial(problem.hessian, x, method))
        except SimulationError as error:
            rows[method] = [*[np.nan] * len(_COLUMNS), str(error)]
            continue
        matrix = hessians[method]
        rows[method] = [
            seconds,
            _distance(matrix, exact, None),
            _distance(_regularised_inverse(matrix, floor), exact_inverse, 2),
            *np.linalg.eigvalsh(matrix)[[0, -1]],
            "",
        ]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=[*_COLUMNS, "failure"])
    table.index.name = "method"
    table.attrs["hessians"] = hessians
    return table


def _timed(compute: Callable[[], FloatArray]) -> tuple[FloatArray, float]:
    times: list[float] = []
    while sum(times) < _TIMING_BUDGET:
        start = time.perf_counter()
        result = compute()
        times.append(time.perf_counter() - start)
    return result, min(times)


def _regularised_inverse(matrix: FloatArray, floor: float) -> FloatArray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors / np.maximum(np.abs(values), floor)) @ vectors.T


def _distance(matrix: FloatArray, reference: FloatArray, norm: int | None) -> float:
    size = np.linalg.norm(reference, norm) or 1.0
    return float(np.linalg.norm(matrix - reference, norm) / size)
