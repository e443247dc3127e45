"""The objective as one side of a profile explores it: evaluated, or optimised at a fixed value."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.errors import SimulationError
from sensifit.objective import BaseObjective, FreeParameters, Penalised, Restricted
from sensifit.objective.constraints import ConstraintPenalty, Constraints
from sensifit.optimize import TrustRegion
from sensifit.problem import Problem
from sensifit.uncertainty.profiles.node import Box, Node, analyse

# A re-optimisation ends when Newton's step promises less than this: on the way, and at an end.
_COARSE, _FINE = 1e-3, 1e-5
_ITERATIONS, _FINE_ITERATIONS = 200, 1000
# Newton's steps are kept up while each cuts the excess to this share.
_CONTRACTION = 0.3
_MOST_FISHER_TURNS = 16
# Integration error in the objective, above which the tolerances are tightened.
_NOISY = 1e-4
# A restart is back at the end that it is to confirm if that end's model explains its height to this
# share, within this height.
_EXPLAINED, _NEARBY = 0.1, 2.0
# It is too slow if this many times the decrease of its latest steps would not take it below.
_WINDOW, _PATIENCE = 4, 4
# On the way, an optimiser whose latest steps gain less than this leaves the rest to the next point.
_SLOW = 4e-3
# A parameter with less curvature than this per squared unit no longer matters.
_IDLE, _MOST_REVIVALS = 1.0, 3


def box_of(problem: BaseObjective, optimum: FloatArray) -> Box:
    lower, upper = problem.lower, problem.upper
    scales = np.array(problem.scales)
    spans = upper - lower
    has_span, typical = np.isfinite(spans) & (spans > 0), problem.typical_sizes(optimum)
    linear = np.where(has_span, spans / 20, np.where(np.abs(optimum) > 1e-4, np.abs(optimum), 1))
    # Bounds of ordinary width say nothing of a parameter that is far smaller.
    linear = np.where(
        typical == 1, linear, np.where(has_span, np.minimum(linear, typical), typical)
    )
    units = np.select([scales == "log10", scales == "log"], [1, np.log(10)], linear)
    return Box(lower, upper, units, scales == "lin")


def accurate_enough(problem: Problem, x: FloatArray) -> Problem:
    """The problem, with tighter tolerances if its objective is too noisy at `x` to profile."""
    if problem.options["rtol"] < 1e-10:
        return problem
    tighter = problem.tightened(100)
    values = problem.value(x), tighter.value(x)
    is_noisy = max(_NOISY, 1e-8 * abs(values[0])) < abs(values[0] - values[1]) < np.inf
    return accurate_enough(tighter, x) if is_noisy else problem


def quicker(problem: BaseObjective, x: FloatArray) -> BaseObjective | None:
    """The problem with the loosest tolerances at which it is accurate enough at `x`, if any."""
    value, found, coarser = problem.value(x), None, problem.coarser
    while coarser and abs(coarser.evaluate(x, "fisher").value - value) < 2 * _NOISY:
        found, coarser = coarser, coarser.coarser
    return found


def polish(problem: BaseObjective, x: FloatArray) -> tuple[FloatArray, float]:
    """The optimum next to `x`. Gauss-Newton steps come first, as they are cheap far from it."""
    rough = TrustRegion(coarse_first=False).minimize(problem, x)
    newton = TrustRegion(hessian="exact", max_iterations=_ITERATIONS, coarse_first=False)
    fine = newton.minimize(problem, rough.x)
    best = fine if fine.value <= rough.value + _FINE else rough
    if not np.isfinite(best.value):
        raise SimulationError(f"The fit's best point cannot be evaluated again. {best.message}")
    return best.x, best.value


class Surface:
    def __init__(
        self, problem: BaseObjective, box: Box, k: int, hessian: str, direction: int, value: float
    ) -> None:
        """`value` is the optimum's."""
        self._least, self._size = value, 1 + abs(value)
        self._fisher_turns = self._n_indefinite = 0
        self.problem, self.box, self.k, self.direction = problem, box, k, direction
        self._hessian = hessian
        self.n_evaluations = 0
        self.n_optimizations = 0
        #: Why the latest evaluation that failed did so.
        self.failure = ""

    def evaluate(self, x: FloatArray) -> Node | None:
        """Just off the floor of a curved valley the exact Hessian is indefinite, and says little
        of the valley's course. The Fisher matrix then takes its place for a while."""
        self._fisher_turns -= 1
        if self._fisher_turns >= 0 or self._hessian != "exact":
            return self._node(x, "fisher" if self._hessian == "exact" else self._hessian)
        node = self._node(x, "exact")
        if node is None or node.is_convex:
            self._n_indefinite = max(self._n_indefinite - 1, 0)
            return node
        self._fisher_turns = min(2 ** (self._n_indefinite + 1) - 1, _MOST_FISHER_TURNS)
        self._n_indefinite += 1
        return self._node(x, "fisher")

    def correct(self, node: Node, tolerance: float) -> Node:
        """Newton's steps, until the excess is within `tolerance` or they stop converging fast."""
        while node.excess > tolerance:
            after = self.evaluate(node.corrected)
            if after is None or after.value > node.value:
                break
            node, is_fast = after, after.excess < _CONTRACTION * node.excess
            if not is_fast:
                break
        return node

    def optimize(self, node: Node, *, finely: bool = False) -> Node:
        """Optimises all other parameters, by Newton's steps or else by the trust-region method."""
        tolerance = _FINE if finely else _COARSE
        self.n_optimizations += node.excess > tolerance
        node = self.correct(node, tolerance)
        if node.excess > tolerance:
            values = [node.value]

            def is_slow(_: FloatArray, value: float) -> bool:
                values.append(value)
                return not finely and _progress(values) < _SLOW

            n_iterations = _FINE_ITERATIONS if finely else _ITERATIONS
            x, _ = self._minimize(self.problem, node.x, tolerance, n_iterations, is_slow)
            # Whatever the model still promises, the optimiser has not found it.
            node = self.evaluate(x) or node
            node = replace(node, corrected=node.x, excess=0.0)
        return replace(node, optimized=True)

    def revivals(self, end: Node, margin: float) -> Iterator[FloatArray]:
        """Starts at which a parameter that has run off to where it no longer matters is back.

        On a logarithmic scale such a parameter lies on a plateau, where every optimiser stops. But
        the objective is still about quadratic in it or in its reciprocal. The gain that this model
        promises, once the other parameters have followed, does not fade with the distance.
        """
        x, box = end.x, self.box
        is_other = (np.arange(len(x)) != self.k) & (box.lower < box.upper)
        squares = box.units(x) ** 2
        is_idle = ~box.is_linear & is_other & (np.abs(end.hessian.diagonal()) * squares < _IDLE)
        if not is_idle.any() or not (node := self._node(x, "fisher")):
            return
        idle, busy = np.flatnonzero(is_idle), np.flatnonzero(node.free & ~is_idle)
        matrix = node.hessian[np.ix_(busy, busy)]
        matrix = matrix + np.diag(_IDLE / squares[busy] + 1e-14 * matrix.diagonal())
        coupling = node.hessian[np.ix_(busy, idle)]
        following = -np.linalg.solve(matrix, coupling)
        slopes = node.gradient[idle] + node.gradient[busy] @ following
        curvatures = node.hessian.diagonal()[idle] + (coupling * following).sum(axis=0)
        steps = -slopes / np.maximum(curvatures, 1e-100)
        # A decade is a unit, and the step is one in the linear value or in its reciprocal.
        rates = np.log(10) / box.least_units[idle]
        wanted = x[idle] + np.sign(steps) * np.log1p(np.abs(steps) * rates) / rates
        reached = np.clip(wanted, box.lower[idle], box.upper[idle])
        # Only a move away from the nearer bound can be a return.
        is_return = (steps > 0) == (2 * x[idle] < box.lower[idle] + box.upper[idle])
        gains = np.where(is_return, -slopes * steps / 2, 0)
        for i in np.argsort(-gains, kind="stable")[:_MOST_REVIVALS]:
            if gains[i] > margin / 5:
                start = x.copy()
                start[idle[i]] = reached[i]
                start[busy] += np.clip(
                    following[:, i] * steps[i], *np.outer([-0.5, 0.5], box.units(x)[busy])
                )
                yield box.clip(start)

    def restart(self, x: FloatArray, end: Node, margin: float) -> Node | None:
        """The optimum that is reached from a distant `x`, if it is below `end` by the margin.

        Most restarts lead back to `end` or to something worse. They are given up as soon as that
        shows: by `end`'s quadratic model coming true, or by their progress becoming too slow.
        """
        self.n_optimizations += 1
        to_beat, values = end.value - margin, list[float]()

        def is_in_vain(x: FloatArray, value: float) -> bool:
            values.append(value)
            move, height = x - end.x, value - end.value
            modelled = move @ (end.gradient + end.hessian @ move / 2)
            if abs(height - modelled) < _EXPLAINED * height < _EXPLAINED * _NEARBY:
                return True
            return bool(value - _PATIENCE * _progress(values) > to_beat)

        rough = self.problem.coarser or self.problem
        reached, value = self._minimize(rough, x, _COARSE / 10, _ITERATIONS, is_in_vain)
        node = self.evaluate(reached) if value < to_beat else None
        node = node and self.optimize(node, finely=True)
        return node if node and node.value < to_beat else None

    def _minimize(
        self,
        problem: BaseObjective,
        x: FloatArray,
        tolerance: float,
        max_iterations: int,
        should_stop: Callable[[FloatArray, float], bool] = lambda x, value: False,
    ) -> tuple[FloatArray, float]:
        others = FreeParameters(np.arange(len(x)) != self.k, x)
        solver = TrustRegion(
            value_tolerance=tolerance / 10 / self._size,
            max_iterations=max_iterations,
            coarse_first=False,
        )
        result = solver.minimize(
            Restricted(problem, others),
            others.columns(x),
            should_stop=lambda point: should_stop(others.completed(point.x), point.value),
        )
        self.n_evaluations += result.n_gradients + result.n_values
        return others.completed(result.x), result.value

    def _node(self, x: FloatArray, hessian: str) -> Node | None:
        self.n_evaluations += 1
        found = self.problem.evaluate(x, hessian)
        if found.failure or found.hessian is None:
            self.failure = found.failure or self.failure
            return None
        node = analyse(x, found, self.box, self.k, self.direction)
        # Along flat directions the model promises much, but no profile lies below the optimum.
        return replace(node, excess=min(node.excess, max(node.value - self._least, 0)))


