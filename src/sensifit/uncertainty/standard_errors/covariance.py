"""The covariance on the estimation scale: the inverse of the Fisher information or of the Hessian.

The matrix is first scaled to a unit diagonal, so that what counts as singular does not depend on
the parameters' units. Whatever changes in a singular direction has no finite error. For all else
the pseudo-inverse gives the right one. Constraints of the fit that hold with equality confine all
to their tangent space.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import null_space

from sensifit.arrays import FloatArray
from sensifit.objective.constraints import Constraints
from sensifit.problem import Problem

# The eigenvalue, of the matrix with unit diagonal, below which a direction is singular. The Fisher
# matrix is a sum of squares, so an error in the sensitivities enters it squared.
SINGULAR = {"fisher": 1e-11, "exact": 1e-7}


class Covariance:
    def __init__(
        self, problem: Problem, x: FloatArray, hessian: str, constraints: Sequence[str]
    ) -> None:
        self.information = problem.hessian(x, hessian)
        diagonal = self.information.diagonal()
        #: The scaled parameters are x / `sizes`.
        self.sizes = sizes = 1 / np.sqrt(np.where(diagonal != 0, np.abs(diagonal), 1))
        self._normals = Constraints(constraints, problem).active_normals(x) * sizes
        self._singular = SINGULAR[hessian]
        #: The eigenvalues and eigenvectors of the scaled matrix.
        self.values, self.vectors = self._decomposed(self._normals)
        is_regular = self.values > self._singular
        regular = self.vectors[:, is_regular] * sizes[:, None]
        #: The pseudo-inverse.
        self.matrix = (regular / self.values[is_regular]) @ regular.T
        #: A row for each change of `x` that it leaves out.
        self.open_directions = self.vectors[:, ~is_regular].T * sizes

    def errors_holding(self, is_held: NDArray[np.bool_]) -> FloatArray:
        """The standard errors with these parameters fixed. A singular direction gives huge ones."""
        held = np.eye(len(is_held))[is_held]
        values, vectors = self._decomposed(np.vstack([self._normals, held]))
        variances = vectors**2 @ (1 / np.maximum(values, self._singular))
        return np.asarray(np.sqrt(variances) * self.sizes)

    def _decomposed(self, normals: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The scaled matrix's eigenvalues and eigenvectors in the space orthogonal to `normals`."""
        free = (
            null_space(normals / np.linalg.norm(normals, axis=1, keepdims=True))
            if len(normals)
            else np.eye(len(self.sizes))
        )
        scaled = self.information * self.sizes * self.sizes[:, None]
        values, vectors = np.linalg.eigh(free.T @ scaled @ free)
        return values, free @ vectors
