"""Uncertainty from the curvature at the optimum (Rodriguez-Fernandez et al. 2006)."""

import math
import os
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
import pandas as pd

from sensifit.arrays import FloatArray
from sensifit.display import notebook_html
from sensifit.errors import UnsupportedError
from sensifit.fitting.result import FitResult
from sensifit.optimize.arguments import choose
from sensifit.uncertainty.fits import as_result, best_optimum, constraints_of
from sensifit.uncertainty.profiles.side import checked_level
from sensifit.uncertainty.profiles.surface import box_of, polish
from sensifit.uncertainty.standard_errors.combinations import ParameterGroup, find_groups, reduced
from sensifit.uncertainty.standard_errors.covariance import SINGULAR, Covariance

# In units of a large change of the parameter, such as a decade.
_ON_BOUND = 1e-3


@dataclass(frozen=True, eq=False, repr=False)
class Identifiability:
    """What `identifiability` returns. Printing it gives a summary.

    Its tables are by parameter id and on the linear scale.

    Attributes:
        level: The confidence of the intervals.
        hessian: "fisher" or "exact", the matrix whose inverse is the covariance.
        estimates: The parameters at which the matrix was taken.
        covariance: A parameter that is not determined has `inf` on the diagonal, and NaN off it.
        standard_errors: The square roots of that diagonal.
        correlations: Parameters that only act together have 1 or -1.
        intervals: The columns `lower` and `upper`. They are symmetric on the estimation scale, and
            may reach beyond the bounds.
        condition_number: That of the matrix on the estimation scale, or `inf` if it is singular.
        unidentifiable_directions: A row for each direction in which the fit does not change, with a
            largest entry of 1.
        groups: The parameters in those directions, with the combinations that are determined.
        on_bound: The ids of the parameters that lie on a bound.
        is_minimum: False if the exact Hessian curves downwards in some direction.

    Example:
        >>> sensifit.identifiability(result).intervals.columns.tolist()
        ['lower', 'upper']
    """

    level: float
    hessian: str
    estimates: pd.Series
    covariance: pd.DataFrame
    standard_errors: pd.Series
    correlations: pd.DataFrame
    intervals: pd.DataFrame
    condition_number: float
    unidentifiable_directions: pd.DataFrame
    groups: tuple[ParameterGroup, ...]
    on_bound: tuple[str, ...]
    is_minimum: bool

    def largest_correlation(self) -> tuple[str, str, float] | None:
        """Finds the pair of parameters whose correlation is largest in magnitude.

        Returns:
            Their ids and the correlation, or None if no two parameters have one.

        Example:
            >>> first, second, correlation = sensifit.identifiability(result).largest_correlation()
            >>> abs(correlation) <= 1
            True
        """
        sizes = np.triu(np.nan_to_num(self.correlations.abs().to_numpy()), 1)
        i, j = np.unravel_index(sizes.argmax(), sizes.shape)
        ids = self.correlations.index
        return (ids[i], ids[j], float(self.correlations.iloc[i, j])) if i < j else None

    def remarks(self) -> list[str]:
        """Says what limits the standard errors.

        Returns:
            A sentence for each group of parameters that only act together, for estimates on a
            bound, and for a point that is no minimum.

        Example:
            >>> warnings = sensifit.identifiability(result).remarks()
        """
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
        """Describes the result.

        Returns:
            The table of estimates, errors and intervals as text, followed by the remarks.

        Example:
            >>> sensifit.identifiability(result).summary().splitlines()[0]
            'Standard errors and 95 % intervals from the Fisher information'
        """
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

    Returns:
        An `Identifiability`.

    Raises:
        InputError: If an argument is wrong, or the fit has no finished start.
        UnsupportedError: If the exact Hessian is asked of a fit with constraints.
        SimulationError: If the matrix cannot be computed at the best point.

    Example:
        >>> sensifit.identifiability(result).standard_errors.index.tolist()
        ['p1', 'p2', 'p3', 'p4', 'p5', 'sigma']
    """
    singular, level = choose("Hessian", hessian, SINGULAR), checked_level(level)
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
    found = Covariance(problem, x, hessian, constraints)
    values, vectors, sizes = found.values, found.vectors, found.sizes

    flat_basis = reduced(vectors[:, np.abs(values) <= singular].T)
    is_open = flat_basis.any(axis=0) | reduced(vectors[:, values < -singular].T).any(axis=0)
    errors = np.where(is_open, np.inf, np.sqrt(found.matrix.diagonal()))

    scales = problem.points.scales
    theta = scales.to_linear(x)
    slopes = scales.derivatives(theta)
    linear_sizes, covariance = sizes * slopes, found.matrix * slopes * slopes[:, None]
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
        condition_number=math.inf if len(flat_basis) else float(np.linalg.cond(found.information)),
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
