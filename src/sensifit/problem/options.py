"""The settings of `load`, checked."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

from sensifit.engine.request import PartRunner, SolverSettings
from sensifit.errors import InputError
from sensifit.importer.messages import suggestion
from sensifit.objective.scales import SCALE_NAMES
from sensifit.symbolic.estimation_problem import Parameter, Scale

DEFAULT_RTOL = 1e-8
DEFAULT_MAX_STEPS = 50_000
_SMALLEST_RTOL = 1e-15
# Tolerances that are looser by this factor halve the number of steps.
_LOOSENING, _LOOSEST_RTOL = 100, 1e-5


@dataclass(frozen=True)
class Options:
    solver: SolverSettings
    priors: bool
    #: The estimation scales that the user chose, by parameter id.
    scales: Mapping[str, Scale]
    #: What the user put in place of the parameter table's entries, on the linear scale.
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    fixed: Mapping[str, float] = field(default_factory=dict)

    def as_arguments(self) -> dict[str, Any]:
        """For `load`, and as JSON gives them back. Threads and executor are left out."""
        changes = {
            "bounds": {name: list(ends) for name, ends in self.bounds.items()},
            "fixed": dict(self.fixed),
        }
        return {
            "rtol": self.solver.rtol,
            "atol": self.solver.atol,
            "priors": self.priors,
            "scales": dict(self.scales),
            "max_steps": self.solver.max_steps,
            **{name: change for name, change in changes.items() if change},
        }


def solver_settings(
    rtol: float,
    atol: float | None,
    max_steps: int,
    threads: int = 1,
    cluster: PartRunner | None = None,
) -> SolverSettings:
    if not (isinstance(rtol, Real) and _SMALLEST_RTOL <= rtol < 1):
        raise InputError(f"rtol must be a number from {_SMALLEST_RTOL} to below 1, not {rtol!r}.")
    if atol is not None and not (isinstance(atol, Real) and 0 < float(atol) < math.inf):
        raise InputError(f"atol must be a positive number, not {atol!r}.")
    if not (isinstance(max_steps, Integral) and 0 < max_steps < 2**63):
        raise InputError(f"max_steps must be a positive integer, not {max_steps!r}.")
    if not (isinstance(threads, Integral) and threads > 0):
        raise InputError(f"threads must be a positive integer, not {threads!r}.")
    if cluster and threads > 1:
        raise InputError("Give threads or an executor, not both: an executor has its own.")
    tolerances = float(rtol), atol and float(atol)
    return SolverSettings(*tolerances, int(max_steps), int(threads), cluster=cluster)


def coarser_settings(solver: SolverSettings) -> SolverSettings | None:
    """None if they are too coarse already to gain much."""
    factor = min(_LOOSENING, _LOOSEST_RTOL / solver.rtol)
    return solver.scaled(factor) if factor > 3 else None


def chosen_scales(
    scales: Scale | Mapping[str, Scale] | None, parameters: Sequence[Parameter]
) -> dict[str, Scale]:
    given = {one.id: scales for one in parameters} if isinstance(scales, str) else scales
    chosen = _by_id("scales", given, parameters)
    for name, scale in chosen.items():
        if scale not in SCALE_NAMES:
            raise InputError(
                f"The scale of {name!r} must be one of {', '.join(SCALE_NAMES)}, not {scale!r}."
            )
    return chosen


def chosen_bounds(bounds: Any, parameters: Sequence[Parameter]) -> dict[str, tuple[float, float]]:
    chosen = {}
    for name, ends in _by_id("bounds", bounds, parameters).items():
        pair = tuple(ends) if isinstance(ends, Iterable) else ()
        if len(pair) != 2 or not all(isinstance(end, Real) for end in pair):
            raise InputError(f"The bounds of {name!r} must be two numbers, not {ends!r}.")
        lower, upper = map(float, pair)
        if not (lower <= upper and lower < math.inf and upper > -math.inf):
            raise InputError(f"No value of {name!r} lies between {lower:g} and {upper:g}.")
        chosen[name] = (lower, upper)
    return chosen


def chosen_values(fixed: Any, parameters: Sequence[Parameter]) -> dict[str, float]:
    chosen = _by_id("fixed", fixed, parameters)
    for name, value in chosen.items():
        if not (isinstance(value, Real) and math.isfinite(value)):
            raise InputError(f"{name!r} must be fixed at a finite number, not {value!r}.")
    return {name: float(value) for name, value in chosen.items()}


def _by_id(argument: str, given: Any, parameters: Sequence[Parameter]) -> dict[str, Any]:
    if given is None:
        return {}
    if not hasattr(given, "items"):  # a pandas Series is no Mapping
        raise InputError(f"{argument} must be a dict by parameter id, not {given!r}.")
    chosen, known = dict(given.items()), [parameter.id for parameter in parameters]
    for name in (name for name in chosen if name not in known):
        hint = suggestion(str(name), known)
        raise InputError(f"{argument} names {name!r}, which is not an estimated parameter.{hint}")
    return chosen