def _progress(values: list[float]) -> float:
    """The decrease over an optimiser's latest steps, or inf if it has taken too few."""
    return values[-_WINDOW - 1] - values[-1] if len(values) > _WINDOW else np.inf


# For the weights of `constrained`: the least w v, and the most m^2 / 2w.
_STIFFNESS, _GREATEST_FALL = 1e6, 1e-4


def constrained(
    problem: Problem, constraints: Constraints, optimum: FloatArray, units: FloatArray
) -> Penalised:
    """The problem with its constraints as a steep penalty, so that profiles keep to them.

    A constraint c with gradient a gets the weight w in w c^2 / 2. With S the covariance that the
    fit would have without constraints, v = a S a is the variance of c, and m = a S g / v estimates
    its multiplier from the gradient g. The penalty lets the objective fall by about m^2 / 2w below
    the constrained optimum, and lets a profile pass the constraint by about 2 / sqrt(w). The weight
    makes the first negligible, and the second a small share of sqrt(v). A parameter that the data
    leave open is taken to vary by its entry of `units`.
    """
    information = problem.hessian(optimum, "fisher") * units * units[:, None]
    normals = constraints.linearise(optimum)[1] * units
    responses = np.linalg.solve(information + np.eye(len(units)), normals.T).T
    variances = (responses * normals).sum(axis=1)
    variances[~(variances > 0)] = 1
    multipliers = responses @ (problem.gradient(optimum) * units) / variances
    weights = np.fmax(_STIFFNESS / variances, multipliers**2 / (2 * _GREATEST_FALL))
    return Penalised(problem, ConstraintPenalty(constraints, weights))
