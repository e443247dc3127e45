"""The Adams method with variable steps and order, for a profile's path.

A step integrates the polynomial through the latest tangents (Adams-Bashforth). Doing so again with
the new point's tangent (Adams-Moulton) shows the step's error, which is measured by how much it
raises the objective. The next step takes the order whose error was least.
"""

from collections.abc import Sequence

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.uncertainty.profiles.node import Node

_HIGHEST_ORDER = 5


class Adams:
    def __init__(self, k: int) -> None:
        self._k = k
        #: The latest first.
        self._nodes: list[Node] = []
        self.order = 1

    def restart(self, node: Node) -> None:
        self._nodes, self.order = [node], 1

    def predict(self, target: float) -> FloatArray:
        x = self._nodes[0].anchor + self._move(self._nodes[: self.order], target)
        x[self._k] = target
        return x

    def error(self, node: Node, order: int) -> float:
        """Of the step to `node`, had it been of this order."""
        earlier, target = self._nodes[:order], node.x[self._k]
        miss = self._move([node, *earlier], target) - self._move(earlier, target)
        return abs(float(miss @ node.hessian @ miss)) / 2

    def follow(self, node: Node) -> None:
        best = min(range(1, len(self._nodes) + 1), key=lambda order: self.error(node, order))
        self.order = min(best + (best == len(self._nodes)), _HIGHEST_ORDER)
        self._nodes = [node, *self._nodes[: _HIGHEST_ORDER - 1]]

    def _move(self, nodes: Sequence[Node], target: float) -> FloatArray:
        origin = self._nodes[0].x[self._k]
        step = target - origin
        # The weights integrate 1, s, s^2, ... exactly over the step, which is s in [0, 1].
        powers = np.vander([(node.x[self._k] - origin) / step for node in nodes], increasing=True)
        weights = np.linalg.solve(powers.T, 1 / np.arange(1, len(nodes) + 1))
        return step * (weights @ np.array([node.tangent for node in nodes]))
