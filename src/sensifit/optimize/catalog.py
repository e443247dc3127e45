"""Local solvers by name, and a description by which two sets of settings can be compared."""

import dataclasses
import inspect
from collections.abc import Mapping
from importlib import import_module
from typing import Any

import numpy as np

from sensifit.errors import InputError
from sensifit.optimize.arguments import choose, require_members, unknown_name
from sensifit.optimize.solver import LocalSolver

# By module, so that scipy is imported only for its own solvers.
_SOLVERS = {
    "trust_region": ("trust_region", "TrustRegion"),
    "least_squares": ("comparators", "LeastSquares"),
    "interior_point": ("comparators", "InteriorPoint"),
}


def local_solver(optimizer: str | LocalSolver, options: Mapping[str, Any]) -> LocalSolver:
    """The solver of that name with these options, or the user's own."""
    if not isinstance(optimizer, str):
        require_members("local solver", optimizer, "check", "minimize")
        if options:
            raise InputError(
                f"{', '.join(options)} cannot be given beside an optimizer object. "
                "Set it on the object."
            )
        return optimizer
    module, name = choose("optimizer", optimizer, _SOLVERS)
    solver_class = getattr(import_module(f"sensifit.optimize.{module}"), name)
    known = [field.name for field in dataclasses.fields(solver_class)]
    for option in options:
        if option not in known:
            raise unknown_name(f"option of the optimizer {optimizer!r},", option, known)
    solver: LocalSolver = solver_class(**options)
    return solver


def describe(setting: object, depth: int = 6) -> Any:
    """`setting` as JSON data. An object is its class's name and its public attributes."""
    if isinstance(setting, np.ndarray | np.generic):
        setting = setting.tolist()
    if setting is None or isinstance(setting, str | int | float):
        return setting
    if inspect.isroutine(setting) or isinstance(setting, type):
        return setting.__qualname__
    if depth == 0:  # attributes may refer to each other
        return type(setting).__qualname__
    if isinstance(setting, list | tuple):
        return [describe(item, depth - 1) for item in setting]
    if isinstance(setting, Mapping):
        return {str(key): describe(item, depth - 1) for key, item in setting.items()}
    public = {k: v for k, v in getattr(setting, "__dict__", {}).items() if not k.startswith("_")}
    return {"class": type(setting).__qualname__, **describe(public, depth)}
