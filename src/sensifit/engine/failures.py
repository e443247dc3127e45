"""Puts a failed evaluation into words: which condition, at what time, why, and what would help."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sensifit.engine.request import EngineStatus, SolverSettings
from sensifit.noise import DISTRIBUTIONS
from sensifit.symbolic.estimation_problem import EstimationProblem
from sensifit.symbolic.switches import Switch
from sensifit.symbolic.traversal import symbols_in

# Near the rounding errors, no step can meet the tolerances.
_NEARLY_ROUNDING = 1e-12
_NO_STATE = -1


class Report(NamedTuple):
    """What the native engine returns: see csrc/engine/request.h."""

    status: int
    value: float
    period: int
    detail: int
    time: float
    backward: int
    n_steps: int
    state_value: float
    moving: tuple[int, ...]


@dataclass(frozen=True)
class PeriodNote:
    label: str
    #: The time after which it only waits for a steady state; None if it does not.
    equilibrates_after: float | None


def switched_by(switch: Switch) -> str:
    """The names in a switch's condition."""
    names = [s.name for s in symbols_in([switch.root]) if s.name.isidentifier() and s.varies]
    return ", ".join(map(repr, names[:3]))


def describe_failure(
    report: Report,
    estimation: EstimationProblem,
    periods: Sequence[PeriodNote],
    switched: Sequence[str],
    settings: SolverSettings,
) -> str:
    period = periods[report.period]
    stage = "The backward pass" if report.backward else "The simulation"
    cause = _cause(report, estimation, switched, settings)
    after = period.equilibrates_after
    is_waiting = after is not None and report.time >= after and not report.backward
    if is_waiting and report.status in (EngineStatus.STEP_COUNT, EngineStatus.STEADY_STATE):
        cause = f"no steady state was reached. {_still_moving(report, estimation, settings)}"
    elif is_waiting and report.status in (
        EngineStatus.STEP_SIZE,
        EngineStatus.BLOW_UP,
        EngineStatus.RHS,
    ):
        cause = f"no steady state was reached, since {cause}"
    return f"{stage} of {period.label} failed at time {report.time:.6g}: {cause}."


def _still_moving(report: Report, estimation: EstimationProblem, settings: SolverSettings) -> str:
    states = estimation.model.states
    names = [repr(states[i].name) for i in report.moving if 0 <= i < len(states)]
    listed = ", ".join(names) if len(names) <= 3 else f"{', '.join(names[:3])} and others"
    moving = f"Still moving: {listed}" if names else "Inputs or events are still to come"
    causes = "The model may grow without bound, oscillate, or be driven by time"
    if report.status == EngineStatus.STEP_COUNT:
        causes += f". If it is only slow to settle, raise max_steps from {settings.max_steps}"
    return f"{moving}. {causes}"


def _tolerance_advice(settings: SolverSettings) -> str:
    if settings.rtol < _NEARLY_ROUNDING:
        return f"rtol={settings.rtol:g} is close to the rounding errors, so try a larger one"
    if settings.atol is None:
        return "If the exact solution does not, a smaller rtol will keep closer to it"
    return (
        f"If the exact solution does not, atol={settings.atol:g} may not suit the states' sizes. "
        "Leave it out, and it follows them"
    )


def _cause(
    report: Report, estimation: EstimationProblem, switched: Sequence[str], settings: SolverSettings
) -> str:
    model = estimation.model

    def event() -> str:
        return repr(model.events[report.detail].name)

    def state() -> str:
        return repr(model.states[report.detail].name)

    def measurement() -> str:
        observable = estimation.observables[estimation.measurements.observable[report.detail]]
        return f"measurement {report.detail + 1}, of observable {observable.id!r}"

    match EngineStatus(report.status):
        case EngineStatus.INITIAL_VALUE:
            return f"the initial value of {state()} is not a finite number"
        case EngineStatus.RHS | EngineStatus.STEP_SIZE if report.detail == _NO_STATE:
            return (
                "a derivative of the rates is not finite or grows without bound there. Forward "
                "sensitivities may still work"
            )
        case EngineStatus.RHS:
            return (
                f"the rate of {state()}, or a derivative of it, is not a finite number. The "
                f"solution leaves the domain of a formula there. {_tolerance_advice(settings)}"
            )
        case EngineStatus.BLOW_UP:
            return (
                f"{state()} has reached {report.state_value:.3g}, and seems to blow up. "
                f"{_tolerance_advice(settings)}"
            )
        case EngineStatus.STEP_SIZE:
            return (
                f"the step size collapsed at {state()} = {report.state_value:.3g}. The solution "
                f"seems to run into a pole of a rate. {_tolerance_advice(settings)}"
            )
        case EngineStatus.STEP_COUNT:
            return (
                f"max_steps={settings.max_steps} steps did not reach the end. The solution may "
                "oscillate or switch very fast; if that is right, raise max_steps"
            )
        case EngineStatus.CHATTER:
            on = f" on {switched[report.detail]}" if switched and switched[report.detail] else ""
            return (
                f"a condition or rounding{on} switches back and forth without end. Replace its "
                "jump by a steep ramp"
            )
        case EngineStatus.CASCADE:
            return f"events trigger each other without end, among them {event()}"
        case EngineStatus.ACCUMULATION:
            return f"event {event()} fires ever faster, without end"
        case EngineStatus.DELAY:
            return f"the delay of event {event()} is negative or not a number"
        case EngineStatus.RESOLUTION:
            return (
                f"{measurement()}, depends on how close to zero a state is, and that state is too "
                "small for floating-point numbers. An offset in the observable would cure this"
            )
        case EngineStatus.LIKELIHOOD:
            observable = estimation.observables[estimation.measurements.observable[report.detail]]
            is_count = DISTRIBUTIONS[observable.distribution].is_count
            needs = "positive" if is_count or observable.transformation != "lin" else "finite"
            return (
                f"the likelihood of measurement {report.detail + 1} is not finite. Observable "
                f"{observable.id!r} must be {needs} there, and its noise level positive"
            )
        case _:
            return f"CVODES gave up with flag {report.detail}"
