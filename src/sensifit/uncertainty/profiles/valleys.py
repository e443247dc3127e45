"""One side of a profile, as the lowest curve over all valleys that are known.

A walk follows one valley of the objective. Another one shows itself by an optimum of the fit, by a
point of another profile that lies below this one, or by a walk's dropping into it. It is then
walked in both directions, as far as it may lower the curve.
"""

import math
import time
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.objective import BaseObjective
from sensifit.uncertainty.profiles.axes import Axis, DerivedAxis
from sensifit.uncertainty.profiles.node import Node
from sensifit.uncertainty.profiles.path import Path
from sensifit.uncertainty.profiles.side import BELOW, Ending, Optimum, Reason, Settings, Side, Task
from sensifit.uncertainty.profiles.surface import Surface, polish
from sensifit.uncertainty.profiles.walk import Walk, crossing

_MOST_VALLEYS = 20
# A valley from another optimum is given up once it lies this share of the rise above the curve.
_HOPELESS = 0.5
# An end has moved if it has by this share of its distance from the optimum.
_MOVED = 1e-3


@dataclass(frozen=True)
class Profiler:
    """What all sides share. Workers call it with each task."""

    problem: BaseObjective
    optimum: Optimum
    settings: Settings
    axes: dict[str, Axis]
    other_optima: list[FloatArray] = field(default_factory=list)
    #: The problem with looser tolerances, if it is still accurate enough at the optimum.
    quick: BaseObjective | None = None

    def __call__(self, task: Task) -> Side:
        if self.quick is None:
            return _Valleys(self, task, self.problem).run()
        valleys = _Valleys(self, task, self.quick)
        side = valleys.run()
        if valleys.is_reliable:
            return side
        spent = {name: getattr(side, name) for name in ("n_evaluations", "seconds")}
        again = _Valleys(self, task, self.problem).run()
        return replace(again, **{name: getattr(again, name) + one for name, one in spent.items()})


class _Start(NamedTuple):
    x: FloatArray
    #: How far above the known curve its walks go on. Below 0 they must stay beneath it.
    tolerance: float
    #: Whether it is known to lie on the curve, so that it need not lie below.
    is_on_curve: bool = False


