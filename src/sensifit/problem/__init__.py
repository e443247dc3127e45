"""A loaded problem: the objective function, with its derivatives, that optimisers see."""

from sensifit.objective import Evaluation
from sensifit.problem.defining import define
from sensifit.problem.hessian_comparison import compare_hessians
from sensifit.problem.loading import load, simulate_sbml
from sensifit.problem.problem import Problem

__all__ = ["Evaluation", "Problem", "compare_hessians", "define", "load", "simulate_sbml"]
