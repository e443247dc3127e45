"""The objective of the broken trajectory with its nodes held, and its gaps ignored.

From a poor start the first Gauss-Newton steps would drag the nodes away from the data to close the
gaps, and so throw away what multiple shooting is for. A few steps on this objective first bring the
parameters to where each interval on its own is of the right size and shape. It takes the noise to
have heavy tails, or a spike at the wrong time would outweigh all else.
"""

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.errors import SimulationError
from sensifit.optimize.objective import MatrixOnly
from sensifit.problem import Evaluation
from sensifit.shooting.condensing import Limits
from sensifit.shooting.first_nodes import typical_sizes
from sensifit.shooting.trajectory import BrokenTrajectory, Iterate


class HeldNodes(MatrixOnly):
    is_least_squares = False

    def __init__(self, trajectory: BrokenTrajectory, limits: Limits, nodes: FloatArray) -> None:
        self._trajectory, self._nodes, self._sizes = trajectory, nodes, typical_sizes(nodes)
        self.lower, self.upper = limits.lower, limits.upper

    def value(self, x: FloatArray) -> float:
        try:
            return self._trajectory.value(
                self._trajectory.shoot(Iterate(x, self._nodes)), robust=True
            )
        except SimulationError:
            return np.inf

    def evaluate(self, x: FloatArray, hessian: str | None = None) -> Evaluation:
        """With the Gauss-Newton matrix, whichever is asked for."""
        trajectory, n = self._trajectory, len(x)
        try:
            shot = trajectory.shoot(Iterate(x, self._nodes), self._sizes)
            value = trajectory.value(shot, robust=True)
        except SimulationError as error:
            return Evaluation(np.inf, np.full(n, np.nan), np.full((n, n), np.nan), str(error))
        residuals, weights = trajectory.weighted(shot, robust=True)
        jacobian = (weights[..., None] * shot.output_slopes[..., :n]).reshape(-1, n)
        gradient, matrix = residuals.ravel() @ jacobian, jacobian.T @ jacobian
        if prior := trajectory.objective.prior_terms(trajectory.objective.scales.to_linear(x)):
            gradient, matrix = gradient + prior.gradient, matrix + np.diag(prior.information)
        return Evaluation(value, gradient, matrix)
