"""A structured matrix A plus a few terms of rank one: M = A + U^T S U, with S = diag(+-1).

With the capacitance matrix C = S + U A^-1 U^T, the Sherman-Morrison-Woodbury formula gives

    M^-1 = A^-1 - A^-1 U^T C^-1 U A^-1.

If A is positive definite, M is so exactly if C has the signs of S for eigenvalues (Haynsworth's
additivity of inertia).

Hager (1989), SIAM Rev. 31, 221-239.
"""

from dataclasses import dataclass, replace

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.matrices.structured import Inverse, StructuredMatrix


@dataclass(frozen=True, eq=False)
class LowRankUpdate(StructuredMatrix):
    #: It must be positive semi-definite.
    base: StructuredMatrix
    #: U, with a row for each term.
    vectors: FloatArray
    signs: FloatArray

    @classmethod
    def of(cls, base: StructuredMatrix, vectors: FloatArray, signs: FloatArray) -> StructuredMatrix:
        """Joins the terms to any that `base` has."""
        if not len(signs):
            return base
        if not isinstance(base, LowRankUpdate):
            return cls(base, vectors, signs)
        return cls(base.base, np.vstack([base.vectors, vectors]), np.append(base.signs, signs))

    def __len__(self) -> int:
        return len(self.base)

    def dot(self, vector: FloatArray) -> FloatArray:
        return self.base.dot(vector) + (self.signs * (self.vectors @ vector)) @ self.vectors

    def diagonal(self) -> FloatArray:
        return self.base.diagonal() + self.signs @ self.vectors**2

    def dense(self) -> FloatArray:
        return self.base.dense() + (self.vectors.T * self.signs) @ self.vectors

    def is_finite(self) -> bool:
        return self.base.is_finite() and bool(np.isfinite(self.signs @ self.vectors**2).all())

    def scaled(self, factors: FloatArray) -> "LowRankUpdate":
        return LowRankUpdate(self.base.scaled(factors), self.vectors * factors, self.signs)

    def plus_diagonal(self, entries: FloatArray) -> "LowRankUpdate":
        return replace(self, base=self.base.plus_diagonal(entries))

    def inverse(self) -> Inverse | None:
        if (of_base := self.base.inverse()) is None:
            return None
        responses = of_base(self.vectors.T)
        capacitance = self.vectors @ responses
        # The terms may differ in size by many orders of magnitude.
        sizes = np.sqrt(1 + np.abs(capacitance.diagonal()))
        capacitance = (capacitance + np.diag(self.signs)) / sizes / sizes[:, None]
        if not np.isfinite(capacitance).all():
            return None
        values, axes = np.linalg.eigh(capacitance)
        if (np.sign(values) != np.sort(self.signs)).any():
            return None
        axes /= sizes[:, None]
        middle = (axes / values) @ axes.T
        return lambda right: of_base(right) - responses @ (middle @ (responses.T @ right))
