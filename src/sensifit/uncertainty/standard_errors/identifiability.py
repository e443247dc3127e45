"""Uncertainty from the curvature at the optimum (Rodriguez-Fernandez et al. 2006).

The covariance is the inverse of the Fisher information or of the exact Hessian. The matrix is first
scaled to a unit diagonal, so that what counts as singular does not depend on the parameters' units.
Parameters with a part in a singular direction have no finite error. For the others the
pseudo-inverse gives the right one. Constraints of the fit that hold with equality confine all to
their tangent space.
"""

import math
import os
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
import pandas as pd
from scipy.linalg import null_space

from sensifit.arrays import FloatArray
from sensifit.display import notebook_html
from sensifit.errors import UnsupportedError
from sensifit.fitting.result import FitResult
from sensifit.objective.constraints import Constraints
from sensifit.optimize.arguments import choose
from sensifit.uncertainty.fits import as_result, best_optimum, constraints_of
from sensifit.uncertainty.profiles.side import checked_level
from sensifit.uncertainty.profiles.surface import box_of, polish
from sensifit.uncertainty.standard_errors.combinations import ParameterGroup, find_groups, reduced

# The eigenvalue, of the matrix with unit diagonal, below which a direction is singular. The Fisher
# matrix is a sum of squares, so an error in the sensitivities enters it squared.
_SINGULAR = {"fisher": 1e-11, "exact": 1e-7}
# In units of a large change of the parameter, such as a decade.
_ON_BOUND = 1e-3


@dataclass(frozen=True, eq=False, repr=False)
class Identifiability:
    """All on the linear scale and by id. Printing it gives a summary."""

    level: float
    #: "fisher" or "exact".
    hessian: str
    estimates: pd.Series
    #: Infinite on the diagonal, and NaN off it, for parameters that are not determined.
    covariance: pd.DataFrame
    standard_errors: pd.Series
    #: Parameters that only act together have 1 or -1.
    correlations: pd.DataFrame
    #: `lower` and `upper`, symmetric on the estimation scale. They may reach beyond the bounds.
    intervals: pd.DataFrame
    #: Of the matrix on the estimation scale; infinite if it is singular.
    condition_number: float
    #: A row for each direction in which the fit does not change, with a largest entry of 1.
    unidentifiable_directions: pd.DataFrame
    #: The parameters in those directions, with the combinations of them that are determined.
    groups: tuple[ParameterGroup, ...]
    on_bound: tuple[str, ...]
    #: False if the exact Hessian curves downwards in some direction.
    is_minimum: bool

    def largest_correlation(self) -> tuple[str, str, float] | None:
        """By magnitude. None if no two parameters have one."""
        sizes = np.triu(np.nan_to_num(self.correlations.abs().to_numpy()), 1)
        i, j = np.unravel_index(sizes.argmax(), sizes.shape)
        ids = self.correlations.index
        return (ids[i], ids[j], float(self.correlations.iloc[i, j])) if i < j else None

    def remarks(self) -> list[str]:
        remarks = [str(group) for group in self.groups]
        if self.on_bound:
            remarks.append(
                f"On a bound, where these errors do not hold: {', '.join(self.on_bound)}."
            )
        if not self.is_minimum:
            remarks.append(
                "The objective curves downwards in some direction, as it may on a bound. The "
                "parameters in that direction are given no error."
            )
        return remarks

    def summary(self) -> str:
        table = pd.concat([self.estimates, self.standard_errors, self.intervals], axis=1)
        source = "Fisher information" if self.hessian == "fisher" else "exact Hessian"
        facts = f"Condition number: {self.condition_number:.3g}"
        if largest := self.largest_correlation():
            facts += (
                f"\nLargest correlation: {largest[2]:.2f}, between {largest[0]} and {largest[1]}"
            )
        title = f"Standard errors and {100 * self.level:g} % intervals from the {source}"
        text = table.to_string(float_format="{:.6g}".format, index_names=False)
        return "\n\n".join([title, text, facts, *self.remarks()])

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        table = pd.concat([self.estimates, self.standard_errors, self.intervals], axis=1)
        title, _, *paragraphs = self.summary().split("\n\n")
        return notebook_html(title, table, "\n".join(paragraphs).splitlines())


