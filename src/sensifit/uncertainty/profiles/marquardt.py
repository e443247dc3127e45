"""Optimises all parameters but the profiled one, by the method of Levenberg and Marquardt.

A profile needs hundreds of short optimisations, each next to the last. So the damping, the secant
term and the power of the `LocalModel` are carried from one to the next. A step that has left the
floor of a curved valley is brought back to it before it is judged, which lets steps be longer.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from sensifit.arrays import FloatArray
from sensifit.objective import Evaluation
from sensifit.uncertainty.profiles.local_model import LocalModel, Proposal
from sensifit.uncertainty.profiles.node import FLAT, Box, Node

# Ratios of the actual decrease to the promised one.
_GOOD, _POOR, _USELESS = 0.6, 0.25, -3.0
# A step teaches the secant term if it changes the objective by less than the first, and the power
# if by less than the second.
_LOCAL, _FAR = 2.0, 30.0
# What is left of the secant term after a good step, and of the earlier votes after a new one.
_FADING, _MEMORY = 0.7, 0.9
# A step has half a vote if the power makes this difference to the objective.
_TELLING = 0.05
# The way back to a valley's floor has at least this damping, and this many times the step's.
_STIFF, _MOST_CORRECTIONS = 10.0, 2
# Steps that promise little only because of this much damping have stalled.
_STALLED = 1e3
# In units: how far the other parameters may follow when a distant point is carried to a target.
_LONGEST_CARRY = 6.0


class Minimum(NamedTuple):
    model: LocalModel
    #: The step that is left to do.
    proposal: Proposal
    has_converged: bool


class Marquardt:
    def __init__(
        self, evaluate: Callable[[FloatArray], Evaluation | None], box: Box, k: int
    ) -> None:
        """`evaluate` gives the Fisher matrix, or None where it fails."""
        self._evaluate, self._box, self._k = evaluate, box, k
        self._damping = FLAT
        #: Positive if the latest steps would have done better with the power 1 than with 0.
        self._votes = -0.05

    def fresh(self) -> "Marquardt":
        """For a distant start. It keeps only the power."""
        other = Marquardt(self._evaluate, self._box, self._k)
        other._votes = self._votes
        return other

    def model_at(self, x: FloatArray) -> LocalModel | None:
        found = self._evaluate(x)
        return self._model(x, found) if found else None

    def model_of(self, node: Node) -> LocalModel | None:
        if node.secant is None:
            return self.model_at(node.x)
        return self._model(node.x, Evaluation(node.value, node.gradient, node.hessian), node.secant)

    def advance(self, model: LocalModel, target: float) -> LocalModel | None:
        """The model at the point that `model` predicts for this value of the profiled one."""
        proposal = model.propose(self._damping, target)
        found = self._try(model, proposal)
        return self._model(proposal.x, found, model.secant_at(proposal.x)) if found else None

    def carry(self, x: FloatArray, target: float) -> LocalModel | None:
        """The same from `x`, but not downhill, which from another profile's end would lead home."""
        if not (found := self._evaluate(x)):
            return None
        k, level = self._k, Evaluation(found.value, 0 * found.gradient, found.hessian)
        reach = min(max(abs(target - x[k]) / self._box.units(x)[k], 1), _LONGEST_CARRY)
        model = LocalModel(x, level, self._box, k, int(self._votes > 0), reach=reach)
        return self.model_at(model.propose(FLAT, target).x)

    def minimize(
        self,
        model: LocalModel,
        tolerance: float,
        max_iterations: int,
        should_stop: Callable[[FloatArray, float, float], bool] = lambda *_: False,
    ) -> Minimum:
        """Until a step promises less than `tolerance`. `should_stop` sees each accepted point."""
        ratio, seen = 1.0, None
        for _ in range(max_iterations):
            proposal = model.propose(self._damping)
            if model.x is not seen and should_stop(seen := model.x, model.value, proposal.gain):
                return self._minimum(model, proposal, False)
            if proposal.gain < tolerance:
                if self._damping <= FLAT or ratio < _GOOD:
                    return self._minimum(model, proposal, self._damping < _STALLED)
                self._damping = max(self._damping / 10, FLAT)
                continue
            x, found = self._corrected(model, proposal)
            gain = model.value - found.value if found else -math.inf
            ratio = gain / proposal.gain
            if found and max(abs(gain), proposal.gain) < _LOCAL and ratio > _USELESS:
                model.learn(x, found, _FADING if ratio > _GOOD else 1)
            self._adapt(ratio, proposal.gain / model.length(proposal.step))
            if found and ratio > 0:
                model = self._model(x, found, model.secant_at(x))
            elif model.power != (self._votes > 0):
                model = self._model(model.x, model.found, model.secant)
        return self._minimum(model, model.propose(self._damping), False)

    def _minimum(self, model: LocalModel, proposal: Proposal, has_converged: bool) -> Minimum:
        self._damping = min(self._damping, _STALLED / 10)
        return Minimum(model, proposal, has_converged)

    def _model(
        self, x: FloatArray, found: Evaluation, secant: FloatArray | None = None
    ) -> LocalModel:
        return LocalModel(x, found, self._box, self._k, int(self._votes > 0), secant)

    def _try(self, model: LocalModel, proposal: Proposal) -> Evaluation | None:
        found = self._evaluate(proposal.x)
        if found and found.value - model.value < _FAR:
            power, curvature = model.best_power(proposal, found)
            weight = curvature / (curvature + _TELLING)
            self._votes += weight * (power - 0.5 - (1 - _MEMORY) * self._votes)
        return found

    def _corrected(
        self, model: LocalModel, proposal: Proposal
    ) -> tuple[FloatArray, Evaluation | None]:
        """The proposal's point or, if that promises to make a poor step good, one below it."""
        x, found = proposal.x, self._try(model, proposal)
        for _ in range(_MOST_CORRECTIONS):
            if not found or model.value - found.value > _POOR * proposal.gain:
                break
            back = self._model(x, found).propose(_STIFF * max(self._damping, 1))
            if back.gain < max(
                found.value - model.value + 0.4 * proposal.gain, 0.2 * proposal.gain
            ):
                break
            after = self._evaluate(back.x)
            if not after or after.value > found.value:
                break
            x, found = back.x, after
        return x, found

    def _adapt(self, ratio: float, curvature: float) -> None:
        """`curvature` is the damped model's along the step, to within a factor of 2."""
        if ratio > _GOOD:
            self._damping = max(self._damping / 4, FLAT)
        elif ratio <= 0:  # at least enough to shorten the step
            self._damping = max(5 * self._damping, 0.3 * curvature)
        elif ratio < _POOR:
            self._damping *= 2
