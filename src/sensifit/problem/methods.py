"""The names of the ways to differentiate, and the choice among them."""

from collections.abc import Mapping

from sensifit.engine.request import Approximation, SensitivityMethod
from sensifit.errors import InputError

_GRADIENTS = {"forward": SensitivityMethod.FORWARD, "adjoint": SensitivityMethod.ADJOINT}
EXACT_HESSIANS = {
    "forward_adjoint": SensitivityMethod.FORWARD_ADJOINT,
    "second_order_adjoint": SensitivityMethod.SECOND_ORDER_ADJOINT,
    "second_order_forward": SensitivityMethod.SECOND_ORDER_FORWARD,
}
APPROXIMATIONS = {
    "gauss_newton": Approximation.GAUSS_NEWTON,
    "gauss_newton_sigma": Approximation.GAUSS_NEWTON_SIGMA,
    "fisher": Approximation.FISHER,
}
FINITE_DIFFERENCES = "finite_differences"
HESSIAN_METHODS = (*EXACT_HESSIANS, FINITE_DIFFERENCES, *APPROXIMATIONS)


def gradient_method(name: str, costs: Mapping[SensitivityMethod, float]) -> SensitivityMethod:
    if name == "auto":
        return min(_GRADIENTS.values(), key=costs.__getitem__)
    return _GRADIENTS[_checked(name, "gradient", ("auto", *_GRADIENTS))]


def hessian_method(name: str, costs: Mapping[SensitivityMethod, float]) -> str:
    """The name itself, or for "exact" that of the fastest exact method."""
    if name == "exact":
        return min(EXACT_HESSIANS, key=lambda exact: costs[EXACT_HESSIANS[exact]])
    return _checked(name, "Hessian", ("exact", *HESSIAN_METHODS))


def _checked(name: str, kind: str, valid: tuple[str, ...]) -> str:
    if not isinstance(name, str) or name not in valid:
        raise InputError(f"Unknown {kind} method {name!r}. Choose from: {', '.join(valid)}.")
    return name
