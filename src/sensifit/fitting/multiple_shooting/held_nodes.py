"""The warm-up: fitting the broken trajectory with its nodes held, and its gaps ignored.

From a poor start the first Gauss-Newton steps would drag the nodes away from the data to close the
gaps, and so throw away what multiple shooting is for. A few steps on this objective first bring the
parameters to where each interval on its own is of the right size and shape. It takes the noise to
have heavy tails, or a spike at the wrong time would outweigh all else.
"""

import contextlib
import time

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.errors import SimulationError
from sensifit.fitting.multiple_shooting.condensing import Limits
from sensifit.fitting.multiple_shooting.first_nodes import FirstNodes, variable_sizes
from sensifit.fitting.multiple_shooting.gauss_newton import GaussNewton
from sensifit.fitting.multiple_shooting.trajectory import BrokenTrajectory, Iterate
from sensifit.objective import BaseObjective, Evaluation
from sensifit.optimize import TrustRegion

_WARM_UP = TrustRegion(hessian="gauss_newton", value_tolerance=1e-4, max_iterations=100)
# The warm-up is repeated until no node moves by more than this share of its variable's size.
_SMALL_MOVE, _MOST_WARM_UPS = 0.1, 4


def warm_up(iteration: GaussNewton, first_nodes: FirstNodes, deadline: float) -> None:
    for _ in range(_MOST_WARM_UPS):
        before, limits = iteration.shot.iterate, iteration.limits
        held = HeldNodes(iteration.trajectory, limits, before.nodes)
        warmed = _WARM_UP.minimize(held, before.x, max_seconds=deadline - time.monotonic())
        iteration.n_values += warmed.n_values
        iteration.n_gradients += warmed.n_gradients
        # States that are not observed are found again, with the better parameters.
        with contextlib.suppress(SimulationError):
            iteration.jump_to(first_nodes(limits.constraints.feasible_near(warmed.x)))
        moved = np.abs(iteration.shot.iterate.nodes - before.nodes)
        if (moved <= _SMALL_MOVE * variable_sizes(before.nodes)).all():
            return


class HeldNodes(BaseObjective):
    def __init__(self, trajectory: BrokenTrajectory, limits: Limits, nodes: FloatArray) -> None:
        self._trajectory, self._nodes, self._sizes = trajectory, nodes, variable_sizes(nodes)
        self.lower, self.upper = limits.lower, limits.upper

    def typical_sizes(self, x: FloatArray) -> FloatArray:
        return self._trajectory.problem.typical_sizes(x)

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
            return Evaluation.failed(str(error), n, hessian)
        residuals, weights = trajectory.weighted(shot, robust=True)
        jacobian = (weights[..., None] * shot.output_jacobian[..., :n]).reshape(-1, n)
        gradient, matrix = residuals.ravel() @ jacobian, jacobian.T @ jacobian
        if prior := trajectory.prior_terms(x):
            gradient, matrix = gradient + prior.gradient, matrix + np.diag(prior.information)
        return Evaluation(value, gradient, matrix)
