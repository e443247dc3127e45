"""The linear least-squares problem of one Gauss-Newton step, with its constraints:

    minimise |u + P d|^2   subject to   E d = e,   G d >= h

Equalities are eliminated through their null space. Directions in which P is singular are given a
large singular value, which holds them still unless a constraint moves them (Peifer and Timmer
2007, section 4). The rest is a least-distance problem, solved through non-negative least squares
(Lawson and Hanson 1974, chapter 23).
"""

import numpy as np
from scipy.optimize import nnls

from sensifit.arrays import FloatArray

# Relative to the largest singular value; about the accuracy of the sensitivities.
_SINGULAR = 1e-8
# A constraint may be missed by this much, in the units of the step.
_SLACK = 1e-7


class Infeasible(Exception):
    def __init__(self, cause: str = "No step keeps to the linearised constraints.") -> None:
        super().__init__(cause)


class LinearStep:
    """The matrices are factored once, for steps with several right-hand sides."""

    def __init__(
        self, matrix: FloatArray, equalities: FloatArray, inequalities: FloatArray
    ) -> None:
        self._matrix, self._equalities, self._inequalities = matrix, equalities, inequalities
        self._equality_sizes = _row_sizes(equalities)
        left, values, right = np.linalg.svd(equalities / self._equality_sizes[:, None])
        rank = int((values > 1e-10).sum())
        self._particular = right[:rank].T / values[:rank] @ left[:, :rank].T
        free = right[rank:].T

        # Rows of zeros give a wide matrix all its singular vectors.
        padding = np.zeros((max(free.shape[1] - len(matrix), 0), free.shape[1]))
        left, values, right = np.linalg.svd(
            np.vstack([matrix @ free, padding]), full_matrices=False
        )
        largest = values.max(initial=0) or 1.0
        is_regular = values > _SINGULAR * largest
        self._left = left[: len(matrix)] * is_regular
        #: d = particular + steps @ (z - left^T u) has |z| as the norm to minimise.
        self._steps = free @ right.T / np.where(is_regular, values, largest)

    def solve(self, u: FloatArray, e: FloatArray, h: FloatArray) -> FloatArray:
        if not all(np.isfinite(side).all() for side in (u, e, h)):
            raise Infeasible("The linearised gaps or constraints are not finite.")
        step = self._particular @ (e / self._equality_sizes)
        if (
            np.abs(self._equalities @ step - e) > _SLACK * (self._equality_sizes + np.abs(e))
        ).any():
            raise Infeasible
        step = step - self._steps @ (self._left.T @ (u + self._matrix @ step))
        missing = h - self._inequalities @ step
        if not (missing > 0).any():
            return step
        return step + self._steps @ _least_distance(self._inequalities @ self._steps, missing)


def _row_sizes(matrix: FloatArray) -> FloatArray:
    sizes = np.linalg.norm(matrix, axis=1)
    return np.where(sizes > 0, sizes, 1)


def _least_distance(matrix: FloatArray, least: FloatArray) -> FloatArray:
    """The shortest z with matrix z >= least."""
    sizes = _row_sizes(matrix)
    scale = (least / sizes).max()
    system = np.vstack([matrix.T / sizes, least / sizes / scale])
    target = np.append(np.zeros(len(system) - 1), 1)
    residual = system @ nnls(system, target, maxiter=100 * len(least))[0] - target
    if not -residual[-1] > 1e-14:
        raise Infeasible
    return -scale * residual[:-1] / residual[-1]
