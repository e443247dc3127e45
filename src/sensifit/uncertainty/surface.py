"""The objective as one side of a profile explores it: evaluated, or optimised at a fixed value."""

from dataclasses import replace

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.errors import SimulationError
from sensifit.optimize import TrustRegion
from sensifit.problem import Evaluation, Problem
from sensifit.uncertainty.node import Box, Node, analyse
from sensifit.uncertainty.section import Section

# A re-optimisation ends when Newton's step promises less than this.
_CONVERGED = 1e-5
_MOST_ITERATIONS = 200


def box_of(problem: Problem, optimum: FloatArray) -> Box:
    lower, upper = problem.lower, problem.upper
    scales = np.array(problem.scales)
    spans = upper - lower
    linear = np.where(
        np.isfinite(spans) & (spans > 0), spans / 20, np.where(optimum, np.abs(optimum), 1)
    )
    units = np.select([scales == "log10", scales == "log"], [1, np.log(10)], linear)
    return Box(lower, upper, units, scales == "lin")


def polish(problem: Problem, x: FloatArray) -> tuple[FloatArray, float]:
    """The optimum next to `x`. Gauss-Newton steps come first, as they are cheap far from it."""
    rough = TrustRegion().minimize(problem, x)
    fine = TrustRegion(hessian="exact", max_iterations=_MOST_ITERATIONS).minimize(problem, rough.x)
    best = fine if fine.value <= rough.value + _CONVERGED else rough
    if not np.isfinite(best.value):
        raise SimulationError(f"The fit's best point cannot be evaluated again. {best.message}")
    return best.x, best.value


class Surface:
    def __init__(self, problem: Problem, box: Box, hessian: str, k: int, direction: int) -> None:
        self.problem, self.box, self.k, self.direction = problem, box, k, direction
        self._hessian = hessian
        self._solver = TrustRegion(
            hessian=hessian, subproblem="full", max_iterations=_MOST_ITERATIONS
        )
        self.n_evaluations = 0
        self.n_optimizations = 0
        #: Why the latest evaluation that failed did so.
        self.failure = ""

    def evaluate(self, x: FloatArray) -> Node | None:
        self.n_evaluations += 1
        return self._node(x, self.problem.evaluate(x, self._hessian))

    def optimize(self, node: Node) -> Node:
        """Over all other parameters."""
        if node.optimized or node.excess < _CONVERGED or len(node.x) == 1:
            return replace(node, optimized=True)
        known = Evaluation(node.value, node.gradient, node.hessian)
        section = Section(self.problem, self.k, node.x, known)
        best = node

        def has_converged(_: object) -> bool:
            nonlocal best
            best = (section.best and self._node(section.best_x, section.best)) or best
            return best.excess < _CONVERGED

        result = self._solver.minimize(section, section.start, should_stop=has_converged)
        self.n_evaluations += result.n_gradients + result.n_values - 1
        self.n_optimizations += 1
        # Whatever the model still promises, the optimiser has not found it.
        return replace(best, corrected=best.x, excess=0.0, optimized=True)

    def restart(self, x: FloatArray, to_beat: float) -> Node | None:
        """The optimum that is reached from a distant `x`, if it is below `to_beat`."""
        section = Section(self.problem, self.k, x)
        result = TrustRegion(max_iterations=_MOST_ITERATIONS).minimize(section, section.start)
        self.n_evaluations += result.n_gradients + result.n_values
        self.n_optimizations += 1
        node = self.evaluate(section.best_x) if result.value < to_beat else None
        return node and self.optimize(node)

    def _node(self, x: FloatArray, found: Evaluation) -> Node | None:
        if found.failure or found.hessian is None:
            self.failure = found.failure or self.failure
            return None
        return analyse(
            x, found.value, found.gradient, found.hessian, self.box, self.k, self.direction
        )
