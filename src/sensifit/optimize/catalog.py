"""Local solvers by name."""

import dataclasses
from collections.abc import Mapping
from importlib import import_module
from typing import Any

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