class _Valleys:
    def __init__(self, profiler: Profiler, task: Task, objective: BaseObjective) -> None:
        self._profiler, self._task, self._direction = profiler, task, task.direction
        self._optimum, self._settings = profiler.optimum, profiler.settings
        if task.is_scout:
            self._settings = replace(self._settings, restarts=0)
        self._axis = axis = profiler.axes[task.name]
        self._space = axis.space(objective, self._optimum)
        self._accurate = axis.space(profiler.problem, self._optimum).objective
        self._origin = axis.lifted(self._optimum.x)
        self._centre = float(self._origin[self._space.k])
        self._surfaces = {
            way: Surface(*self._space, self._settings.hessian, way, self._optimum.value)
            for way in (-1, 1)
        }
        earlier = task.earlier
        self._path = earlier.path if earlier else Path.empty(len(self._optimum.x))
        self._ending = earlier and Ending(earlier.reason, earlier.end, earlier.message)
        #: The point at the end, once it has been evaluated.
        self._last: Node | None = None
        self._curvature = earlier.curvature if earlier else math.nan
        #: Whether looser tolerances, if it has them, have done no harm.
        self.is_reliable = True

    def run(self) -> Side:
        started, task, margin = time.perf_counter(), self._task, self._optimum.margin
        starts = [_Start(x, -margin) for x in task.seeds]
        if task.earlier is None:
            tolerance = _HOPELESS * self._settings.rise
            others = (_Start(x, tolerance) for x in self._profiler.other_optima)
            starts = [_Start(self._optimum.x, math.inf), *others]
        self._explore_all(starts)
        for x in task.landmarks:
            self._explore_all(self._approach(x))
        assert self._ending is not None
        before = task.earlier.end if task.earlier else self._centre
        has_moved = abs(self._ending.end - before) > _MOVED * abs(before - self._centre)
        if has_moved and task.earlier:
            self._explore_all(self._reverse())
        is_open_to_doubt = self._ending.reason is Reason.THRESHOLD and self._settings.restarts > 0
        surfaces = self._surfaces.values()
        return Side(
            name=task.name,
            direction=self._direction,
            reason=self._ending.reason,
            end=self._ending.end,
            message=self._ending.message,
            curvature=self._curvature,
            path=self._path,
            n_evaluations=sum(surface.n_evaluations for surface in surfaces),
            n_optimizations=sum(surface.n_optimizations for surface in surfaces),
            seconds=time.perf_counter() - started,
            is_provisional=has_moved and is_open_to_doubt,
        )

    def _explore_all(self, starts: list[_Start]) -> None:
        for _ in range(_MOST_VALLEYS):
            if not starts or (self._ending and self._ending.reason is Reason.SUPERSEDED):
                break
            starts += self._explore(starts.pop(0))

    def _approach(self, landmark: FloatArray) -> list[_Start]:
        """A start in the landmark's valley, if that is below the threshold at the side's end."""
        end, x = self._end_node(), self._axis.lifted(landmark)
        if not end or not np.isfinite(x).all():
            return []
        return self._starts(self._surfaces[self._direction].approach(x, end, self._optimum.margin))

    def _reverse(self) -> list[_Start]:
        """The same for the valleys that are one parameter closer to the optimum than the end is."""
        surface, restarts = self._surfaces[self._direction], self._settings.restarts
        if not (restarts and (end := self._end_node())):
            return []
        starts = islice(surface.reversals(end, self._origin), restarts + 1)
        found = (surface.restart(x, end, self._optimum.margin) for x in starts)
        return self._starts(next(filter(None, found), None))

    def _starts(self, node: Node | None) -> list[_Start]:
        return [_Start(node.x[: len(self._optimum.x)], -self._optimum.margin, True)] if node else []

    def _end_node(self) -> Node | None:
        """None unless the side ends on the threshold."""
        if not self._ending or self._ending.reason is not Reason.THRESHOLD:
            return None
        if self._last is None:
            surface = self._surfaces[self._direction]
            end = surface.rough_node(self._axis.lifted(self._path.x[-1]))
            is_tied = isinstance(self._axis, DerivedAxis)  # the penalty gives way a little
            self._last = surface.optimize(end) if end and is_tied else end
        return self._last

    def _explore(self, start: _Start) -> list[_Start]:
        """Walks outwards, and back from wherever a valley was entered. Gives further starts."""
        x, direction = self._axis.lifted(start.x), self._direction
        if not np.isfinite(x).all() or self._is_known(start, x):
            return []
        walk = self._walk(direction, start.tolerance)
        ending = walk.run(x)
        if ending and ending.reason is Reason.SUPERSEDED:
            self._supersede(walk.valleys[-1][-1].x[: len(start.x)])
            return []
        if self._ending is None and walk.valleys:
            self._curvature = walk.valleys[0][0].second_derivative
        is_further = ending and (
            not self._ending or direction * (ending.end - self._ending.end) > 0
        )
        further = []
        for nodes in walk.valleys:
            parts = [nodes]
            if direction * (nodes[0].x[self._space.k] - self._centre) > 0:
                back = self._walk(-direction, start.tolerance if nodes is walk.valleys[0] else None)
                if (turned := back.run(nodes[0])) and turned.reason is Reason.SUPERSEDED:
                    self._supersede(back.valleys[-1][-1].x[: len(start.x)])
                    return []
                parts = [back.valleys[0][:0:-1] + nodes, *back.valleys[1:]]
                margin = self._optimum.margin
                further += [
                    _Start(one[0].x[: len(start.x)], -margin, True) for one in back.valleys[1:]
                ]
            for part in parts:
                self._add(self._axis.path(part))
        if ending and is_further:
            self._end(ending, walk.valleys[-1][-1] if walk.valleys else None)
        return further

    def _is_known(self, start: _Start, x: FloatArray) -> bool:
        """Whether the curve has come down to this start since it was chosen."""
        if start.tolerance > 0 or start.is_on_curve:
            return False
        known = self._path.at(x[[self._space.k]])[0]
        return bool(known < math.inf and self._space.objective.value(x) > known - BELOW)

    def _walk(self, direction: int, tolerance: float | None) -> Walk:
        """One that ends where it can no longer lower the curve."""
        allowed = -self._optimum.margin if tolerance is None else tolerance
        path, is_outward = self._path, direction == self._direction
        reaches_bound = bool(self._ending and self._ending.reason is Reason.BOUND)
        n_alike = 0

        def is_idle(node: Node) -> bool:
            nonlocal n_alike
            position = node.x[self._space.k]
            ahead = path.profile[direction * (path.position - position) > 0]
            if allowed > 0 and (reaches_bound or not is_outward) and len(ahead):
                highest = (
                    ahead.max() if is_outward else max(ahead.max(), path.at(position[None])[0])
                )
                if node.estimate > highest - self._optimum.margin:
                    return True
            above = node.estimate - path.at(position[None])[0]
            # A valley that rises just as the known one does is its mirror image, or itself.
            has_risen = node.estimate > self._optimum.value + self._settings.rise / 10
            n_alike = n_alike + 1 if has_risen and abs(above) < self._optimum.margin else 0
            return bool(above > allowed or n_alike > 2)

        return Walk(
            self._surfaces[direction],
            self._optimum,
            self._origin,
            self._settings,
            is_idle if len(path) else lambda _: False,
            confirmed=(self._ending.end if self._ending else self._centre) if is_outward else None,
        )

    def _add(self, path: Path) -> None:
        own = (
            path[self._direction * (path.position - self._centre) > 0] if len(self._path) else path
        )
        self._path = self._path.lowest(own, self._direction, self._optimum.margin)

    def _end(self, ending: Ending, last: Node | None) -> None:
        profiler, axis = self._profiler, self._axis
        if last and isinstance(axis, DerivedAxis):
            shared = (profiler.problem, self._optimum, self._settings.rise)
            ending, point = axis.exact_end(*shared, last.x[:-1], self._direction)
            if ending.reason is Reason.SUPERSEDED:
                return self._supersede(point.x[0])
            before = self._direction * (self._path.position - ending.end) < 0
            before &= np.diff(self._direction * self._path.position, prepend=-math.inf) > 0
            is_new = len(point) and self._direction * (ending.end - self._centre) > 0
            before[:1] = True
            self._path = self._path[before] + point[: int(is_new)]
        elif last and profiler.quick:
            error = self._accurate.value(last.x) - last.value
            self.is_reliable &= abs(error) < 2 * self._optimum.noise
            if self.is_reliable and ending.reason is Reason.THRESHOLD and not ending.message:
                threshold, (_, box, k) = self._optimum.value + self._settings.rise, self._space
                ending = ending._replace(
                    end=crossing(last, threshold - error, k, self._centre, box)
                )
        self.is_reliable &= ending.reason is not Reason.FAILURE
        self._ending, self._last = ending, last
        return None

    def _supersede(self, x: FloatArray) -> None:
        x, value = polish(self._profiler.problem, x)
        self.is_reliable &= value < self._optimum.value - self._optimum.noise
        values, position = np.array([value]), self._axis.positions(x[None])
        self._path += Path(x[None], values, values, np.ones(1, bool), position)
        self._ending = Ending(Reason.SUPERSEDED, float(position[0]), "")
