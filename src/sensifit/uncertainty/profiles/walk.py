"""Follows one side of a profile from the optimum to its end.

Steps are sized by the profile's local parabola to raise it by a share of the way to the threshold,
and at last to land on it. An end counts only once it is an optimised point on the threshold that
optimisations from other starts do not lower.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.objective import BaseObjective
from sensifit.uncertainty.profiles.methods import METHODS, ProfileMethod
from sensifit.uncertainty.profiles.node import FARTHEST_DECADES, Node
from sensifit.uncertainty.profiles.side import Optimum, Path, Reason, Settings, Side, Task
from sensifit.uncertainty.profiles.surface import Surface, box_of, polish

_STEPS_TO_THRESHOLD = 8
_MOST_STEPS = 1000
# In units of the parameters: the longest step of the profiled one, and of any other.
_LONGEST_STEP, _LONGEST_MOVE = 0.5, 1.0
_MOST_GROWTH = 3.0
# As a share of the way gone, or at first of the step that was planned.
_SHORTEST_STEP = 1e-6
# A collapsed step is followed by one of this share of the way gone, this often on a side.
_CORNER, _MOST_CORNERS = 1e-2, 5
# A point further above the threshold than this is not worth optimising finely.
_NEAR = 0.02
# Restarts scatter the parameters that the data leave loose by about this many units.
_SCATTER = 1.5
# Past this curvature per squared unit, and this factor on the optimum's, rounding in the Hessian is
# as large as the profile's own curvature. An end that is found there would be noise.
_STEEPEST_VALLEY, _MOST_NARROWING = 1e15, 100
_JUMP = "The objective jumps across the threshold."
_UNBOUNDED = "It has no bound, and was followed this far."
_TOO_NARROW = (
    "The valley of good fits gets narrower there than the arithmetic can resolve, as it does where "
    "the fitted trajectory is unstable."
)


@dataclass(frozen=True)
class Profiler:
    """What all sides share. Workers call it with each task."""

    problem: BaseObjective
    optimum: Optimum
    settings: Settings

    def __call__(self, task: Task) -> Side:
        return Walk(self, task).run()


class Walk:
    def __init__(self, profiler: Profiler, task: Task) -> None:
        self._task, self._k, self._direction = task, task.parameter, task.direction
        self._optimum, self._settings = profiler.optimum, profiler.settings
        self._threshold = self._optimum.value + self._settings.rise
        self._noise = min(self._optimum.noise, self._settings.rise / 100)
        self._box = box = box_of(profiler.problem, self._optimum.x)
        self._surface = Surface(
            profiler.problem, box, self._settings.hessian, self._k, self._direction, self._threshold
        )
        self._method: ProfileMethod = METHODS[self._settings.method](self._surface)
        self._origin = float(self._optimum.x[self._k])
        self._bound = float((box.upper if self._direction > 0 else box.lower)[self._k])
        reach = 10.0**FARTHEST_DECADES if box.is_linear[self._k] else FARTHEST_DECADES
        self._last_stop = self._bound
        if math.isinf(self._bound):
            self._last_stop = self._origin + self._direction * reach * box.least_units[self._k]
        self._nodes: list[Node] = []
        self._corners_left = _MOST_CORNERS
        self._random = np.random.default_rng([self._k, self._direction + 1])

    def run(self) -> Side:
        started = time.perf_counter()
        reason, message = self._walk()
        nodes, n = self._nodes, len(self._optimum.x)
        path = Path(
            np.array([node.x for node in nodes]).reshape(len(nodes), n),
            np.array([node.value for node in nodes]),
            np.array([node.estimate for node in nodes]),
            np.array([node.optimized for node in nodes], bool),
        )
        return Side(
            parameter=self._k,
            direction=self._direction,
            reason=reason,
            end=self._end(reason) if nodes else self._origin,
            message=message,
            curvature=nodes[0].second_derivative if nodes else math.nan,
            path=path,
            n_evaluations=self._surface.n_evaluations,
            n_optimizations=self._surface.n_optimizations,
            seconds=time.perf_counter() - started,
        )

    def _walk(self) -> tuple[Reason, str]:
        surface, beyond = self._surface, self._task.beyond
        first = surface.evaluate(self._optimum.x if beyond is None else beyond)
        if first is None:
            return Reason.FAILURE, surface.failure
        self._accept(surface.optimize(first, finely=True), jumped=True)
        longest = scale = self._planned_step(self._nodes[-1])
        steepest = max(_STEEPEST_VALLEY, _MOST_NARROWING * self._steepness_at_optimum(first))
        is_at_jump = False
        for _ in range(_MOST_STEPS):
            last = self._nodes[-1]
            position = float(last.x[self._k])
            if Optimum(last.x, last.value).is_clearly_below(self._optimum.value):
                return self._supersede(last)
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

            step = self._method.limit(min(self._planned_step(last), longest))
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
        node = first if self._task.beyond is None else self._surface.evaluate(self._optimum.x)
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

        units = self._box.units(node.x)
        velocity = self._direction * node.tangent
        step = min(
            step, _LONGEST_STEP * units[self._k], _LONGEST_MOVE / np.abs(velocity / units).max()
        )
        # The path has a corner where another parameter meets a bound, so a step ends there.
        moving = node.free & (velocity != 0)
        room = np.where(velocity > 0, self._box.upper, self._box.lower) - node.corrected
        return float(np.clip((room[moving] / velocity[moving]).min(initial=step), step / 4, step))

    def _shorter_step(self, step: float, above: Node | None) -> float:
        if above is None:
            return step / 4
        derivative = self._direction * above.derivative
        back = _parabola_step(
            derivative, -above.second_derivative, above.estimate - self._threshold
        )
        return step - back if back < 0.75 * step else step / 2

    def _restart_points(self, node: Node) -> Iterator[FloatArray]:
        """The optimum's own other parameters, then points spread along the loose directions."""
        box, units = self._box, self._box.units(node.x)
        others = np.arange(len(units)) != self._k
        values, vectors = np.linalg.eigh((node.hessian * units * units[:, None])[others][:, others])
        spreads = 1 / np.sqrt(np.abs(values) / 4 + 1 / _SCATTER**2)
        for attempt in range(self._settings.restarts if others.any() else 0):
            x = node.x.copy()
            if attempt == 0:
                x[others] = self._optimum.x[others]
            else:
                x[others] += units[others] * (
                    vectors @ (spreads * self._random.normal(size=len(values)))
                )
            yield box.clip(2 * box.clip(x) - x)

    def _lower_by_restarts(self, node: Node) -> bool:
        for x in self._restart_points(node):
            if lower := self._surface.restart(x, node.value - self._optimum.margin):
                self._nodes.pop()
                self._accept(lower, jumped=True)
                return True
        return False

    def _supersede(self, node: Node) -> tuple[Reason, str]:
        if better := self._surface.evaluate(polish(self._surface.problem, node.x)[0]):
            self._nodes.append(better)
        return Reason.SUPERSEDED, ""

    def _end(self, reason: Reason) -> float:
        """On the threshold, one more Newton step makes up for the last point's miss."""
        last = self._nodes[-1]
        position, miss = float(last.x[self._k]), self._threshold - last.estimate
        if reason is Reason.THRESHOLD and abs(miss) < 0.01 * abs(
            last.derivative * (position - self._origin)
        ):
            position += miss / last.derivative
        return float(np.clip(position, self._box.lower[self._k], self._box.upper[self._k]))


def _parabola_step(derivative: float, second_derivative: float, rise: float) -> float:
    """The least h > 0 at which a parabola with these derivatives has risen by `rise`, or inf."""
    discriminant = derivative * derivative + 2 * second_derivative * rise
    divisor = derivative + math.sqrt(discriminant) if discriminant >= 0 else 0
    return 2 * rise / divisor if divisor > 0 else math.inf
