"""What happened in each iteration, and the statistics of Fröhlich and Sorger (2022) from it."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sensifit.arrays import FloatArray
from sensifit.optimize.step_back import StepKind

#: The fields of `Iteration` by name, each with one entry for each iteration.
Trace = dict[str, NDArray[Any]]


class Iteration(NamedTuple):
    """One trial step."""

    #: The point and its value after the iteration.
    x: FloatArray
    value: float
    #: `inf` if the objective could not be evaluated.
    trial_value: float
    accepted: bool
    #: Actual over predicted decrease.
    ratio: float
    #: The radius for this step, and the one for the next.
    radius: float
    next_radius: float
    #: In the scaled variables, like the radius.
    step_length: float
    step_kind: int
    reflections: int
    #: Whether the step changed the Hessian approximation.
    matrix_updated: bool
    #: Of the scaled model that proposed the step.
    optimality: float
    min_eigenvalue: float
    max_eigenvalue: float


def to_columns(iterations: Sequence[Iteration]) -> Trace:
    return {
        name: np.array([iteration[i] for iteration in iterations])
        for i, name in enumerate(Iteration._fields)
    }


def trace_statistics(trace: Trace) -> dict[str, float]:
    """Fractions of the iterations. A fraction of no iterations is NaN."""
    accepted = trace["accepted"].astype(bool)
    kind = trace["step_kind"]
    constrained = kind != StepKind.INSIDE
    has_matrix = ~np.isnan(trace["min_eigenvalue"])
    lowest, highest = trace["min_eigenvalue"][has_matrix], trace["max_eigenvalue"][has_matrix]
    noise = trace["x"].shape[-1] * np.finfo(float).eps * np.maximum(-lowest, highest)
    flags = {
        "rejected": ~accepted,
        "failed_evaluation": np.isinf(trace["trial_value"]),
        "radius_unchanged": trace["radius"] == trace["next_radius"],
        "boundary_constrained": constrained,
        "cauchy_of_constrained": kind[constrained] == StepKind.CAUCHY,
        "singular": np.abs(lowest) <= noise,
        "negative_curvature": lowest < -noise,
        "not_updated_of_accepted": ~trace["matrix_updated"].astype(bool)[accepted],
    }
    return {name: float(np.mean(flag)) if flag.size else math.nan for name, flag in flags.items()}
