"""The starts of a default multistart, as a worker runs them. It imports nothing heavy."""

import math
from dataclasses import dataclass, replace
from functools import partial

from sensifit.fitting.local_run import LocalRun, Outcome, Start
from sensifit.fitting.stages import FULL_STRENGTH, Course, Patience, Stages
from sensifit.optimize import TrustRegion
from sensifit.optimize.solver import LocalResult, Status

# No first stage suits every problem, and on some it is best to have none. So every other start has
# none, and the rest take these in turn. Each is the share of a start's distance from the centre
# that its anchor keeps, and the strength of the barrier.
_FIRST_STAGES = ((0.4, FULL_STRENGTH), (0.1, FULL_STRENGTH), (0.5, FULL_STRENGTH / 25))
# A start that is still fast after this many iterations is far from the end of a long valley.
_DESCENT = TrustRegion(max_iterations=400, value_tolerance=1e-7, coarse_first=False)
_FINISH = TrustRegion(max_iterations=15, coarse_first=False, initial_radius=0.1)


@dataclass(frozen=True)
class StagedRun:
    local_run: LocalRun
    stages: Stages
    solver: TrustRegion
    #: The starts up to this number are the user's own, and are optimised from where they are.
    n_given: int

    def __call__(self, task: Start | Outcome) -> Outcome | None:
        """Runs a start, or polishes one that has slowed. None if the time was up."""
        if isinstance(task, Outcome):
            return self._polished(task)
        if task.number < self.n_given:
            return self.local_run(task)
        return self.local_run.outcome(task, partial(self._search, task))

    def _search(self, start: Start, max_seconds: float) -> LocalResult:
        course = Course(self.stages, start.x0, max_seconds, trace=self.solver.trace)
        turn, is_plain = divmod(start.number - self.n_given, 2)
        is_tame = math.isfinite(course.value(start.x0))
        if is_tame and not is_plain:
            share, strength = _FIRST_STAGES[turn % len(_FIRST_STAGES)]
            anchor = self.stages.space.towards_centre(start.x0, share)
            course.x = anchor
            course.fit_inner_parameters()
            course.guide(anchor, strength, by_barrier=True)
            if course.result.status == Status.FAILED:
                course.x = start.x0
        course.lead()
        problem, loose = self.stages.problem, self.stages.loose
        if is_tame:
            course.descend(loose, _DESCENT, Patience())
        if not is_tame or course.result.status == Status.FAILED:  # it may only need more steps
            course.descend(problem, replace(_DESCENT, coarse_first=True), Patience())
        elif course.result.status.converged and loose is not problem:
            course.descend(problem, _FINISH, Patience())
        found = course.result
        # Looser tolerances or fewer steps may be all that has stalled it. A polish shows that.
        is_slow = found.status in (Status.MAX_ITERATIONS, Status.STALLED)
        return replace(found, status=Status.SLOWED) if is_slow else found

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
