"""A simulation that cannot go on ends with its condition, its time and its cause."""

import math
import re
import signal
from dataclasses import replace

import numpy as np
import pytest

import sensifit
from sensifit import SimulationError
from sensifit.engine.request import SensitivityMethod
from support.problems import write_problem


def problem_with(directory, rates, *, time=2, initial=1, observable="x", options=None, **model):
    path = write_problem(
        directory,
        species={name: initial if name == "x" else 0 for name in rates},
        parameters={"k": 1},
        rate_rules=rates,
        observables={"y": observable},
        measurements=[("y", time, 1)],
        conditions={"dosed": {}},
        estimate={"k": 1},
        **model,
    )
    return sensifit.load(path, **(options or {}))


def failure_of(problem):
    x = problem.nominal
    assert problem.value(x) == math.inf
    found = problem.evaluate(x, hessian="gauss_newton")
    assert found.value == math.inf
    assert np.isnan(found.gradient).all() and np.isnan(found.hessian).all()
    with pytest.raises(SimulationError, match="condition 'dosed'"):
        problem.gradient(x, "adjoint")
    return found.failure


def failure_time(message):
    return float(re.search(r"at time (\S+):", message)[1])


def test_a_blow_up_is_reported_at_its_time_and_other_parameters_still_work(tmp_path):
    problem = problem_with(tmp_path, {"x": "k * x^2"})
    message = failure_of(problem)
    assert "blow up" in message
    assert failure_time(message) == pytest.approx(1, rel=1e-4)
    assert problem.simulate([0.25])["simulation"].item() == pytest.approx(2, rel=1e-6)


def test_a_state_far_outside_a_formulas_domain_is_no_solution(tmp_path):
    message = failure_of(problem_with(tmp_path, {"x": "-k", "z": "sqrt(x)"}))
    assert failure_time(message) == pytest.approx(1, rel=1e-4)


def test_a_tank_that_runs_empty_stays_empty(tmp_path):
    problem = problem_with(tmp_path, {"x": "-k * sqrt(x)"}, time=3)
    assert problem.simulate([1])["simulation"].item() == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    "rates",
    [
        {"x": "k"},
        {"x": "k * x"},
        {"x": "z", "z": "-k * x"},
        {"x": "sin(k * time)"},
        {"x": "1e-13 * k"},
    ],
    ids=["growth", "explosion", "oscillation", "forcing", "creep"],
)
def test_a_system_that_never_settles_says_so(tmp_path, rates):
    message = failure_of(problem_with(tmp_path, rates, time=math.inf))
    assert "no steady state" in message
    assert "'x'" in message


def test_only_the_states_that_still_move_are_named(tmp_path):
    rates = {"x": "1 - k * x", "z": "x"}
    problem = problem_with(tmp_path, rates, time=math.inf, observable="x + z")
    assert "Still moving: 'z'. " in failure_of(problem)


def test_a_limit_cycle_is_no_steady_state_although_the_amplitude_shrinks_about_a_stable_root(
    tmp_path,
):
    # The radius r follows r' = -r (r^2 - 1/4) (r^2 - 1) / 100, from 3 down to 1.
    damping = "(x^2 + z^2 - 0.25) * (x^2 + z^2 - 1) / 100"
    rates = {"x": f"k * z - {damping} * x", "z": f"-k * x - {damping} * z"}
    assert "no steady state" in failure_of(problem_with(tmp_path, rates, time=math.inf, initial=3))


@pytest.mark.parametrize(
    ("options", "advice"),
    [({}, "a smaller rtol"), ({"atol": 1e-3}, "Leave it out"), ({"rtol": 1e-13}, "a larger one")],
)
def test_the_advice_suits_the_tolerances(tmp_path, options, advice):
    assert advice in failure_of(problem_with(tmp_path, {"x": "k * x^2"}, options=options))


def test_a_state_too_small_for_the_arithmetic_has_no_logarithm(tmp_path):
    observable = {"observableFormula": "x", "observableTransformation": "log"}
    problem = problem_with(tmp_path, {"x": "-k * x"}, time=1000, observable=observable)
    assert problem.value([1]) == math.inf
    assert problem.value([0.5]) == pytest.approx(500**2 / 2 + math.log(2 * math.pi) / 2, rel=1e-5)


def test_an_endless_cascade_names_an_event(tmp_path):
    events = [
        {"id": "down", "trigger": "x > 1.5", "assignments": {"x": "0"}},
        {"id": "up", "trigger": "x < 0.5", "assignments": {"x": "2"}},
    ]
    message = failure_of(problem_with(tmp_path, {"x": "k"}, events=events))
    assert re.search("without end, among them '(down|up)'", message)
    assert failure_time(message) == pytest.approx(0.5)


def test_a_bouncing_ball_does_not_fall_through_the_floor(tmp_path):
    # Dropped from 1 with gravity 1 and keeping half its speed, it stops at 3 sqrt(2).
    bounce = [{"id": "bounce", "trigger": "x < 0", "assignments": {"z": "-z / 2"}}]
    message = failure_of(problem_with(tmp_path, {"x": "z", "z": "-k"}, time=5, events=bounce))
    assert "'bounce' fires ever faster" in message
    assert failure_time(message) == pytest.approx(3 * math.sqrt(2), rel=1e-3)


