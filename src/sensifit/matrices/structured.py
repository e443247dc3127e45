"""What every structured matrix can do, and the operations that also take a dense array."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np

from sensifit.arrays import FloatArray

#: Multiplies a vector, or each column of an array, by a matrix's inverse.
Inverse = Callable[[FloatArray], FloatArray]


class StructuredMatrix(ABC):
    """A symmetric matrix that never changes. `dot`, `diagonal` and `shape` are those of numpy."""

    @abstractmethod
    def __len__(self) -> int: ...

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), len(self)

    @abstractmethod
    def dot(self, vector: FloatArray) -> FloatArray: ...

    @abstractmethod
    def diagonal(self) -> FloatArray: ...

    @abstractmethod
    def dense(self) -> FloatArray: ...

    @abstractmethod
    def is_finite(self) -> bool: ...

    @abstractmethod
    def scaled(self, factors: FloatArray) -> Self:
        """D M D, for D = diag(factors)."""

    @abstractmethod
    def plus_diagonal(self, entries: FloatArray) -> Self: ...

    @abstractmethod
    def inverse(self) -> Inverse | None:
        """None unless the matrix is positive definite."""


Matrix: TypeAlias = FloatArray | StructuredMatrix


@dataclass(frozen=True, eq=False)
class DiagonalMatrix(StructuredMatrix):
    entries: FloatArray

    def __len__(self) -> int:
        return len(self.entries)

    def dot(self, vector: FloatArray) -> FloatArray:
        return self.entries * vector

    def diagonal(self) -> FloatArray:
        return self.entries

    def dense(self) -> FloatArray:
        return np.diag(self.entries)

    def is_finite(self) -> bool:
        return bool(np.isfinite(self.entries).all())

    def scaled(self, factors: FloatArray) -> "DiagonalMatrix":
        return DiagonalMatrix(self.entries * factors * factors)

    def plus_diagonal(self, entries: FloatArray) -> "DiagonalMatrix":
        return DiagonalMatrix(self.entries + entries)

    def inverse(self) -> Inverse | None:
        return (lambda right: (right.T / self.entries).T) if (self.entries > 0).all() else None


def dense(matrix: Matrix) -> FloatArray:
    return matrix.dense() if isinstance(matrix, StructuredMatrix) else matrix


def scaled(matrix: Matrix, factors: FloatArray) -> Matrix:
    """D M D, for D = diag(factors)."""
    if isinstance(matrix, StructuredMatrix):
        return matrix.scaled(factors)
    return matrix * factors * factors[:, None]


def added(matrix: Matrix, other: Matrix) -> Matrix:
    """The sum, which keeps the structure of `matrix` if `other` is diagonal."""
    if isinstance(matrix, StructuredMatrix) and isinstance(other, DiagonalMatrix):
        return matrix.plus_diagonal(other.entries)
    return dense(matrix) + dense(other)
