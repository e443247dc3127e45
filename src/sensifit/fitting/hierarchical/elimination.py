"""A problem's inner parameters, which are solved for, and its outer ones, which are searched."""

import numpy as np

from sensifit.arrays import FloatArray, IntArray
from sensifit.engine.data import log_bases
from sensifit.fitting.hierarchical.closed_forms import ClosedForms
from sensifit.fitting.hierarchical.detection import NONE, detect
from sensifit.problem import Problem

# A value on a bound may come back from a change of scale this far inside it.
_ROUNDING = 1e-13


class Elimination:
    def __init__(self, problem: Problem) -> None:
        structure = detect(problem.objective)
        self.inner = structure.inner
        self.outer = np.setdiff1d(np.arange(problem.lower.size), self.inner)
        self.closed_forms = ClosedForms(problem.objective, structure)
        has_both = (structure.scale != NONE) & (structure.sigma != NONE)
        #: Whether the problem is of the kind on which it raised the successes per second in the
        #: measurements of docs/performance.md.
        self.pays = bool((has_both & (log_bases(problem.estimation) > 0)).any())
        #: Of all parameters, on the estimation scale.
        self.lower, self.upper = problem.lower, problem.upper
        ends = problem.from_linear(self.closed_forms.ends)[:, self.inner]
        self.lower[self.inner], self.upper[self.inner] = ends
        sizes = np.where(np.isfinite(ends), np.abs(ends), 0)
        margins = _ROUNDING * (sizes + problem.objective.scales.is_log[self.inner])
        self._inside = ends + margins * [[1], [-1]]

    def free(self, x: FloatArray) -> IntArray:
        """The inner parameters that no bound holds."""
        inner = x[self.inner]
        return self.inner[(self._inside[0] < inner) & (inner < self._inside[1])]
