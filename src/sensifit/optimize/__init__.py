"""Local optimisation of any objective with bounds. See docs/optimizers.md."""

from sensifit.objective import Objective
from sensifit.optimize.evaluator import Point
from sensifit.optimize.model import ScaledModel
from sensifit.optimize.schemes import HessianScheme, Hybrid, Transition
from sensifit.optimize.solver import LocalResult, LocalSolver, Status
from sensifit.optimize.step_back import Step, StepBack, StepKind
from sensifit.optimize.subproblem import Subproblem
from sensifit.optimize.trust_region import TrustRegion

__all__ = [
    "HessianScheme",
    "Hybrid",
    "LocalResult",
    "LocalSolver",
    "Objective",
    "Point",
    "ScaledModel",
    "Status",
    "Step",
    "StepBack",
    "StepKind",
    "Subproblem",
    "Transition",
    "TrustRegion",
]
