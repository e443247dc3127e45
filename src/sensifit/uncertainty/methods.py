"""Three ways from one point of a profile to the next (Stapor et al. 2018, section 2.3)."""

import math
from collections.abc import Callable
from typing import Protocol

from sensifit.uncertainty.adams import Adams
from sensifit.uncertainty.node import Node
from sensifit.uncertainty.surface import Surface

# How far an integrated point may lie above the profile, by the estimate of its own Newton step.
# That step is taken before going on, so such errors do not add up.
_TOLERANCE = 0.02
# Integration has collapsed when its steps are this share of what the profile's shape allows.
_COLLAPSE = 0.1
_STEPS_AFTER_COLLAPSE = 3
_MOST_CORRECTIONS = 4


class Method(Protocol):
    def limit(self, step: float) -> float:
        """The length of the next step, given the longest that the profile's shape allows."""

    def advance(self, last: Node, target: float) -> Node | None:
        """The profile's point at `target`, or None to ask for a shorter step."""

    def accept(self, node: Node, *, jumped: bool) -> None:
        """The next point of the path. `jumped` says that it does not continue the last."""


class ByOptimization:
    """Re-optimises at every point, from a first-order proposal."""

    def __init__(self, surface: Surface) -> None:
        self._surface = surface

    def limit(self, step: float) -> float:
        return step

    def advance(self, last: Node, target: float) -> Node | None:
        surface, k = self._surface, self._surface.k
        proposal = last.corrected + (target - last.x[k]) * last.tangent
        proposal[k] = target
        node = surface.evaluate(surface.box.clip(proposal))
        return node and surface.optimize(node)

    def accept(self, node: Node, *, jumped: bool) -> None:
        pass


class ByIntegration:
    """Integrates the path's differential equation, with the remaining gradient as its error."""

    def __init__(self, surface: Surface) -> None:
        self._surface = surface
        self._adams = Adams(surface.k)
        self._longest = math.inf

    def limit(self, step: float) -> float:
        return min(step, self._longest)

    def predict(self, last: Node, target: float) -> Node | None:
        surface = self._surface
        node = surface.evaluate(surface.box.clip(self._adams.predict(target)))
        if node:
            # The excess is the square of an error that grows with the step to the order + 1.
            ratio = _TOLERANCE / 2 / max(node.excess, 1e-12)
            growth = max(ratio ** (0.5 / (self._adams.order + 1)), 0.3)
            self._longest = growth * abs(target - last.x[surface.k])
        return node

    def advance(self, last: Node, target: float) -> Node | None:
        node = self.predict(last, target)
        for _ in range(_MOST_CORRECTIONS):
            if node is None or node.excess <= _TOLERANCE:
                return node
            corrected = self._surface.evaluate(node.corrected)
            node = corrected if corrected and corrected.value < node.value else None
        return None

    def accept(self, node: Node, *, jumped: bool) -> None:
        if jumped:
            self._adams.restart(node)
            self._longest = math.inf
        else:
            self._adams.follow(node)


class Hybrid:
    """Integrates, re-optimises where the remaining gradient has grown, and takes a few steps by
    optimisation where the integration's steps collapse."""

    def __init__(self, surface: Surface) -> None:
        self._surface = surface
        self._integration, self._optimization = ByIntegration(surface), ByOptimization(surface)
        self._optimization_steps = 0

    def limit(self, step: float) -> float:
        if not self._optimization_steps and self._integration.limit(step) < _COLLAPSE * step:
            self._optimization_steps = _STEPS_AFTER_COLLAPSE
        return step if self._optimization_steps else self._integration.limit(step)

    def advance(self, last: Node, target: float) -> Node | None:
        if self._optimization_steps:
            return self._optimization.advance(last, target)
        node = self._integration.predict(last, target)
        return self._surface.optimize(node) if node and node.excess > _TOLERANCE else node

    def accept(self, node: Node, *, jumped: bool) -> None:
        self._integration.accept(node, jumped=jumped or self._optimization_steps > 0)
        self._optimization_steps = max(self._optimization_steps - 1, 0)


METHODS: dict[str, Callable[[Surface], Method]] = {
    "hybrid": Hybrid,
    "integration": ByIntegration,
    "optimization": ByOptimization,
}
