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
    from sensifit import plot
    from sensifit.checking import CheckReport, check
    from sensifit.fitting.compare import compare_optimizers
    from sensifit.fitting.fit import fit
    from sensifit.fitting.result import FitResult, read_result
    from sensifit.fitting.session import FitError
    from sensifit.importer import InputWarning
    from sensifit.optimize.scipy_style import minimize
    from sensifit.problem import Evaluation, Problem, compare_hessians, load, simulate_sbml
    from sensifit.report import write_report
    from sensifit.uncertainty.profiles.profile import profile
    from sensifit.uncertainty.profiles.profile_result import ProfileResult, read_profiles
    from sensifit.uncertainty.standard_errors.identifiability import (
        Identifiability,
        identifiability,
    )

__version__ = "0.1.0"

__all__ = [
    "CheckReport",
    "CompilerError",
    "Evaluation",
    "FitError",
    "FitResult",
    "Identifiability",
    "InputError",
    "InputWarning",
    "Problem",
    "ProfileResult",
    "SensifitError",
    "SimulationError",
    "UnsupportedError",
    "check",
    "compare_hessians",
    "compare_optimizers",
    "fit",
    "identifiability",
    "load",
    "minimize",
    "plot",
    "profile",
    "read_profiles",
    "read_result",
    "simulate_sbml",
    "write_report",
]

# Imported on first use, so that `sensifit --help` and worker processes start quickly.
_HOMES = {
    "CheckReport": "checking",
    "Evaluation": "problem",
    "FitError": "fitting.session",
    "FitResult": "fitting.result",
    "InputWarning": "importer",
    "Problem": "problem",
    "check": "checking",
    "compare_hessians": "problem",
    "compare_optimizers": "fitting.compare",
    "fit": "fitting.fit",
    "load": "problem",
    "minimize": "optimize.scipy_style",
    "read_result": "fitting.result",
    "simulate_sbml": "problem",
    "Identifiability": "uncertainty.standard_errors.identifiability",
    "identifiability": "uncertainty.standard_errors.identifiability",
    "ProfileResult": "uncertainty.profiles.profile_result",
    "profile": "uncertainty.profiles.profile",
    "read_profiles": "uncertainty.profiles.profile_result",
    "write_report": "report",
}


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module("sensifit.plot")
    if name not in _HOMES:
        raise AttributeError(f"module 'sensifit' has no attribute {name!r}")
    return getattr(import_module(f"sensifit.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
