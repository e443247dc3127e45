"""Start points from the initialisation priors."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.errors import InputError
from sensifit.objective.scales import Scales
from sensifit.problem.priors import Density
from sensifit.symbolic.estimation_problem import Parameter, Scale


def starts_from_quantiles(
    parameters: Sequence[Parameter], scales: Scales, u: FloatArray, *, with_priors: bool
) -> FloatArray:
    """Points on the estimation scale, within the bounds and where the objective's priors allow."""
    starts = np.empty_like(u)
    for i, (parameter, scale) in enumerate(zip(parameters, scales.names, strict=True)):
        starts[..., i] = _column(parameter, scale, u[..., i], with_priors)
    return starts


def _column(parameter: Parameter, name: Scale, u: FloatArray, with_priors: bool) -> FloatArray:
    scale = Scales([name])
    ends = np.array([parameter.lower, parameter.upper])
    if with_priors and parameter.objective_prior:
        density = Density.of(parameter, parameter.objective_prior)
        ends = np.clip(density.linear_support, *ends)
    lower, upper = scale.from_linear(ends)
    if lower == upper:
        return np.full_like(u, lower)
    if parameter.initialization_prior:
        theta = Density.of(parameter, parameter.initialization_prior).quantiles(u, *ends)
        return np.clip(scale.from_linear(np.clip(theta, *ends)), lower, upper)
    if np.isfinite(upper - lower):
        return np.minimum(lower + u * (upper - lower), upper)
    (centre,) = scale.from_linear(np.array([parameter.nominal]))
    if not np.isfinite(centre) and name != "lin" and parameter.lower == 0:
        raise InputError(
            f"Start values for {parameter.id!r} cannot be drawn: its lower bound 0 is -inf on its "
            f"{name} scale, and it has no positive nominal value or initialisation prior. Give it "
            "a positive lower bound or the linear scale, or pass `starts`."
        )
    if not np.isfinite(centre):
        raise InputError(
            f"Start values for {parameter.id!r} cannot be drawn: it has an infinite bound, and no "
            "nominal value or initialisation prior. Give it one of these, or pass `starts`."
        )
    # No distribution is uniform on an infinite range, so spread normally about the nominal value.
    centre = min(max(centre, lower), upper)
    normal = NormalDist(centre, 1.0 if name != "lin" else abs(centre) or 1.0)
    low, high = normal.cdf(lower), normal.cdf(upper)
    drawn = np.vectorize(normal.inv_cdf, otypes=[float])(low + u * (high - low))
    return np.clip(drawn, lower, upper)
