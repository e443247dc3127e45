"""The generalised Gauss-Newton step, condensed to the parameters (Bock 1981).

Linearised continuity gives each node's step from the one before: ds' = gap + A ds + B dx. So
ds = v + M dx for every node, by one pass along each experiment, and what is left is a problem in
dx alone. Its cost is linear in the number of intervals.

That is a linear least-squares problem with constraints:

    minimise |u + P d|^2   subject to   E d = e,   G d >= h

Equalities are eliminated through their null space. Directions in which P is singular are given a
large singular value, which holds them still unless a constraint moves them (Peifer and Timmer
2007, section 4). The rest is a least-distance problem, solved through non-negative least squares
(Lawson and Hanson 1974, chapter 23).
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from sensifit.arrays import FloatArray
from sensifit.fitting.multiple_shooting.trajectory import BrokenTrajectory, Shot
from sensifit.objective.constraints import Constraints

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


# The information, per squared unit, of a prior that has a gradient but no second derivative.
_LEAST_INFORMATION = 1e-6


@dataclass(frozen=True)
class ShootingStep:
    x: FloatArray
    nodes: FloatArray
    #: Half the squared change of the residuals: what is left to gain once the gaps are closed.
    gain: float


class Linearisation:
    """The problem linearised at one shot. Steps from later shots are the simplified steps."""

    def __init__(
        self, trajectory: BrokenTrajectory, shot: Shot, constraints: Constraints, units: FloatArray
    ) -> None:
        self._shot, self._constraints, self._units = shot, constraints, units
        self._previous, self._node_rows = (
            trajectory.broken.previous_nodes,
            trajectory.broken.node_rows,
        )
        x = shot.iterate.x
        n = len(x)
        self._residuals, self._weights = trajectory.weighted(shot)
        self._node_jacobian = self._carried(shot.arrival_jacobian[..., :n])
        matrix = self._weights[..., None] * (
            shot.output_jacobian[..., :n] + self._effect(self._node_jacobian)
        )

        prior = trajectory.prior_terms(x)
        information = (
            np.maximum(prior.information, _LEAST_INFORMATION / units**2 * (prior.gradient != 0))
            if prior
            else np.zeros(n)
        )
        self._prior_weights = np.sqrt(information)
        self._prior_residuals = (
            prior.gradient / np.where(information, self._prior_weights, 1) if prior else np.zeros(n)
        )
        self._matrix = np.vstack([matrix.reshape(-1, n), np.diag(self._prior_weights)])
        if not np.isfinite(self._matrix).all():
            raise FloatingPointError("The condensed sensitivities overflow.")

        normals, is_equality = (
            constraints.linearise(x)[1] * units,
            constraints.is_equality,
        )
        self._is_finite = np.isfinite(np.concatenate([constraints.lower, constraints.upper]))
        inequalities = np.vstack(
            [np.vstack([np.eye(n), -np.eye(n)])[self._is_finite], normals[~is_equality]]
        )
        self._linear = LinearStep(self._matrix * units, normals[is_equality], inequalities)

    def gradient(self) -> FloatArray:
        """The gradient of the continuous trajectory's objective, once the gaps are closed."""
        return np.append(self._residuals, self._prior_residuals) @ self._matrix

    def step_from(self, shot: Shot) -> ShootingStep:
        x, constraints = shot.iterate.x, self._constraints
        closing = self._carried(shot.gaps[..., None])
        changes = shot.outputs - self._shot.outputs
        residuals = np.append(
            self._residuals + self._weights * changes,
            self._prior_residuals + self._prior_weights * (x - self._shot.iterate.x),
        )
        from_gaps = np.append(self._weights * self._effect(closing)[..., 0], np.zeros(len(x)))
        values, is_equality = constraints.linearise(x)[0], constraints.is_equality
        room = np.concatenate(
            [(constraints.lower - x) / self._units, (x - constraints.upper) / self._units]
        )
        least = np.append(room[self._is_finite], -values[~is_equality])
        dx = self._units * self._linear.solve(residuals + from_gaps, -values[is_equality], least)
        dx = np.clip(dx, constraints.lower - x, constraints.upper - x)
        change = from_gaps + self._matrix @ dx
        return ShootingStep(
            dx, closing[..., 0] + self._node_jacobian @ dx, float(change @ change) / 2
        )

    def _carried(self, sources: FloatArray) -> FloatArray:
        """Each node's total, when it gets its source and what the node before passes on."""
        totals = sources.copy()
        by_nodes = self._shot.arrival_jacobian[..., len(self._units) :]
        for node, previous in enumerate(self._previous):
            if previous >= 0:
                totals[node] += by_nodes[node] @ totals[previous]
        return totals

    def _effect(self, node_changes: FloatArray) -> FloatArray:
        """What these changes of the nodes do to the outputs: [2, measurement, column]."""
        by_nodes = self._shot.output_jacobian[..., len(self._units) :]
        effect = np.zeros((*by_nodes.shape[:2], node_changes.shape[2]))
        for node, rows in enumerate(self._node_rows):
            effect[:, rows] = by_nodes[:, rows] @ node_changes[node]
        return effect
