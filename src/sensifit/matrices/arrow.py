"""The matrix of a problem whose experiments have parameters of their own.

No measurement depends on the own parameters of two blocks. With the shared parameters last, the
Hessian and its approximations therefore have the shape of an arrow:

    | A_1           B_1 |
    |     ...       ... |
    |          A_m  B_m |
    | B_1^T ... B_m^T C |

Its Cholesky factor has no other entries: L_i L_i^T = A_i, W_i = L_i^-1 B_i, and the factor of the
Schur complement C - sum W_i^T W_i. So all work is linear in m. Blocks are padded to one size, which
lets numpy handle all of them in one call.

Golub and Van Loan (2013), Matrix Computations, 4th edition, section 4.2.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sensifit.arrays import FloatArray, IntArray
from sensifit.matrices.low_rank import LowRankUpdate
from sensifit.matrices.structured import Inverse, StructuredMatrix

Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class ArrowLayout:
    """Where each of `n` parameters belongs."""

    n: int
    #: A row for each block, with `n` for padding.
    own: IntArray
    shared: IntArray

    @cached_property
    def is_padding(self) -> Mask:
        is_padding: Mask = self.own == self.n
        return is_padding

    @cached_property
    def columns(self) -> IntArray:
        """For each parameter, a column that no other in its block and no shared one has."""
        size, columns = self.own.shape[1], np.empty(self.n + 1, np.int32)
        columns[self.own] = np.arange(size)
        columns[self.shared] = size + np.arange(len(self.shared))
        return columns[:-1]

    @property
    def n_columns(self) -> int:
        return int(self.own.shape[1]) + len(self.shared)

    def split(self, array: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The rows of each block, with zeros for padding, and the shared rows."""
        padded = np.concatenate([array, np.zeros((1, *array.shape[1:]))])
        return padded[self.own], array[self.shared]

    def joined(self, own: FloatArray, shared: FloatArray) -> FloatArray:
        """The inverse of `split`."""
        padded = np.empty((self.n + 1, *shared.shape[1:]))
        padded[self.own], padded[self.shared] = own, shared
        return padded[:-1]


@dataclass(frozen=True, eq=False)
class ArrowMatrix(StructuredMatrix):
    layout: ArrowLayout
    #: The A_i, the B_i and C. Padding is zero.
    blocks: FloatArray
    borders: FloatArray
    corner: FloatArray

    @classmethod
    def from_rows(cls, layout: ArrowLayout, rows: FloatArray) -> "ArrowMatrix":
        """From an array in which the entry (i, j) is at (i, `layout.columns`[j])."""
        size, (own, shared) = layout.own.shape[1], layout.split(rows)
        return cls(layout, own[..., :size].copy(), own[..., size:].copy(), shared[:, size:])

    def __len__(self) -> int:
        return self.layout.n

    def dot(self, vector: FloatArray) -> FloatArray:
        own, shared = self.layout.split(vector)
        return self.layout.joined(
            np.einsum("mij,mj->mi", self.blocks, own) + _times(self.borders, shared),
            own.ravel() @ _stacked(self.borders) + self.corner @ shared,
        )

    def diagonal(self) -> FloatArray:
        return self.layout.joined(self.blocks.diagonal(0, 1, 2), self.corner.diagonal())

    def dense(self) -> FloatArray:
        layout = self.layout
        own, shared, matrix = layout.own[..., None], layout.shared, np.zeros(self.shape)
        for rows, columns, entries in (
            (own, _transposed(own), self.blocks),
            (own, shared, self.borders),
            (shared, own, self.borders),
            (shared[:, None], shared, self.corner),
        ):
            i, j = np.broadcast_arrays(rows, columns)
            exists = (i < layout.n) & (j < layout.n)
            matrix[i[exists], j[exists]] = entries[exists]
        return matrix

    def is_finite(self) -> bool:
        return all(np.isfinite(part).all() for part in (self.blocks, self.borders, self.corner))

    def scaled(self, factors: FloatArray) -> "ArrowMatrix":
        own, shared = self.layout.split(factors)
        return ArrowMatrix(
            self.layout,
            self.blocks * (own[:, None] * own[..., None]),
            self.borders * (shared * own[..., None]),
            self.corner * (shared * shared[:, None]),
        )

    def plus_diagonal(self, entries: FloatArray) -> "ArrowMatrix":
        own, shared = self.layout.split(entries)
        blocks = _plus_diagonals(self.blocks, own)
        return replace(self, blocks=blocks, corner=self.corner + np.diag(shared))

    def __neg__(self) -> "ArrowMatrix":
        return ArrowMatrix(self.layout, -self.blocks, -self.borders, -self.corner)

    def restricted(self, indices: NDArray[np.integer]) -> "ArrowMatrix":
        """The rows and columns `indices`. Those of a block that are left out become padding."""
        n, places = len(indices), np.full(len(self) + 1, len(indices), np.int32)
        places[indices] = np.arange(n)
        own, shared = places[self.layout.own], places[self.layout.shared]
        is_own, is_shared = (own < n)[..., None], shared < n
        return ArrowMatrix(
            ArrowLayout(n, own, shared[is_shared]),
            np.where(is_own & _transposed(is_own), self.blocks, 0),
            np.where(is_own, self.borders[..., is_shared], 0),
            self.corner[is_shared][:, is_shared],
        )

    def inverse(self) -> Inverse | None:
        factor = self.cholesky()
        return None if factor is None else factor.solve

    def cholesky(self) -> "ArrowFactor | None":
        """None unless the matrix is positive definite."""
        padding = self.layout.is_padding.astype(float)
        try:
            blocks = _inverse_factors(_plus_diagonals(self.blocks, padding))
            borders = blocks @ self.borders
            corner = _inverse_factors(self.corner - _stacked(borders).T @ _stacked(borders))
        except np.linalg.LinAlgError:
            return None
        return ArrowFactor(self.layout, blocks, borders, corner)

    def schur_complement(
        self, kept: IntArray, eliminated: IntArray, gradient: FloatArray, ridge: float
    ) -> tuple[StructuredMatrix, FloatArray]:
        """M_kk - M_ke M_ee^-1 M_ek and g_k - M_ke M_ee^-1 g_e, for a positive semi-definite M.

        The diagonal of M_ee is raised by the share `ridge`. An own parameter is eliminated within
        its block. A shared one couples all blocks, by a term of rank one.
        """
        layout, is_gone = self.layout, np.zeros(len(self))
        is_gone[eliminated] = 1
        diagonal = self.diagonal()
        raised = self.plus_diagonal(is_gone * ridge * np.where(diagonal > 0, diagonal, 1))
        own, shared = layout.split(is_gone)
        pivots = _plus_diagonals(raised.blocks * own[:, None] * own[..., None], 1 - own)
        factors = _inverse_factors(pivots) * own[:, None]
        blocks, borders = factors @ raised.blocks, factors @ raised.borders
        rest = ArrowMatrix(
            layout,
            raised.blocks - _transposed(blocks) @ blocks,
            raised.borders - _transposed(blocks) @ borders,
            raised.corner - _stacked(borders).T @ _stacked(borders),
        )
        weights = factors @ layout.split(gradient)[0][..., None]
        gradient = gradient - layout.joined(
            (_transposed(blocks) @ weights)[..., 0], weights.ravel() @ _stacked(borders)
        )

        gone = np.flatnonzero(shared)
        columns = layout.joined(rest.borders[..., gone], rest.corner[:, gone])
        factor = _inverse_factors(columns[layout.shared[gone]])
        terms = factor @ columns[kept].T
        return (
            LowRankUpdate.of(rest.restricted(kept), terms, -np.ones(len(gone))),
            gradient[kept] - (factor @ gradient[layout.shared[gone]]) @ terms,
        )


