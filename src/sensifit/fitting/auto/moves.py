"""The kinds of local search, as a worker runs them. This module imports nothing heavy.

A fresh start knows nothing of the optima so far. A hop disturbs one of them, in a way that keeps
most of what has been fitted, and descends again (Wales and Doye 1997, J. Phys. Chem. A 101, 5111).
"""

import math
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.errors import SensifitError
from sensifit.fitting.blocks import Partition, refit_blocks
from sensifit.fitting.default_scheme import LIMITED_MEMORY
from sensifit.fitting.local_run import LocalRun, Outcome, Start
from sensifit.fitting.stages import FULL_STRENGTH, Course, Patience, Stages
from sensifit.optimize import TrustRegion
from sensifit.optimize.solver import BaseSolver, LocalResult, Status


class Move(StrEnum):
    #: From the user's point.
    GIVEN = "given"
    #: From a draw like those of a multistart.
    UNIFORM = "uniform"
    #: From a draw near the centre of the ranges: as it is, or guided by a penalty.
    CENTRAL = "central"
    BARRIER = "barrier"
    PROXIMAL = "proximal"
    #: The same, with multiple shooting as the first stage.
    SHOOTING = "shooting"
    #: Hops. This one draws again the parameters that have little effect, and a few others.
    REDRAW = "redraw"
    #: Draws the optimum towards a random point, and lets it go again.
    RELEASE = "release"
    #: Fits independent blocks of parameters afresh, and keeps the better of old and new for each.
    EXPERIMENTS = "experiments"
    #: Goes on from an optimum with more patience and the full accuracy.
    POLISH = "polish"


HOPS = (Move.REDRAW, Move.RELEASE, Move.EXPERIMENTS)

_POLISH, _POLISH_PATIENCE = TrustRegion(max_iterations=300), Patience(30, 1e-3)
_FINAL, _FINAL_PATIENCE = TrustRegion(), Patience(100, 1e-4)
_MOST_DRAWS = 10
_HOPS_TO_FULL_BOLDNESS = 8
# The greatest share of the other parameters that a hop draws again.
_MOST_REDRAWN = 0.4
# A parameter has little effect if a tenth of its range changes the value by less than about 1.
_LITTLE_INFORMATION = 200.0
_SHOOTING_ITERATIONS = 30


class MoveTask(NamedTuple):
    #: Negative for the polish that ends a fit.
    number: int
    move: Move
    #: The optimum or the given point from which it sets out. A fresh start has none.
    x: FloatArray | None = None
    #: It is given up once it has little hope of getting below this value.
    rival: float = math.inf
    #: How many hops have set out from `x` before. The more, the further this one goes.
    n_earlier: int = 0
    max_evaluations: float = math.inf


@dataclass
class Mover:
    """The function that the search maps over its tasks."""

    local_run: LocalRun
    stages: Stages
    seed: int
    partitions: list[Partition]
    #: Whether the descents are left to us. If not, they are runs of `local_run`'s solver.
    is_staged: bool

    def __post_init__(self) -> None:
        self._impatient = self.stages.impatient()

    def __call__(self, task: MoveTask) -> Outcome | None:
        """None if the time was up."""
        random = np.random.default_rng([self.seed, abs(task.number)])
        x0 = self._drawn(task.move, random) if task.x is None else task.x
        return self.local_run.outcome(
            Start(task.number, x0), partial(self._search, task, x0, random)
        )

    def _search(
        self, task: MoveTask, x0: FloatArray, random: np.random.Generator, max_seconds: float
    ) -> LocalResult:
        effort = self.local_run.prepared.effort
        trace = bool(effort and effort.trace)
        course = Course(self._impatient, x0, max_seconds, task.max_evaluations, trace)
        if task.move != Move.POLISH:
            if task.x is not None and math.isinf(course.value(x0)):
                course.stages = self.stages
            self._set_out(task, course, random)
            course.lead()
        if not self.is_staged:
            course.run(self.local_run.prepared)
        elif task.number < 0:
            course.descend(self.stages.problem, _FINAL, _FINAL_PATIENCE)
        elif task.move == Move.POLISH:
            course.descend(self.stages.problem, _POLISH, _POLISH_PATIENCE)
        else:
            course.descend_roughly(task.rival)
        found = course.result
        if self.is_staged and found.status == Status.MAX_ITERATIONS and task.number >= 0:
            return replace(found, status=Status.SLOWED)  # the limit is none of the user's
        return found

    def _set_out(self, task: MoveTask, course: Course, random: np.random.Generator) -> None:
        move, boldness = task.move, min((task.n_earlier + 2) / _HOPS_TO_FULL_BOLDNESS, 1)
        if move in (Move.CENTRAL, Move.BARRIER, Move.PROXIMAL):
            anchor = course.x
            course.fit_inner_parameters()
            if move != Move.CENTRAL:
                strength = FULL_STRENGTH * 10 ** random.uniform(-1.5, 0)
                course.guide(anchor, strength, by_barrier=move == Move.BARRIER)
        elif move == Move.SHOOTING:
            self._shoot(course)
        elif move == Move.REDRAW:
            self._redraw(course, boldness, random)
        elif move == Move.RELEASE:
            strength = FULL_STRENGTH * max(course.misfit(), 1)
            strength *= 10 ** (2.5 * boldness * random.random() - 1.2)
            anchor = self._drawn(Move.UNIFORM if random.random() < 0.5 else Move.CENTRAL, random)
            course.guide(anchor, strength, by_barrier=False)
        elif move == Move.EXPERIMENTS:
            refit_blocks(course, self.partitions, random)

    def _drawn(self, move: Move, random: np.random.Generator) -> FloatArray:
        if move == Move.UNIFORM:
            return self.stages.space.drawn(random)
        return self.stages.space.central(random)

    def _redraw(self, course: Course, boldness: float, random: np.random.Generator) -> None:
        stages, optimum = course.stages, course.x
        fisher = None
        if stages.scheme != LIMITED_MEMORY:
            fisher = stages.rough.evaluate_structured(optimum, "fisher").hessian
            course.result = replace(course.result, n_gradients=course.result.n_gradients + 1)
        diagonal = np.nan if fisher is None else fisher.diagonal()
        information = diagonal / stages.space.derivatives(optimum) ** 2
        n = len(optimum)
        for _ in range(_MOST_DRAWS):
            is_drawn = (information < _LITTLE_INFORMATION) & (
                random.random(n) < random.uniform(0.3, 1)
            )
            is_drawn |= random.random(n) < _MOST_REDRAWN * boldness * random.random()
            is_drawn[random.integers(n)] = True
            course.x = np.where(is_drawn, self.stages.space.central(random), optimum)
            if math.isfinite(course.value(course.x)):
                return

    def _shoot(self, course: Course) -> None:
        course.fit_inner_parameters()
        if self._shooter:
            rough = self._impatient.rough
            course.take_up(self._shooter.minimize(rough, course.x, max_seconds=course.seconds_left))

    @cached_property
    def _shooter(self) -> BaseSolver | None:
        """None if the problem cannot be cut into intervals. The start is then a central one."""
        from sensifit.fitting.multiple_shooting.solver import MultipleShooting  # it imports scipy

        try:
            return MultipleShooting(max_iterations=_SHOOTING_ITERATIONS).prepared(
                self._impatient.rough
            )
        except SensifitError:
            return None
