"""What optimisers, profiles and samplers see of a problem, and the two ways to transform that."""

from sensifit.objective.penalties import Penalised, ProximalPenalty, QuadraticPenalty
from sensifit.objective.protocol import BaseObjective, Evaluation, Objective, declared
from sensifit.objective.restriction import FreeParameters, Restricted

__all__ = [
    "BaseObjective",
    "Evaluation",
    "FreeParameters",
    "Objective",
    "Penalised",
    "ProximalPenalty",
    "QuadraticPenalty",
    "Restricted",
    "declared",
]
