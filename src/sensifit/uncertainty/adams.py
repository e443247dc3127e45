"""The Adams-Bashforth method with variable steps and order, for a profile's path.

A step integrates the polynomial through the latest tangents. The order is the one that would have
predicted the last point best, measured by how much its error would have raised the objective.
"""

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.uncertainty.node import Node

_HIGHEST_ORDER = 4


class Adams:
    def __init__(self, k: int) -> None:
        self._k = k
        #: The latest first.
        self._nodes: list[Node] = []
        self.order = 1

    def restart(self, node: Node) -> None:
        self._nodes, self.order = [node], 1

    def follow(self, node: Node) -> None:
        """Takes in the next point. Where a parameter meets or leaves a bound is a corner."""
        if not self._nodes or (node.free != self._nodes[0].free).any():
            self.restart(node)
            return
        misses = [
            self._extrapolate(node.x[self._k], order) - node.corrected
            for order in range(1, len(self._nodes) + 1)
        ]
        best = 1 + int(np.argmin([abs(miss @ node.hessian @ miss) for miss in misses]))
        self.order = min(best + (best == len(self._nodes)), _HIGHEST_ORDER)
        self._nodes = [node, *self._nodes[: _HIGHEST_ORDER - 1]]

    def predict(self, target: float) -> FloatArray:
        return self._extrapolate(target, self.order)

    def _extrapolate(self, target: float, order: int) -> FloatArray:
        nodes = self._nodes[:order]
        origin = nodes[0].x[self._k]
        step = target - origin
        # The weights integrate 1, s, s^2, ... exactly over the step, which is s in [0, 1].
        powers = np.vander([(node.x[self._k] - origin) / step for node in nodes], increasing=True)
        weights = np.linalg.solve(powers.T, 1 / np.arange(1, order + 1))
        x = nodes[0].corrected + step * (weights @ np.array([node.tangent for node in nodes]))
        x[self._k] = target
        return x