@dataclass(frozen=True, eq=False)
class ArrowFactor:
    """The Cholesky factor: the inverses of the L_i, the W_i, and the inverse of the last block."""

    layout: ArrowLayout
    blocks: FloatArray
    borders: FloatArray
    corner: FloatArray

    def solve(self, right: FloatArray) -> FloatArray:
        own, shared = self.layout.split(right.reshape(len(right), -1))
        own = self.blocks @ own
        shared = self.corner.T @ (self.corner @ (shared - _stacked(self.borders).T @ _stacked(own)))
        own = _transposed(self.blocks) @ (own - _times(self.borders, shared))
        return self.layout.joined(own, shared).reshape(right.shape)

    def inverse_diagonal(self) -> FloatArray:
        coupled = _transposed(self.blocks) @ _times(self.borders, self.corner.T)
        own = (self.blocks**2).sum(axis=1) + (coupled**2).sum(axis=2)
        return self.layout.joined(own, (self.corner**2).sum(axis=0))


def _stacked(blocks: FloatArray) -> FloatArray:
    """The blocks one below the other."""
    return blocks.reshape(blocks.shape[0] * blocks.shape[1], blocks.shape[2])


def _times(blocks: FloatArray, right: FloatArray) -> FloatArray:
    """`blocks @ right` in one call of BLAS."""
    return (_stacked(blocks) @ right).reshape(*blocks.shape[:2], *right.shape[1:])


def _transposed(blocks: np.ndarray) -> np.ndarray:
    return blocks.swapaxes(1, 2)


def _plus_diagonals(blocks: FloatArray, entries: FloatArray) -> FloatArray:
    total, places = blocks.copy(), np.arange(blocks.shape[1])
    total[:, places, places] += entries
    return total


def _inverse_factors(matrices: FloatArray) -> FloatArray:
    """L^-1 for each L L^T. Raises LinAlgError unless all are positive definite."""
    factors = np.linalg.cholesky(matrices)
    # With a unit diagonal, the accuracy of the inverse does not depend on the parameters' units.
    diagonals = factors.diagonal(0, -2, -1)
    inverses: FloatArray = np.linalg.inv(factors / diagonals[..., None]) / diagonals[..., None, :]
    return inverses
