"""Fast parameter estimation for ODE models in PEtab and SBML."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sensifit.errors import (
    CompilerError,
    InputError,
    SensifitError,
    SimulationError,
    UnsupportedError,
)

if TYPE_CHECKING:
    from sensifit.problem import Evaluation, Problem, load, simulate_sbml

__version__ = "0.1.0"

__all__ = [
    "CompilerError",
    "Evaluation",
    "InputError",
    "Problem",
    "SensifitError",
    "SimulationError",
    "UnsupportedError",
    "load",
    "simulate_sbml",
]

# Imported on first use, so that `sensifit --help` and worker processes start quickly.
_HOMES = {
    "Evaluation": "problem",
    "Problem": "problem",
    "load": "problem",
    "simulate_sbml": "problem",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sensifit' has no attribute {name!r}")
    return getattr(import_module(f"sensifit.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
