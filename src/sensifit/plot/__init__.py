"""Plots. Each function draws on the axes that it is given, or on new ones, and returns them."""

from sensifit.plot.hessians import hessian_entries, hessian_errors, hessian_scaling, hessian_times
from sensifit.plot.uncertainty import correlations, profile, profile_paths, profiles

__all__ = [
    "correlations",
    "hessian_entries",
    "hessian_errors",
    "hessian_scaling",
    "hessian_times",
    "profile",
    "profile_paths",
    "profiles",
]
