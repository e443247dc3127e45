"""The prior that a problem states or implies for each parameter.

A fit needs only the priors' values. A posterior also needs to know of which variable each one is a
density, and that does not depend on the scale on which the parameter is estimated:

    parameterScale... in PEtab 1     of the parameter on the scale that its table gives
    any other stated prior           of the linear value
    none, in PEtab 1                 flat on the scale that its table gives
    none, in PEtab 2                 flat in the linear value
"""

import math
from dataclasses import dataclass

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.problem import Problem
from sensifit.problem.priors import Density
from sensifit.symbolic.estimation_problem import Parameter

_SCALE_WORDS = {"lin": "linear", "log": "log", "log10": "log10"}


@dataclass(frozen=True)
class ParameterPrior:
    id: str
    #: None if the problem states no prior, or was loaded without its priors.
    density: Density | None
    #: Whether it is a density of the parameter's logarithm, and not of its linear value.
    is_of_logarithm: bool
    #: The linear values that both the bounds and the prior allow.
    lower: float
    upper: float
    description: str

    @property
    def is_held(self) -> bool:
        return self.lower == self.upper

    def is_improper(self, direction: int) -> bool:
        """Whether it has infinite mass below (-1) or above (1) any value."""
        if self.density is not None:
            return False
        if direction > 0:
            return self.upper == math.inf
        return self.lower == (0 if self.is_of_logarithm else -math.inf)

    def is_cut_off(self, direction: int) -> bool:
        """Whether it ends abruptly on that side, at a bound or at the end of a uniform range."""
        if self.density is None:
            return not self.is_improper(direction)
        if self.density.family == "uniform":
            return True
        low, high = self.density.linear_support
        return bool(self.upper < high if direction > 0 else self.lower > low)

    def probabilities(self, edges: FloatArray) -> FloatArray | None:
        """Between each two of these linear values. None if it is improper, or a single value."""
        if self.is_held or self.is_improper(-1) or self.is_improper(1):
            return None
        if self.density is not None:
            shares = np.linspace(0, 1, 20_001)[1:-1]
            quantiles = self.density.quantiles(shares, self.lower, self.upper)
            return np.diff(np.interp(edges, quantiles, shares))
        ends = np.array([self.lower, self.upper])
        t, ends = (np.log(one) if self.is_of_logarithm else one for one in (edges, ends))
        return np.diff(t) / np.diff(ends)


def priors_of(problem: Problem) -> list[ParameterPrior]:
    """In the order of `x`."""
    return [
        _prior(parameter, problem.priors.densities.get(i), problem.petab_version)
        for i, parameter in enumerate(problem.estimation.parameters)
    ]


def _prior(parameter: Parameter, density: Density | None, version: int) -> ParameterPrior:
    stated = parameter.objective_prior
    if density is None or stated is None:
        scale = parameter.scale if version == 1 else "lin"
        support = [-math.inf if scale == "lin" else 0, math.inf]
        description = f"flat on the {_SCALE_WORDS[scale]} scale"
    else:
        scale = parameter.scale if stated.on_estimation_scale else "lin"
        support = density.linear_support.tolist()
        description = f"{stated.distribution}({', '.join(f'{n:g}' for n in stated.parameters)})"
        if scale != "lin":
            description += f" on the {scale} scale"
    lower, upper = np.clip(support, parameter.lower, parameter.upper).tolist()
    return ParameterPrior(parameter.id, density, scale != "lin", lower, upper, description)
