"""What optimisers, profiles and samplers see of a problem, and the two ways to transform that."""

from sensifit.objective.protocol import (
    BaseObjective,
    Evaluation,
    Objective,
    StructuredEvaluation,
    StructuredObjective,
    declared,
)
from sensifit.objective.transforms import FreeParameters, Penalised, ProximalPenalty, Restricted

__all__ = [
    "BaseObjective",
    "Evaluation",
    "FreeParameters",
    "Objective",
    "Penalised",
    "ProximalPenalty",
    "Restricted",
    "StructuredEvaluation",
    "StructuredObjective",
    "declared",
]