def test_a_rounding_that_pushes_back_from_both_sides_is_named(tmp_path):
    message = failure_of(problem_with(tmp_path, {"x": "k * (2.5 - floor(x))"}, time=9))
    assert "on 'x' switches back and forth" in message


def test_a_negative_delay_is_reported(tmp_path):
    events = [{"id": "late", "trigger": "time > 1", "assignments": {"x": "0"}, "delay": "-k"}]
    assert "delay of event 'late'" in failure_of(problem_with(tmp_path, {"x": "k"}, events=events))


def test_an_initial_value_that_is_no_number_is_named(tmp_path):
    problem = problem_with(tmp_path, {"x": "k"}, initial_assignments={"x": "sqrt(-k)"})
    assert "initial value of 'x'" in failure_of(problem)


def test_the_limit_on_steps_is_named(tmp_path):
    problem = problem_with(tmp_path, {"x": "z", "z": "-k * x"}, options={"max_steps": 10})
    assert "max_steps=10" in failure_of(problem)


def test_a_negative_log_observable_has_no_likelihood_but_is_simulated(tmp_path):
    observable = {"observableFormula": "x", "observableTransformation": "log"}
    problem = problem_with(tmp_path, {"x": "-k"}, observable=observable)
    assert "Observable 'y' must be positive" in failure_of(problem)
    assert problem.simulate([1])["simulation"].item() == pytest.approx(-1)
    with pytest.raises(SimulationError, match="must be positive"):
        problem.chi2([1])


def test_a_failed_backward_pass_gives_no_matrix(tmp_path):
    method = "second_order_adjoint"
    # The state rests at 0, while its adjoint grows as exp(1000 t) and overflows.
    problem = problem_with(tmp_path, {"x": "1000 * k * x", "z": "k"}, initial=0)
    assert math.isfinite(problem.value([1]))
    with pytest.raises(SimulationError, match="The backward pass of condition 'dosed' failed"):
        problem.hessian([1], method)
    assert np.isnan(problem.evaluate([1], hessian=method).hessian).all()
    # The discrete adjoint does not follow a mode that nothing excites.
    assert problem.hessian([1], "forward_adjoint").item() == 0


def test_a_signal_stops_an_evaluation_that_would_not_end(tmp_path):
    problem = problem_with(
        tmp_path, {"x": "z", "z": "-k * x"}, time=1e12, options={"max_steps": 10**15}
    )
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        signal.setitimer(signal.ITIMER_REAL, 0.05)
        with pytest.raises(KeyboardInterrupt):
            problem.value([1])
    finally:
        signal.signal(signal.SIGALRM, previous)
    assert problem.simulate([0])["simulation"].item() == 1


@pytest.mark.parametrize("method", ["multistart", "auto", "scatter_search"])
def test_a_time_limit_ends_an_evaluation_that_would_not_end(tmp_path, method):
    problem = problem_with(
        tmp_path, {"x": "z", "z": "-(1 + k^2) * x"}, time=1e12, options={"max_steps": 10**15}
    )
    result = sensifit.fit(problem, method=method, max_seconds=0.2, workers=1, seed=0)
    assert not np.isfinite(result.starts["value"]).any()
    assert set(result.starts["status"]) <= {"stopped"}


def test_a_start_that_runs_out_of_time_in_its_first_evaluation_says_so(tmp_path):
    problem = problem_with(
        tmp_path, {"x": "z", "z": "-k * x"}, time=1e12, options={"max_steps": 10**15}
    )
    result = sensifit.fit(problem, starts=[[1.0]], max_seconds_per_start=0.05, workers=1)
    assert result.starts["status"].item() == "max_seconds"
    assert "time was up" in result.starts["message"].item()


@pytest.mark.parametrize(
    "method",
    [
        SensitivityMethod.ADJOINT,
        SensitivityMethod.FORWARD_ADJOINT,
        SensitivityMethod.SECOND_ORDER_ADJOINT,
    ],
)
def test_checkpoints_give_the_derivatives_of_the_stored_path(tmp_path, method):
    # x = cos(sqrt(k) t), observed as 1 at t = 30.
    objective = problem_with(
        tmp_path, {"x": "z", "z": "-k * x"}, time=30, options={"rtol": 1e-10}
    ).simulator
    one = np.ones(1)
    stored, checkpointed = (
        objective.compiled.run(
            method, one, one, replace(objective.settings, trajectory_bytes=limit)
        )
        for limit in (1 << 30, 1 << 12)
    )
    assert checkpointed.n_steps > 1.3 * stored.n_steps
    miss, entry, curvature = (
        math.cos(30) - 1,
        -15 * math.sin(30),
        7.5 * math.sin(30) - 225 * math.cos(30),
    )
    assert checkpointed.gradient == pytest.approx([miss * entry], rel=1e-6)
    if method.is_second_order:
        assert checkpointed.hessian.item() == pytest.approx(entry**2 + miss * curvature, rel=1e-6)


def test_resets_that_come_ever_faster_and_then_stop_are_followed_through(tmp_path):
    # z rises from 0 to the falling x, and is reset. From t = 1 on x is negative, and z stays above.
    reset = [{"trigger": "z > x", "assignments": {"z": "0"}}]
    problem = problem_with(tmp_path, {"x": "-k", "z": "k"}, time=3, observable="z", events=reset)
    assert problem.simulate([1])["simulation"].item() == pytest.approx(2)
