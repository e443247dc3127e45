"""Symmetric matrices that are kept in a form whose size grows only linearly with their order."""

from sensifit.matrices.arrow import ArrowLayout, ArrowMatrix
from sensifit.matrices.low_rank import LowRankUpdate
from sensifit.matrices.structured import (
    DiagonalMatrix,
    Matrix,
    StructuredMatrix,
    added,
    dense,
    scaled,
)

__all__ = [
    "ArrowLayout",
    "ArrowMatrix",
    "DiagonalMatrix",
    "LowRankUpdate",
    "Matrix",
    "StructuredMatrix",
    "added",
    "dense",
    "scaled",
]
