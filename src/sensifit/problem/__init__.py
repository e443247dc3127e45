"""A loaded problem: the objective function, with its derivatives, that optimisers see."""

from sensifit.problem.hessian_comparison import compare_hessians
from sensifit.problem.loading import load, simulate_sbml
from sensifit.problem.problem import Problem
from sensifit.problem.results import Evaluation, Residuals

__all__ = ["Evaluation", "Problem", "Residuals", "compare_hessians", "load", "simulate_sbml"]
