"""The starts of a default multistart, as a worker runs them. It imports nothing heavy."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sensifit.fitting.blocks import Partition, refit_blocks
from sensifit.fitting.local_run import LocalRun, Outcome, Start
from sensifit.fitting.stages import FULL_STRENGTH, Course, Patience, Stages
from sensifit.optimize import TrustRegion
from sensifit.optimize.solver import LocalResult, Status

# No first stage suits every problem, so the starts take these in turn. Each is the share of its
# distance from the centre that a start keeps, and the strength of the barrier that holds it there.
# Central starts tend to the same few optima, so a third of the starts stay exactly as drawn.
_AS_DRAWN, _UNGUIDED = (1.0, 0.0), (0.6, 0.0)
_FIRST_STAGES = (
    *((0.4, FULL_STRENGTH), _AS_DRAWN, _UNGUIDED),
    *((0.15, FULL_STRENGTH / 25), _AS_DRAWN, _UNGUIDED),
)
_WORTHWHILE_GAIN = 1.0
_PATIENT_DESCENT = TrustRegion(max_iterations=400, value_tolerance=1e-7)


@dataclass(frozen=True)
class StagedRun:
    local_run: LocalRun
    stages: Stages
    solver: TrustRegion
    #: The starts up to this number are the user's own, and are optimised from where they are.
    n_given: int
    seed: int
    partitions: list[Partition]

    def __call__(self, task: Start | Outcome) -> Outcome | None:
        """Runs a start, or polishes one that has slowed. None if the time was up."""
        if isinstance(task, Outcome):
            return self._polished(task)
        if task.number < self.n_given:
            return self.local_run(task)
        return self.local_run.outcome(task, partial(self._search, task))

    def _search(self, start: Start, max_seconds: float) -> LocalResult:
        course = Course(self.stages, start.x0, max_seconds, trace=self.solver.trace)
        space = self.stages.space
        share, strength = _FIRST_STAGES[(start.number - self.n_given) % len(_FIRST_STAGES)]
        is_tame = math.isfinite(course.value(start.x0))
        if is_tame or math.isfinite(course.patient_value(start.x0)):
            if not is_tame:  # it takes very many steps, as do the points around it
                share /= 2
            if share < 1:
                course.x = anchor = space.towards_centre(start.x0, share)
                course.fit_inner_parameters()
                course.guide(anchor, strength, by_barrier=True)
            course.lead()
            course.descend_roughly()
            if strength and self.partitions:
                self._mend_blocks(course, np.random.default_rng([self.seed, start.number]))
        if course.result.status == Status.FAILED:  # it may only need more steps
            course.x = start.x0
            course.descend(self.stages.problem, _PATIENT_DESCENT, Patience())
        found = course.result
        # Looser tolerances or fewer steps may be all that has stalled it. A polish shows that.
        is_slow = found.status in (Status.MAX_ITERATIONS, Status.STALLED)
        return replace(found, status=Status.SLOWED) if is_slow else found

    def _mend_blocks(self, course: Course, random: np.random.Generator) -> None:
        """One descent seldom gets all of many experiments right, so this goes on while it pays."""
        before = math.inf
        while course.result.value < before - _WORTHWHILE_GAIN and not course.is_spent:
            before = course.result.value
            refit_blocks(course, self.partitions, random)
            course.descend_roughly()

    def _polished(self, slowed: Outcome) -> Outcome | None:
        minimize = partial(self.solver.minimize, self.local_run.problem, slowed.x)
        limit = max(self.local_run.max_seconds_per_start - slowed.seconds, 0)
        found = replace(self.local_run, max_seconds_per_start=limit).outcome(
            Start(slowed.start, slowed.x), lambda seconds: minimize(max_seconds=seconds)
        )
        if found is None:
            return None
        if found.value > slowed.value:  # it has only wandered within the integration's error
            found = replace(found, x=slowed.x, parameters=slowed.parameters, value=slowed.value)
        if found.status == Status.STOPPED:  # what it has gained counts, and it is taken up again
            found = replace(found, status=str(Status.SLOWED))
        return found.after(slowed)
