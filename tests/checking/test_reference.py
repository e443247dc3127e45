from math import inf, log

import pytest

from sensifit import SimulationError
from sensifit.checking.reference import simulate_reference
from sensifit.importer import read_time_course
from support.problems import write_sbml


def course(tmp_path, times, **model):
    estimation = read_time_course(write_sbml(tmp_path, **model), times, ["y"], ())
    return simulate_reference(estimation).values.tolist()


def event(trigger, **more):
    return {"trigger": trigger, "assignments": {"y": more.pop("y", "y + 1")}, **more}


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        ("piecewise(1000, time > 1 && time < 1.001, 0)", 1),
        ("floor(time)", 0 + 1 + 2 + 3 / 2),
        ("piecewise(2, y < 1, 1)", 4),
    ],
)
def test_discontinuous_rates(tmp_path, rate, expected):
    found = course(tmp_path, [3.5], parameters={"y": 0}, rate_rules={"y": rate})
    assert found == pytest.approx([expected], rel=1e-7)


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ([event("time >= 1")], [0, 1, 1]),
        ([event("time > 1")], [0, 0, 1]),
        ([event("time == 0.7")], [0, 1, 1]),
        ([event("true", initial_value=False)], [1, 1, 1]),
        ([event("time >= 0.5", delay=1, y="time")], [0, 0, 0.5]),
        ([event("time >= 0.5", delay=1, y="time", values_from_trigger_time=False)], [0, 0, 1.5]),
        ([event("time > 0.1 && time < 0.2", delay=1, persistent=False)], [0, 0, 0]),
        ([event("time > 1", y="5", priority=1), event("time > 1", y="7", priority=2)], [0, 0, 5]),
    ],
)
def test_events(tmp_path, events, expected):
    assert course(tmp_path, [0, 1, 2], parameters={"y": 0}, events=events) == pytest.approx(
        expected
    )


def test_an_event_on_a_state(tmp_path):
    model = {"parameters": {"x": 1, "y": 0}, "rate_rules": {"x": "-x"}}
    assert course(tmp_path, [2], **model, events=[event("x < 0.5", y="time")]) == pytest.approx(
        [log(2)]
    )


def test_the_steady_state_is_the_state_that_the_dynamics_reach(tmp_path):
    found = course(tmp_path, [inf], parameters={"y": 1e-3}, rate_rules={"y": "1e-4 * y * (2 - y)"})
    assert found == pytest.approx([2])


@pytest.mark.parametrize(
    ("rate", "message"), [("1", "reaches no steady state"), ("y^2", "failed at t = 1")]
)
def test_failures_are_named(tmp_path, rate, message):
    with pytest.raises(SimulationError, match=message):
        course(tmp_path, [inf], parameters={"y": 1}, rate_rules={"y": rate})
