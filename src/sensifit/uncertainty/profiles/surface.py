"""The objective as one side of a profile explores it: evaluated, or optimised at a fixed value."""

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
        self, problem: BaseObjective, box: Box, hessian: str, k: int, direction: int, value: float
    ) -> None:
        """`value` is about what the objective is here."""
        self._size = 1 + abs(value)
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
            self._n_indefinite = 0
            return node
        self._fisher_turns = min(2**self._n_indefinite - 1, _MOST_FISHER_TURNS)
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
            x, _ = self._minimize(node.x, tolerance, _FINE_ITERATIONS if finely else _ITERATIONS)
            # Whatever the model still promises, the optimiser has not found it.
            node = self.evaluate(x) or node
            node = replace(node, corrected=node.x, excess=0.0)
        return replace(node, optimized=True)

    def restart(self, x: FloatArray, to_beat: float) -> Node | None:
        """The optimum that is reached from a distant `x`, if it is below `to_beat`."""
        self.n_optimizations += 1
        end, value = self._minimize(x, _COARSE / 10, _ITERATIONS)
        node = self.evaluate(end) if value < to_beat else None
        node = node and self.optimize(node, finely=True)
        return node if node and node.value < to_beat else None

    def _minimize(
        self, x: FloatArray, tolerance: float, max_iterations: int
    ) -> tuple[FloatArray, float]:
        others = FreeParameters(np.arange(len(x)) != self.k, x)
        solver = TrustRegion(
            value_tolerance=tolerance / 10 / self._size,
            max_iterations=max_iterations,
            coarse_first=False,
        )
        result = solver.minimize(Restricted(self.problem, others), others.columns(x))
        self.n_evaluations += result.n_gradients + result.n_values
        return others.completed(result.x), result.value

    def _node(self, x: FloatArray, hessian: str) -> Node | None:
        self.n_evaluations += 1
        found = self.problem.evaluate(x, hessian)
        if found.failure or found.hessian is None:
            self.failure = found.failure or self.failure
            return None
        return analyse(x, found, self.box, self.k, self.direction)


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
