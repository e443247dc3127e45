"""Hessian schemes, by the names that `hessian=` takes."""

from collections.abc import Callable
from functools import partial

from sensifit.optimize.schemes.adaptive import Adaptive
from sensifit.optimize.schemes.protocol import HessianScheme, Pointwise, Transition
from sensifit.optimize.schemes.secant import BFGS, SR1, LimitedMemoryBFGS
from sensifit.optimize.schemes.structured import GNSBFGS, SSM, TSSM
from sensifit.optimize.schemes.switching import FletcherXu, Hybrid

__all__ = ["SCHEMES", "Adaptive", "HessianScheme", "Hybrid", "Pointwise", "Transition"]

SCHEMES: dict[str, Callable[[], HessianScheme]] = {
    "adaptive": Adaptive,
    "hybrid": Hybrid,
    "gauss_newton": partial(Pointwise, "gauss_newton"),
    "gauss_newton_sigma": partial(Pointwise, "gauss_newton_sigma"),
    "fisher": partial(Pointwise, "fisher"),
    "bfgs": BFGS,
    "lbfgs": LimitedMemoryBFGS,
    "sr1": SR1,
    "ssm": SSM,
    "tssm": TSSM,
    "fx": FletcherXu,
    "gnsbfgs": GNSBFGS,
    "exact": partial(Pointwise, "exact"),
}
