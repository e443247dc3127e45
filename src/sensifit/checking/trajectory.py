"""One experiment's course through time, integrated by scikit-sundae's CVODE."""

import contextlib
import copy
import io
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from sksundae.cvode import CVODE

from sensifit.arrays import FloatArray
from sensifit.checking.equations import ReferenceEquations
from sensifit.errors import SimulationError
from sensifit.symbolic.graph import Expr
from sensifit.symbolic.model import Event
from sensifit.symbolic.time_inputs import ArgumentKind, time_arguments
from sensifit.symbolic.traversal import evaluate

_MOST_STEPS = 200_000
_MOST_STALLED = 200
_MOST_RESTARTS = 20_000
_MOST_EXECUTIONS = 10_000
#: Times that are closer than this, relatively, are one instant. Roots are located more finely.
_INSTANT = 1e-12
#: A switch that depends on time could flip and flip back within a long step of a steady model.
_LEAST_STEPS_WITH_TIMED_SWITCHES = 200
#: The model is steady once it has not moved for two decades of time that end among these.
_STEADY_DECADES = range(4, 16)
_STEADY_SLACK = 100


@dataclass(frozen=True)
class Tolerances:
    rtol: float
    atol: float


@dataclass(eq=False)
class _Pending:
    event: Event
    due: float
    values: dict[Expr, float] | None


