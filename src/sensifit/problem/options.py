"""The settings of `load`, checked."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from numbers import Integral, Real

from sensifit.engine.request import SolverSettings
from sensifit.errors import InputError
from sensifit.problem.scales import SCALE_NAMES
from sensifit.symbolic.study import Parameter, Scale

DEFAULT_RTOL = 1e-8
# Observables often scale their states up by many powers of ten, so tiny states matter.
DEFAULT_ATOL = 1e-12
DEFAULT_MAX_STEPS = 50_000
_SMALLEST_RTOL = 1e-15


@dataclass(frozen=True)
class Options:
    solver: SolverSettings
    priors: bool
    #: The estimation scales that the user chose, by parameter id.
    scales: Mapping[str, Scale]


def solver_settings(rtol: float, atol: float, max_steps: int) -> SolverSettings:
    if not (isinstance(rtol, Real) and _SMALLEST_RTOL <= rtol < 1):
        raise InputError(f"rtol must be a number from {_SMALLEST_RTOL} to below 1, not {rtol!r}.")
    if not (isinstance(atol, Real) and 0 < float(atol) < math.inf):
        raise InputError(f"atol must be a positive number, not {atol!r}.")
    if not (isinstance(max_steps, Integral) and 0 < max_steps < 2**63):
        raise InputError(f"max_steps must be a positive integer, not {max_steps!r}.")
    return SolverSettings(float(rtol), float(atol), int(max_steps))


def chosen_scales(
    scales: Scale | Mapping[str, Scale] | None, parameters: Sequence[Parameter]
) -> dict[str, Scale]:
    by_id = {parameter.id: parameter for parameter in parameters}
    chosen = dict.fromkeys(by_id, scales) if isinstance(scales, str) else dict(scales or {})
    for name, scale in chosen.items():
        if name not in by_id:
            hint = "".join(
                f" Did you mean {near!r}?" for near in get_close_matches(str(name), by_id, 1)
            )
            raise InputError(f"scales names {name!r}, which is not an estimated parameter.{hint}")
        if scale not in SCALE_NAMES:
            raise InputError(
                f"The scale of {name!r} must be one of {', '.join(SCALE_NAMES)}, not {scale!r}."
            )
        if scale != "lin" and (by_id[name].lower < 0 or by_id[name].upper <= 0):
            raise InputError(
                f"{name!r} cannot be on the {scale} scale: its bounds are not positive."
            )
    return chosen