def identifiability(
    result: FitResult | str | os.PathLike[str], *, hessian: str = "fisher", level: float = 0.95
) -> Identifiability:
    """Standard errors, correlations, and the combinations of parameters that the data leave open.

    It is taken at the fit's best point, or at a better optimum that `profile` has found.

    Args:
        result: What `fit` returns, or the path of its file.
        hessian: "fisher" for the Fisher information, or "exact" for the Hessian.
        level: The confidence of the intervals.
    """
    singular, level = choose("Hessian", hessian, _SINGULAR), checked_level(level)
    fitted = as_result(result)
    problem, x = fitted.problem, best_optimum(fitted).x
    constraints = constraints_of(fitted)
    if hessian == "exact" and constraints:
        raise UnsupportedError(
            "A fit with constraints has a covariance from hessian='fisher' only."
        )
    if hessian == "exact":
        # A gradient that is left over would hide a curved valley's flatness.
        problem = problem.with_tolerances(rtol=min(problem.options["rtol"], 1e-10))
        x = polish(problem, x)[0]
    matrix = problem.hessian(x, hessian)
    sizes = 1 / np.sqrt(np.where(matrix.diagonal() != 0, np.abs(matrix.diagonal()), 1))
    normals = Constraints(constraints, problem).active_normals(x) * sizes
    free = (
        null_space(normals / np.linalg.norm(normals, axis=1, keepdims=True))
        if len(normals)
        else np.eye(len(x))
    )
    values, vectors = np.linalg.eigh(free.T @ (matrix * sizes * sizes[:, None]) @ free)
    vectors = free @ vectors

    flat_basis = reduced(vectors[:, np.abs(values) <= singular].T)
    is_open = flat_basis.any(axis=0) | reduced(vectors[:, values < -singular].T).any(axis=0)
    is_regular = values > singular
    inverse = (vectors[:, is_regular] / values[is_regular]) @ vectors[:, is_regular].T
    errors = np.where(is_open, np.inf, np.sqrt(inverse.diagonal()) * sizes)

    scales = problem.points.scales
    theta = scales.to_linear(x)
    linear_sizes = sizes * scales.derivatives(theta)
    covariance = inverse * linear_sizes * linear_sizes[:, None]
    covariance[is_open], covariance[:, is_open] = np.nan, np.nan
    covariance[is_open, is_open] = np.inf
    directions = flat_basis * linear_sizes
    half_widths = NormalDist().inv_cdf((1 + level) / 2) * errors
    ends = {"lower": scales.to_linear(x - half_widths), "upper": scales.to_linear(x + half_widths)}
    slack = _ON_BOUND * np.minimum(box_of(problem, x).units(x), errors)
    index = pd.Index(problem.parameter_ids, name="parameterId")
    return Identifiability(
        level=level,
        hessian=hessian,
        estimates=pd.Series(theta, index, name="estimate"),
        covariance=pd.DataFrame(covariance, index, index),
        standard_errors=pd.Series(np.sqrt(covariance.diagonal()), index, name="standard_error"),
        correlations=pd.DataFrame(_correlations(values, vectors, singular), index, index),
        intervals=pd.DataFrame(ends, index),
        condition_number=math.inf if len(flat_basis) else float(np.linalg.cond(matrix)),
        unidentifiable_directions=pd.DataFrame(
            directions / np.abs(directions).max(axis=1, keepdims=True), columns=index
        ),
        groups=tuple(find_groups(problem, theta, flat_basis, linear_sizes)),
        on_bound=tuple(index[np.minimum(x - problem.lower, problem.upper - x) <= slack]),
        is_minimum=bool((values >= -singular).all()),
    )


def _correlations(values: FloatArray, vectors: FloatArray, singular: float) -> FloatArray:
    """Their limit as the singular eigenvalues tend to zero."""
    covariance = (vectors / np.maximum(values, singular)) @ vectors.T
    errors = np.sqrt(covariance.diagonal())
    with np.errstate(invalid="ignore"):  # a parameter that a constraint fixes has none
        return np.clip(covariance / errors / errors[:, None], -1, 1)