class Trajectory:
    def __init__(
        self,
        equations: ReferenceEquations,
        parameters: Mapping[Expr, float],
        tolerances: Tolerances,
    ) -> None:
        self._equations, self._model, self._tolerances = equations, equations.model, tolerances
        arguments = time_arguments(self._model.rhs, self._model.states)
        found = [a for a in arguments if a[1] != ArgumentKind.PHASE]
        self._pulse_arguments = [argument for argument, _ in found]
        self._scales = np.array([kind == ArgumentKind.EXPONENT for _, kind in found], float)
        self.time = 0.0
        #: Of parameters, constants and states.
        self._values = dict(parameters)
        self._regions = [0.0] * len(equations.is_rounding)
        self._held = [event.initially_true for event in self._model.events]
        self._pending: list[_Pending] = []
        self._solver: Any = None
        self._n_restarts = 0

    def fork(self) -> "Trajectory":
        other = copy.copy(self)
        other._values, other._held = dict(self._values), list(self._held)
        other._pending, other._solver = list(self._pending), None
        return other

    def values(self) -> dict[Expr, float]:
        return {**self._values, self._model.graph.time: self.time}

    def begin_period(self, start: float, changes: Mapping[Expr, Expr]) -> None:
        self.time = start
        self._values |= self._evaluate(changes)
        self._bound = self._equations.bind(self._values)
        self._solver = None
        self._resolve({})

    def advance(self, time: float, end: float, *, arrive: bool = True) -> None:
        """Goes to `time`. The period ends at `end`, where the next one takes over the instant."""
        while not self._is_now(time):
            stop = min([end, *(pending.due for pending in self._pending)])
            has_root = self._integrate(min(time, stop), stop)
            if (has_root or self._is_now(stop)) and (arrive or not self._is_now(time)):
                self._cross()
        self.time = time

    def equilibrate(self) -> None:
        start, n_still, tolerances = self.time, 0, self._tolerances
        end = start + 10.0 ** _STEADY_DECADES[-1]
        for decade in range(_STEADY_DECADES.stop):
            before = np.array(self._states())
            self.advance(start + 10.0**decade, end)
            allowed = _STEADY_SLACK * (tolerances.atol + tolerances.rtol * abs(before))
            is_still = not self._pending and (abs(self._states() - before) <= allowed).all()
            n_still = n_still + 1 if is_still else 0
            if n_still >= 2 and decade in _STEADY_DECADES:
                return
        raise SimulationError("the model reaches no steady state")

    def _is_now(self, time: float) -> bool:
        return time - self.time <= _INSTANT * abs(self.time)

    def _states(self) -> list[float]:
        return [self._values[state] for state in self._model.states]

    def _inputs(self) -> list[float]:
        return [self.time, *self._states(), *self._regions]

    def _evaluate(self, formulas: Mapping[Expr, Expr]) -> dict[Expr, float]:
        return dict(zip(formulas, evaluate(list(formulas.values()), self.values()), strict=True))

    def _integrate(self, time: float, stop: float) -> bool:
        """Towards `time`, and never past `stop`. Tells whether a discontinuity came first."""
        if self._solver is None:
            self._n_restarts += 1
            if self._n_restarts > _MOST_RESTARTS:
                raise SimulationError(f"the model switches without end, at t = {self.time:g}")
            self._solver = self._new_solver(stop)
            self._solver.init_step(self.time, np.array(self._states() or [0.0]))
        limit = self._before_pulse(stop)
        with contextlib.redirect_stdout(io.StringIO()):  # it prints what its result says too
            result = self._solver.step(min(time, limit), tstop=limit)
        if not (result.success and np.isfinite(result.y).all()):
            raise SimulationError(f"CVODE failed at t = {result.t:g}: {result.message}")
        self.time = float(result.t)
        self._values.update(zip(self._model.states, result.y.tolist(), strict=False))
        return bool(self._regions) and self._bound.regions(self._inputs()) != self._regions

    def _before_pulse(self, stop: float) -> float:
        """A time up to which the argument of no smooth input in time gets much closer to zero."""

        def distances(time: float) -> FloatArray:
            values = self.values() | {self._model.graph.time: time}
            return np.array(evaluate(self._pulse_arguments, values))

        if not self._pulse_arguments:
            return stop
        now = distances(self.time)
        while stop - self.time > 1e3 * _INSTANT * abs(self.time):
            later = np.array([distances(t) for t in np.linspace(self.time, stop, 4)[1:]])
            with np.errstate(all="ignore"):
                along = np.where(now < 0, -later, later)
                if not ((along < abs(now) / 2 - self._scales) | (along > 3 * abs(now) + 1)).any():
                    break
            stop = (self.time + stop) / 2
        return stop

    def _new_solver(self, stop: float) -> Any:
        bound, regions, n = self._bound, self._regions, len(self._model.states)

        def inputs(time: float, y: FloatArray) -> list[float]:
            return [float(time), *y.tolist()[:n], *regions]

        last_time, n_stalled = self.time, 0

        def rhs(time: float, y: FloatArray, out: FloatArray) -> None:
            nonlocal last_time, n_stalled
            # Near a pole, CVODE goes on with steps too short to change the time.
            n_stalled = 0 if abs(time - last_time) > 0 else n_stalled + 1
            if n_stalled > _MOST_STALLED:
                raise SimulationError(f"CVODE failed at t = {last_time:g}: its steps vanish")
            last_time = last_time if math.isnan(time) else time
            out[:] = bound.rhs(inputs(time, y)) or 0

        def jacobian(time: float, y: FloatArray, f: FloatArray, out: FloatArray) -> None:
            bound.fill_jacobian(inputs(time, y), out)

        def agreement(time: float, y: FloatArray, out: FloatArray) -> None:
            # Never zero, since CVODE would ignore a root function that starts at zero.
            out[0] = 1 if bound.regions(inputs(time, y)) == regions else -1

        options: dict[str, Any] = {"eventsfn": agreement, "num_events": 1} if regions else {}
        if self._equations.switches_with_time:
            options["max_step"] = (stop - self.time) / _LEAST_STEPS_WITH_TIMED_SWITCHES
        return CVODE(
            rhs,
            jacfn=jacobian,
            rtol=self._tolerances.rtol,
            atol=self._tolerances.atol,
            max_num_steps=_MOST_STEPS,
            linsolver="dense" if n < 100 else "lapackdense",
            **options,
        )

    def _cross(self) -> None:
        """An argument that has passed a level is first put on it, so that == and >= can hold."""
        inputs = self._inputs()
        now = zip(self._regions, self._bound.regions(inputs), strict=True)
        arguments = self._bound.arguments(inputs)
        on_level = {
            i: (arguments[i], (old + new) / 2)
            for i, (old, new) in enumerate(now)
            if abs(new - old) == 1 and not old.is_integer()
        }
        self._solver = None
        self._resolve(on_level)
        if on_level:
            self._resolve({})

    def _resolve(self, on_level: Mapping[int, tuple[float, float]]) -> None:
        """Executes events until none is due. A level holds while its argument stays as it was."""
        for _ in range(_MOST_EXECUTIONS):
            self._locate(on_level)
            self._look_at_triggers()
            due = [pending for pending in self._pending if self._is_now(pending.due)]
            if not due:
                return
            self._execute(max(due, key=self._priority))
        raise SimulationError(f"events trigger each other without end, at t = {self.time:g}")

    def _locate(self, on_level: Mapping[int, tuple[float, float]]) -> None:
        # An argument depends on earlier regions only, so each round settles at least one more.
        for _ in self._regions:
            inputs = self._inputs()
            regions, arguments = self._bound.regions(inputs), self._bound.arguments(inputs)
            for i, (argument, level) in on_level.items():
                if arguments[i] == argument:
                    regions[i] = level
            if regions == self._regions:
                return
            self._regions = regions

    def _look_at_triggers(self) -> None:
        triggers = map(bool, self._bound.triggers(self._inputs()))
        for k, (event, holds) in enumerate(zip(self._model.events, triggers, strict=True)):
            if holds and not self._held[k]:
                (delay,) = evaluate([event.delay], self.values()) if event.delay else (0.0,)
                if not delay >= 0:
                    raise SimulationError(f"the delay of the event {event.name!r} is {delay}")
                values = self._evaluate(event.values) if event.values_from_trigger_time else None
                self._pending.append(_Pending(event, self.time + delay, values))
            elif not holds and not event.persistent:
                self._pending = [p for p in self._pending if p.event is not event]
            self._held[k] = holds

    def _priority(self, pending: _Pending) -> float:
        priority = pending.event.priority
        return evaluate([priority], self.values())[0] if priority else -math.inf

    def _execute(self, pending: _Pending) -> None:
        self._pending.remove(pending)
        event = pending.event
        self._values |= self._evaluate(event.values) if pending.values is None else pending.values
        self._values |= self._evaluate(event.assignments)
