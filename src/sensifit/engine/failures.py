"""Puts a failed evaluation into words: which condition, at what time, and why."""

from dataclasses import dataclass
from typing import NamedTuple

from sensifit.engine.request import SolverSettings, Status
from sensifit.symbolic.estimation_problem import EstimationProblem


class Report(NamedTuple):
    """What the native engine returns."""

    status: int
    value: float
    period: int
    detail: int
    time: float
    backward: int
    n_steps: int


@dataclass(frozen=True)
class PeriodNote:
    label: str
    #: The time after which it only waits for the model to come to rest; None if it does not.
    equilibrates_after: float | None


_NEVER_SETTLES = (
    "the model does not come to rest. It may grow without bound, oscillate, or be driven by time"
)


def describe_failure(
    report: Report,
    estimation: EstimationProblem,
    periods: list[PeriodNote],
    settings: SolverSettings,
) -> str:
    period = periods[report.period]
    stage = "The backward pass" if report.backward else "The simulation"
    cause = _cause(report, estimation, settings)
    is_settling = period.equilibrates_after is not None and report.time >= period.equilibrates_after
    if (
        is_settling
        and not report.backward
        and report.status in (Status.STEP_COUNT, Status.STEP_SIZE)
    ):
        cause = f"no steady state was reached, since {cause}"
    return f"{stage} of {period.label} failed at time {report.time:.6g}: {cause}."


def _cause(report: Report, estimation: EstimationProblem, settings: SolverSettings) -> str:
    def event() -> str:
        return repr(estimation.model.events[report.detail].name)

    match Status(report.status):
        case Status.INITIAL_VALUE:
            name = estimation.model.states[report.detail - 1].name
            return f"the initial value of {name!r} is not a finite number"
        case Status.RHS:
            return "a rate, or one of its derivatives, is not a finite number"
        case Status.STEP_SIZE:
            return (
                "the step size collapsed. The solution may blow up there, leave the domain of a "
                "formula, or need looser tolerances"
            )
        case Status.STEP_COUNT:
            return (
                f"max_steps={settings.max_steps} steps did not reach the end. The solution may "
                "oscillate or switch very fast; if that is right, raise max_steps"
            )
        case Status.CHATTER:
            return "a piecewise formula switches back and forth without end"
        case Status.CASCADE:
            return f"events trigger each other without end, among them {event()}"
        case Status.ACCUMULATION:
            return f"event {event()} fires ever faster, without end"
        case Status.DELAY:
            return f"the delay of event {event()} is negative or not a number"
        case Status.STEADY_STATE:
            return f"no steady state was reached, since {_NEVER_SETTLES}"
        case Status.LIKELIHOOD:
            observable = estimation.observables[estimation.measurements.observable[report.detail]]
            needs = "finite" if observable.transformation == "lin" else "positive"
            return (
                f"the likelihood of measurement {report.detail + 1} is not finite. Observable "
                f"{observable.id!r} must be {needs} there, and its noise level positive"
            )
        case _:
            return f"CVODES gave up with flag {report.detail}"
