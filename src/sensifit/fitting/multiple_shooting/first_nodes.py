"""The node values to start from: the simulation's, moved as little as will match the data."""

import numpy as np
from scipy.linalg import null_space

from sensifit.arrays import FloatArray
from sensifit.errors import SimulationError
from sensifit.fitting.multiple_shooting.discretisation import (
    Mesh,
    observing,
    start_times,
    without_measurements,
)
from sensifit.fitting.multiple_shooting.trajectory import BrokenTrajectory, Iterate, Shot
from sensifit.problem.simulator import Simulator

# Newton steps towards the data. One is exact where a state is observed as it is.
_MOST_CORRECTIONS = 4
# A positive node value shrinks by at most this factor in one step, unless the trajectory itself
# arrives there with a negative one. Rate laws have their poles and roots at negative values.
_LEAST_SHARE = 0.01
# A direction with a smaller share of the largest effect on the measurements counts as hidden.
_LEAST_EFFECT = 1e-6


def kept_positive(shot: Shot, nodes: FloatArray) -> FloatArray:
    old = shot.iterate.nodes
    return np.where((old >= 0) & (shot.arrivals >= 0), np.maximum(nodes, _LEAST_SHARE * old), nodes)


class FirstNodes:
    def __init__(self, trajectory: BrokenTrajectory, mesh: Mesh) -> None:
        self._trajectory = trajectory
        broken, estimation = trajectory.broken, trajectory.problem.estimation
        experiments = np.repeat(
            np.arange(len(mesh), dtype=np.int32), [len(nodes) for nodes in mesh]
        )
        # Where the simulation does not get as far as the nodes, the initial values stand in.
        self._simulations = [
            trajectory.problem.simulator.of(
                observing(without_measurements(estimation), broken.variables, experiments, times)
            )
            for times in (broken.node_times, np.array(start_times(estimation))[experiments])
        ]
        times = estimation.measurements.time
        self._first_rows = [
            rows[times[rows] == times[rows].min(initial=np.inf)] for rows in broken.node_rows
        ]

    def __call__(self, x: FloatArray) -> Iterate:
        failure = SimulationError()
        for simulation in self._simulations:
            try:
                return self._matched(Iterate(x, self._simulated(simulation, x)))
            except SimulationError as error:
                failure = error
        raise failure

    def _simulated(self, simulation: Simulator, x: FloatArray) -> FloatArray:
        problem, broken = self._trajectory.problem, self._trajectory.broken
        states = simulation.predictions(problem.to_linear(x))[0]
        return states.reshape(len(broken.node_times), len(broken.variables))

    def _matched(self, iterate: Iterate) -> Iterate:
        shot = self._trajectory.shoot(iterate, with_jacobians=True)
        sizes = self._trajectory.sizes(shot, iterate.nodes)
        for _ in range(_MOST_CORRECTIONS):
            nodes = shot.iterate.nodes - sizes * self._moves(shot, sizes)
            nodes = kept_positive(shot, nodes)
            if np.allclose(nodes, shot.iterate.nodes, rtol=1e-3, atol=0):
                break
            try:
                shot = self._trajectory.shoot(Iterate(iterate.x, nodes), with_jacobians=True)
            except SimulationError:
                break
        return shot.iterate

    def _moves(self, shot: Shot, sizes: FloatArray) -> FloatArray:
        """The changes of the nodes, in units of `sizes`, that match each interval's first data.

        What those leave open is fitted to its other data, where a move by one size costs one sigma.
        """
        misfits, precisions = self._trajectory.misfits(shot), self._trajectory.precisions(shot)
        jacobian = shot.output_jacobian[0, :, len(shot.iterate.x) :] * sizes
        moves = np.zeros_like(shot.iterate.nodes)
        all_rows = self._trajectory.broken.node_rows
        for move, first, rows in zip(moves, self._first_rows, all_rows, strict=True):
            if not len(rows):
                continue
            scales = np.abs(jacobian[first]).max(axis=1, initial=1e-300)
            seen = jacobian[first] / scales[:, None]
            move += np.linalg.lstsq(seen, misfits[first] / scales, _LEAST_EFFECT)[0]
            hidden = null_space(seen, _LEAST_EFFECT)
            design = precisions[rows, None] * jacobian[rows] @ hidden
            left = precisions[rows] * (misfits[rows] - jacobian[rows] @ move)
            ridge = np.eye(hidden.shape[1])
            padded = np.vstack([design, ridge]), np.append(left, np.zeros(len(ridge)))
            move += hidden @ np.linalg.lstsq(*padded, None)[0]
        return moves
