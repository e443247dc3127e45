"""Follows a valley of the objective in one direction, until the profile ends.

Steps are sized by the profile's local parabola to raise it by a share of the way to the threshold,
and at last to land on it. An end counts only once it is an optimised point on the threshold that
optimisations from other starts do not lower.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.uncertainty.profiles.methods import METHODS, ProfileMethod
from sensifit.uncertainty.profiles.node import FARTHEST_DECADES, LOOSE, Box, Node
from sensifit.uncertainty.profiles.side import BELOW, Ending, Optimum, Reason, Settings
from sensifit.uncertainty.profiles.surface import Surface

_STEPS_TO_THRESHOLD = 8
_MOST_STEPS = 1000
# In units of the profiled parameter. A step after one that was level may be twice as long.
_LONGEST_STEP = 0.5
_MOST_GROWTH = 3.0
# As a share of the way gone, or at first of the step that was planned.
_SHORTEST_STEP = 1e-6
# A collapsed step is followed by one of this share of the way gone, this often on a side.
_CORNER, _MOST_CORNERS = 1e-2, 5
# A point further above the threshold than this is not worth optimising finely.
_NEAR = 0.02
# Restarts scatter the parameters that the data leave loose by about this many units.
_SCATTER = 1.5
# Where the profile climbs less than this share of its rise in a unit, a slightly lower valley would
# move the end far. Such an end gets this many times the restarts.
_SHALLOW, _MORE_RESTARTS = 0.5, 3
# Past this curvature per squared unit, and this factor on the optimum's, rounding in the Hessian is
# as large as the profile's own curvature. An end that is found there would be noise.
_STEEPEST_VALLEY, _MOST_NARROWING = 1e15, 100
_JUMP = "The objective jumps across the threshold."
_UNBOUNDED = "It has no bound, and was followed this far."
_TOO_NARROW = (
    "The valley of good fits gets narrower there than the arithmetic can resolve, as it does where "
    "the fitted trajectory is unstable."
)


class Walk:
    def __init__(
        self,
        surface: Surface,
        optimum: Optimum,
        origin: FloatArray,
        settings: Settings,
        is_idle: Callable[[Node], bool],
        confirmed: float | None,
    ) -> None:
        """`origin` is the optimum in the surface's coordinates, and the walk stops at a node that
        `is_idle`. Ends beyond `confirmed` get restarts. With None it walks back to the origin."""
        self._surface, self._k, self._direction = surface, surface.k, surface.direction
        self._optimum, self._settings, self._is_idle = optimum, settings, is_idle
        self._threshold = optimum.value + settings.rise
        self._noise = min(optimum.noise, settings.rise / 100)
        self._box = box = surface.box
        self._method: ProfileMethod = METHODS[settings.method](surface)
        self._optimal_x, self._origin = origin, float(origin[self._k])
        self._confirmed = confirmed
        self._bound = float((box.upper if self._direction > 0 else box.lower)[self._k])
        reach = 10.0**FARTHEST_DECADES if box.is_linear[self._k] else FARTHEST_DECADES
        self._last_stop = self._origin if confirmed is None else self._bound
        if math.isinf(self._last_stop):
            self._last_stop = self._origin + self._direction * reach * box.least_units[self._k]
        #: Its nodes, in a new list wherever it has dropped into another valley.
        self.valleys: list[list[Node]] = []
        self._nodes: list[Node] = []
        self._corners_left = _MOST_CORNERS
        self._random = np.random.default_rng([self._k, self._direction + 1])

    def run(self, start: FloatArray | Node) -> Ending | None:
        """None if it has become idle."""
        surface = self._surface
        x = start.x if isinstance(start, Node) else start
        is_optimum = np.array_equal(x, self._optimal_x)
        if is_optimum or self._settings.method == "integration":
            first = surface.evaluate(x)
        else:  # only an optimiser can follow another valley
            first = start if isinstance(start, Node) and not start.is_convex else None
            first = first or surface.rough_node(x)
        if first is None:
            self.valleys = [[start]] if isinstance(start, Node) else []
            return Ending(Reason.FAILURE, self._origin, surface.failure)
        is_at_end = first.value >= self._threshold - _NEAR
        self._enter(surface.optimize(first, finely=is_optimum or is_at_end))
        reason, message = self._walk(first)
        if reason is None:
            return None
        last = self._nodes[-1]
        end = float(last.x[self._k])
        if reason is Reason.THRESHOLD:
            end = crossing(last, self._threshold, self._k, self._origin, self._box)
        return Ending(reason, end, message)

    def _walk(self, first: Node) -> tuple[Reason | None, str]:
        surface = self._surface
        longest = scale = self._planned_step(self._nodes[-1])
        steepest = max(_STEEPEST_VALLEY, _MOST_NARROWING * self._steepness_at_optimum(first))
        is_at_jump = False
        for _ in range(_MOST_STEPS):
            last = self._nodes[-1]
            position = float(last.x[self._k])
            if Optimum(last.x, last.value).is_clearly_below(self._optimum.value):
                return Reason.SUPERSEDED, ""
            if len(self._nodes) > 1 and self._is_idle(last):
                return None, ""
            if self._steepness(last) > steepest:
                return Reason.FAILURE, _TOO_NARROW
            if is_at_jump or last.value >= self._threshold - self._noise:
                if not self._lower_by_restarts(last):
                    return Reason.THRESHOLD, _JUMP if is_at_jump else ""
                longest, is_at_jump = math.inf, False
                continue
            remaining = self._direction * (self._last_stop - position)
            if remaining <= 1e-9 * scale:
                return Reason.BOUND, _UNBOUNDED if math.isinf(self._bound) else ""

            step = self._method.limit(last, min(self._planned_step(last), longest))
            target = self._last_stop if step >= remaining else position + self._direction * step
            step = abs(target - position)
            node = self._method.advance(last, target) if step else None
            if (
                node
                and node.estimate <= self._threshold + _NEAR
                and node.value >= self._threshold - self._noise
            ):
                node = surface.optimize(node, finely=True)
            if node and node.value <= self._threshold + self._noise:
                if self._has_dropped(last, node):
                    self._enter(node)
                else:
                    self._accept(node, jumped=False)
                longest = _MOST_GROWTH * step
            elif step > _SHORTEST_STEP * (abs(position - self._origin) or scale):
                longest = self._shorter_step(step, node)
            elif node:
                self._nodes[-1], is_at_jump = surface.optimize(last, finely=True), True
            elif node := self._around_corner(last):
                self._accept(node, jumped=True)
                longest = math.inf
            else:
                return (
                    Reason.FAILURE,
                    surface.failure or "The step size of the integration collapsed.",
                )
        return Reason.FAILURE, f"It did not end within {_MOST_STEPS} steps."

    def _accept(self, node: Node, *, jumped: bool) -> None:
        self._nodes.append(node)
        self._method.accept(node, jumped=jumped)

    def _enter(self, node: Node) -> None:
        self._nodes = []
        self.valleys.append(self._nodes)
        self._accept(node, jumped=True)

    def _has_dropped(self, last: Node, node: Node) -> bool:
        """Whether the step ends lower than the slopes at its two ends can explain."""
        step = node.x[self._k] - last.x[self._k]
        return bool(
            node.estimate
            < last.estimate + min(step * last.derivative, step * node.derivative) - BELOW
        )

    def _around_corner(self, last: Node) -> Node | None:
        """Where the path meets a constraint, every prediction from before it may be hopeless."""
        self._corners_left -= 1
        surface, x = self._surface, last.x.copy()
        x[self._k] += _CORNER * (x[self._k] - self._origin)
        if self._corners_left < 0 or x[self._k] == self._origin:
            return None
        node = surface.evaluate(self._box.clip(x))
        node = node and surface.optimize(node, finely=True)
        return node if node and node.value <= self._threshold + self._noise else None

    def _steepness(self, node: Node) -> float:
        return float(
            (node.hessian.diagonal() * self._box.units(node.x) ** 2)[node.free].max(initial=0)
        )

    def _steepness_at_optimum(self, first: Node) -> float:
        is_optimum = np.array_equal(first.x, self._optimal_x)
        node = first if is_optimum else self._surface.rough_node(self._optimal_x)
        return self._steepness(node or first)

    def _planned_step(self, node: Node) -> float:
        derivative, second_derivative = self._direction * node.derivative, node.second_derivative
        share = self._settings.rise / _STEPS_TO_THRESHOLD
        left = self._threshold - node.estimate
        step = _parabola_step(abs(derivative), abs(second_derivative), share)
        if len(self._nodes) > 1 and (gone := abs(node.x[self._k] - self._nodes[-2].x[self._k])):
            # In an ill-conditioned problem the parabola may be noise, which the last step shows.
            climbed = node.estimate - self._nodes[-2].estimate
            by_secant = share / max(abs(climbed / gone), 1e-300)
            if step < min(by_secant, gone) / 2:
                derivative, second_derivative, step = climbed / gone, 0.0, min(by_secant, 2 * gone)
        if 0 < left < 1.5 * share:
            step = min(_parabola_step(derivative, second_derivative, left), 2 * step)

        is_level = len(self._nodes) > 1 and abs(node.estimate - self._nodes[-2].estimate) < BELOW
        longest = 2 * _LONGEST_STEP if is_level else _LONGEST_STEP
        return float(min(step, longest * self._box.units(node.x)[self._k]))

    def _shorter_step(self, step: float, above: Node | None) -> float:
        if above is None:
            return step / 4
        derivative = self._direction * above.derivative
        back = _parabola_step(
            derivative, -above.second_derivative, above.estimate - self._threshold
        )
        return step - back if back < 0.75 * step else step / 2

    def _restart_points(self, node: Node) -> Iterator[FloatArray]:
        """Points spread along the loose directions, and then the optimum's other parameters.

        The more such directions there are, the more of the search is left to the landmarks.
        """
        box, units, wanted = self._box, self._box.units(node.x), self._settings.restarts
        others = np.arange(len(units)) != self._k
        if not (wanted and others.any()):
            return
        values, vectors = np.linalg.eigh((node.hessian * units * units[:, None])[others][:, others])
        spreads = 1 / np.sqrt(np.abs(values) / 4 + 1 / _SCATTER**2)
        n_loose = int((np.abs(values) * LOOSE**2 < 1).sum())
        n_restarts = min(max(2 * wanted - n_loose, math.ceil(wanted / 3)), wanted)
        if abs(node.derivative) * units[self._k] < _SHALLOW * self._settings.rise:
            n_restarts *= _MORE_RESTARTS
        for attempt in range(n_restarts):
            x = node.x.copy()
            if attempt == 2:
                x[others] = self._optimal_x[others]
            else:
                x[others] += units[others] * (
                    vectors @ (spreads * self._random.normal(size=len(values)))
                )
            yield box.clip(2 * box.clip(x) - x)

    def _lower_by_restarts(self, node: Node) -> bool:
        if self._confirmed is None or self._direction * (node.x[self._k] - self._confirmed) < 0:
            return False
        surface, margin = self._surface, self._optimum.margin
        for x in self._restart_points(node):
            if lower := surface.restart(x, node, margin):
                self._enter(lower)
                return True
        return False


def crossing(last: Node, threshold: float, k: int, origin: float, box: Box) -> float:
    """Where the profile meets the threshold: one more Newton step makes up for the node's miss."""
    position, miss = float(last.x[k]), threshold - last.estimate
    if abs(miss) < 0.01 * abs(last.derivative * (position - origin)):
        position += miss / last.derivative
    return float(np.clip(position, box.lower[k], box.upper[k]))


def _parabola_step(derivative: float, second_derivative: float, rise: float) -> float:
    """The least h > 0 at which a parabola with these derivatives has risen by `rise`, or inf."""
    discriminant = derivative * derivative + 2 * second_derivative * rise
    divisor = derivative + math.sqrt(discriminant) if discriminant >= 0 else 0
    return 2 * rise / divisor if divisor > 0 else math.inf
