"""The blocks into which a problem of many experiments falls once its shared parameters are held.

No experiment uses the parameters of two blocks, so the objective is a sum with a term for each. One
descent is then a separate trial for every block, and whichever of these succeed can be kept. A
search of the whole would need them all to succeed at once. Workers import this module.
"""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from sensifit.arrays import FloatArray, IntArray
from sensifit.errors import SimulationError
from sensifit.fitting.stages import Course, Patience
from sensifit.objective import FreeParameters, Restricted
from sensifit.optimize import TrustRegion
from sensifit.problem import Problem
from sensifit.symbolic.traversal import symbols_in

#: The block of a shared parameter, and of a measurement that no block has an effect on.
SHARED = -1
# A block that does not borrow draws again the parameters of this share of the roles.
_REDRAWN_SHARE = 0.4
# A value costs nearly as much as a gradient here, since each experiment has few parameters.
_DESCENT = TrustRegion(
    max_iterations=60, value_tolerance=1e-6, coarse_first=False, screen_steps=False
)
_PATIENCE = Patience(5, 0.2)


@dataclass(frozen=True)
class Partition:
    #: The block of each parameter and of each measurement, numbered from 0.
    of_parameter: IntArray
    of_measurement: IntArray
    #: Parameters have one role if they set the same quantity of the model in their experiments.
    roles: IntArray

    @property
    def n_blocks(self) -> int:
        return int(self.of_parameter.max()) + 1

    def disturbed(
        self, x: FloatArray, drawn: FloatArray, random: np.random.Generator
    ) -> FloatArray:
        """Each block borrows another's values, or takes those of some roles from `drawn`.

        Experiments of one study are alike, so what suits one is a good start for another.
        """
        blocks = [np.flatnonzero(self.of_parameter == i) for i in range(self.n_blocks)]
        new = x.copy()
        for i, own in enumerate(blocks):
            lender = blocks[(i + random.integers(1, len(blocks))) % len(blocks)]
            roles = np.unique(self.roles[own])
            if random.random() < 0.5 and np.isin(roles, self.roles[lender]).any():
                for j in own:
                    if (alike := lender[self.roles[lender] == self.roles[j]]).size:
                        new[j] = x[random.choice(alike)]
            else:
                is_drawn = random.random(len(roles)) < _REDRAWN_SHARE
                is_drawn[random.integers(len(roles))] = True
                chosen = own[np.isin(self.roles[own], roles[is_drawn])]
                new[chosen] = drawn[chosen]
        return new

    def better_of(self, problem: Problem, old: FloatArray, new: FloatArray) -> FloatArray:
        """For each block, its better values. The two points have the same shared parameters."""
        try:
            is_better = self._terms(problem, new) < self._terms(problem, old)
        except SimulationError:
            return old
        return np.where(np.isin(self.of_parameter, np.flatnonzero(is_better)), new, old)

    def _terms(self, problem: Problem, x: FloatArray) -> FloatArray:
        """Each block's part of the objective, but for a constant."""
        theta, likelihood, size = problem.to_linear(x), problem.likelihood, self.n_blocks + 1
        observed, sigma = problem.simulator.predictions(theta)
        terms = likelihood.each(lambda one: one.term, likelihood.transform(observed), sigma)
        sums = np.bincount(self.of_measurement - SHARED, terms, size)
        if priors := problem.priors.finite_terms(theta):
            sums += np.bincount(self.of_parameter - SHARED, priors.values, size)
        return np.asarray(sums[1:], float)


def refit_blocks(course: Course, ways: list[Partition], random: np.random.Generator) -> None:
    """Gives each block a trial, and large ones two. A descent has to follow."""
    rough, space = course.stages.rough, course.stages.space
    trace, course.trace = course.trace, False  # these points lack the shared parameters
    for partition in (*ways[::-1], *ways[1:]):
        if course.is_spent:
            break
        optimum, before = course.x, course.result
        free = FreeParameters(partition.of_parameter != SHARED, optimum)
        disturbed = partition.disturbed(optimum, space.central(random), random)
        course.x = free.columns(disturbed.clip(rough.lower, rough.upper))
        course.descend(Restricted(rough, free), _DESCENT, _PATIENCE)
        course.x = partition.better_of(rough, optimum, free.completed(course.x))
        # Only the work counts. The descent's own result lacks the shared parameters too.
        course.result = replace(course.result, x=before.x, value=before.value, status=before.status)
        course.count_values(2)
    course.trace = trace


def partitions(problem: Problem) -> list[Partition]:
    """None, one or two ways to divide the problem into at least two blocks.

    The first has the smallest blocks, such as each experiment's own parameters. The second has the
    largest, such as those of all experiments with one cell line. A block counts only if the
    dynamics depend on it.
    """
    users, targets = _uses(problem)
    names = [(targets.get(i, str(i)), scale) for i, scale in enumerate(problem.scales)]
    numbers = {name: number for number, name in enumerate(dict.fromkeys(names))}
    roles = np.array([numbers[name] for name in names])
    of_row = problem.estimation.measurements.experiment
    # Parameters are set free in the order of their numbers of users, and join the groups they link.
    group_of, found = np.arange(len(problem.estimation.experiments)), []
    for count in sorted({len(one) for one in users.values()}):
        for linked in (list(one) for one in users.values() if len(one) == count):
            group_of[np.isin(group_of, group_of[linked])] = group_of[linked].min()
        free = {i: group_of[min(one)] for i, one in users.items() if len(one) <= count}
        groups = sorted({group for i, group in free.items() if i in targets})
        if len(groups) > 1:
            block_of = np.full(len(group_of), SHARED)
            block_of[groups] = range(len(groups))
            of_parameter = np.full(len(roles), SHARED)
            of_parameter[list(free)] = block_of[list(free.values())]
            found.append(Partition(of_parameter, block_of[group_of[of_row]], roles))
    return found[:1] + found[1:][-1:]


def _uses(problem: Problem) -> tuple[dict[int, set[int]], dict[int, str]]:
    """For parameters by index: the experiments that name one, and what it sets in the model."""
    estimation = problem.estimation
    index = {parameter.symbol: i for i, parameter in enumerate(estimation.parameters)}
    table, users, targets = estimation.measurements, defaultdict(set), dict[int, str]()
    for number, experiment in enumerate(estimation.experiments):
        rows = table.experiment == number
        named = [value for i in set(table.overrides[rows]) for value in table.override_sets[i]]
        for i in set(table.observable[rows]):
            named += [estimation.observables[i].formula, estimation.observables[i].noise]
        for period in experiment.periods:
            for target, value in period.changes.items():
                named.append(value)
                for symbol in index.keys() & set(symbols_in([value])):
                    targets.setdefault(index[symbol], str(target))
        for symbol in symbols_in(named):
            if symbol in index:
                users[index[symbol]].add(number)
    return users, targets
