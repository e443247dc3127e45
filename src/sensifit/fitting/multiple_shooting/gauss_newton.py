"""The generalised Gauss-Newton iteration, damped by the natural level function.

That function measures a trial point by the step that the old linearisation would take from it. How
far this differs from the rest of the step estimates the nonlinearity (Peifer and Timmer 2007, 19):

    omega = 2 |simplified - (1 - lambda) step| / |lambda step|^2

The damping lambda = 1 / (omega |step|) is predicted from the last iteration's omega, and corrected
with the new one until omega |step| lambda <= 1.8, which makes the level function fall.
"""

import math
import time
from dataclasses import dataclass

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.errors import SimulationError
from sensifit.fitting.multiple_shooting.condensing import (
    Infeasible,
    Linearisation,
    ShootingStep,
)
from sensifit.fitting.multiple_shooting.first_nodes import kept_positive
from sensifit.fitting.multiple_shooting.trajectory import BrokenTrajectory, Iterate, Shot
from sensifit.objective.constraints import Constraints
from sensifit.optimize.solver import Status

# The paper's eta_0, eta_2, tau and tau_min.
_AIM, _ACCEPTED, _FULL_STEP_FROM, _LEAST_DAMPING = 1.0, 1.8, 0.5, 0.01
# Where the trial point cannot be integrated the step is halved, even below tau_min, down to this.
_SMALLEST_STEP = 1e-8
# Gaps are relative to each variable's largest value, and the gain to 1 + |value|.
CLOSED_GAP, _NEGLIGIBLE_GAIN = 1e-6, 1e-9


@dataclass(frozen=True)
class Record:
    """One iteration."""

    iterate: Iterate
    largest_gap: float


class GaussNewton:
    def __init__(
        self, trajectory: BrokenTrajectory, constraints: Constraints, start: Iterate
    ) -> None:
        self.trajectory, self.constraints = trajectory, constraints
        self._omega = math.inf
        self.n_values = self.n_gradients = 0
        self.records: list[Record] = []
        #: Why the iteration has stalled, if it has.
        self.failure = ""
        self.jump_to(start)

    def jump_to(self, iterate: Iterate) -> None:
        self.n_gradients += 1
        self.shot = self.trajectory.shoot(iterate, with_jacobians=True)
        self.records.append(Record(iterate, self._largest_gap(self.shot)))

    def run(self, max_iterations: int, deadline: float) -> Status:
        try:
            # Far from a solution the condensed sensitivities may overflow; that is checked.
            with np.errstate(over="ignore", invalid="ignore"):
                return self._iterate(max_iterations, deadline)
        except (Infeasible, FloatingPointError, SimulationError, np.linalg.LinAlgError) as error:
            self.failure = f"No Gauss-Newton step could be computed. {error}"
            return Status.STALLED

    def _iterate(self, max_iterations: int, deadline: float) -> Status:
        points = self.trajectory.problem.points
        typical = self.trajectory.problem.typical_sizes(self.shot.iterate.x)
        while True:
            shot = self.shot
            self._sizes = self.trajectory.sizes(shot, shot.iterate.nodes, shot.arrivals)
            x = shot.iterate.x
            self._units = np.where(
                typical == 1, 1 / points.scaling(x).ratios, np.maximum(np.abs(x), typical)
            )
            linearisation = Linearisation(self.trajectory, shot, self.constraints, self._units)
            step = linearisation.step_from(shot)
            if self._has_converged(step):
                return Status.VALUE
            if len(self.records) > max_iterations:
                return Status.MAX_ITERATIONS
            if time.monotonic() >= deadline:
                return Status.MAX_SECONDS
            if not self._take_damped(step, linearisation):
                return Status.STALLED

    def _has_converged(self, step: ShootingStep) -> bool:
        return (
            self.records[-1].largest_gap < CLOSED_GAP
            and step.gain < _NEGLIGIBLE_GAIN * (1 + abs(self.trajectory.value(self.shot)))
            and not self.constraints.violated(self.shot.iterate.x)
        )

    def _take_damped(self, step: ShootingStep, linearisation: Linearisation) -> bool:
        old = self.shot.iterate
        length = self._norm(step.x, step.nodes)
        damping = _predicted_damping(self._omega, length)
        while damping >= _SMALLEST_STEP:
            nodes = kept_positive(self.shot, old.nodes + damping * step.nodes)
            x = np.clip(old.x + damping * step.x, self.constraints.lower, self.constraints.upper)
            try:
                self.n_values += 1
                simplified = linearisation.step_from(self.trajectory.shoot(Iterate(x, nodes)))
                # Without the nonlinearity, both steps would end at the same point.
                miss = self._norm(
                    x + simplified.x - old.x - step.x,
                    nodes + simplified.nodes - old.nodes - step.nodes,
                )
                self._omega = 2 * miss / max(damping * length, 1e-100) ** 2
                is_least = damping <= _LEAST_DAMPING
                # The paper takes the least step blindly; here not if it misses by its whole length.
                if self._omega * length * damping <= _ACCEPTED or (is_least and miss < length):
                    self.jump_to(Iterate(x, nodes))
                    return True
                corrected = np.clip(_AIM / (self._omega * length), _LEAST_DAMPING, _FULL_STEP_FROM)
                damping = damping / 4 if is_least else float(corrected)
                cause = "The problem is too nonlinear there, or its objective is not smooth."
            except SimulationError as error:
                damping, cause = damping / 2, str(error)
        self.failure = f"Not even the shortest Gauss-Newton step could be taken. {cause}"
        return False

    def _norm(self, x: FloatArray, nodes: FloatArray) -> float:
        return math.hypot(np.linalg.norm(x / self._units), np.linalg.norm(nodes / self._sizes))

    def _largest_gap(self, shot: Shot) -> float:
        return float(
            np.abs(shot.gaps / self.trajectory.sizes(shot, shot.iterate.nodes, shot.arrivals)).max(
                initial=0
            )
        )


def _predicted_damping(omega: float, length: float) -> float:
    ideal = _AIM / (omega * length) if omega * length > 0 else math.inf
    return 1.0 if ideal > _FULL_STEP_FROM else max(ideal, _LEAST_DAMPING)
