"""Plots. Each function draws on the axes that it is given, or on new ones, and returns them."""

from sensifit.plot.diagnostics import qq, residuals
from sensifit.plot.hessians import hessian_entries, hessian_errors, hessian_scaling, hessian_times
from sensifit.plot.measurements import fit
from sensifit.plot.model_selection import selection
from sensifit.plot.posterior import chains, marginals, pairs
from sensifit.plot.predictions import prediction
from sensifit.plot.shooting import shooting_iterations
from sensifit.plot.starts import convergence, optimizers, parameters, traces, waterfall
from sensifit.plot.trajectories import states
from sensifit.plot.uncertainty import correlations, profile, profile_paths, profiles

__all__ = [
    "chains",
    "convergence",
    "correlations",
    "fit",
    "hessian_entries",
    "hessian_errors",
    "hessian_scaling",
    "hessian_times",
    "marginals",
    "optimizers",
    "pairs",
    "parameters",
    "prediction",
    "profile",
    "profile_paths",
    "profiles",
    "qq",
    "residuals",
    "selection",
    "shooting_iterations",
    "states",
    "traces",
    "waterfall",
]
