import math

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import sensifit
from sensifit import InputError
from sensifit.examples import write_example
from sensifit.fitting.multiple_shooting.condensing import Linearisation
from sensifit.fitting.multiple_shooting.solver import MultipleShooting
from sensifit.fitting.multiple_shooting.trajectory import Iterate
from support.closed_forms import CASES
from support.fits import LINE_OPTIMUM, LINE_VALUE, line
from support.problems import write_problem
from support.uncertain import POLYNOMIAL_COVARIANCE, POLYNOMIAL_OPTIMUM, bounded, polynomial


def shoot(problem, **options):
    return sensifit.fit(problem, **{"method": "multiple_shooting", "workers": 1} | options)


def oscillator(directory):
    """x = cos(w t) over 16 periods, with w = 5. Its velocity is not observed."""
    return write_problem(
        directory,
        species={"x": 1, "v": 0},
        parameters={"w": 1},
        rate_rules={"x": "v", "v": "-w^2 * x"},
        observables={"y": ("x", 0.1)},
        measurements=[("y", t, math.cos(5 * t)) for t in np.linspace(0, 20, 161)],
        estimate={"w": bounded(3, 0.5, 10)},
    )


def test_it_finds_a_frequency_that_single_shooting_misses(tmp_path):
    problem = sensifit.load(oscillator(tmp_path))
    starts = [[2.6], [3.3], [7.1]]
    assert (abs(sensifit.fit(problem, starts=starts, workers=1).starts["w"] - 5) > 0.2).all()
    result = shoot(problem, starts=starts, n_intervals=40)
    assert result.starts["w"].tolist() == pytest.approx([5] * 3, rel=1e-6)
    assert result.value == problem.value(result.x)


def test_it_finds_the_frequency_of_states_that_are_tiny_beside_another(tmp_path):
    path = write_problem(
        tmp_path,
        species={"x": 1e-15, "v": 0, "c": 1},
        parameters={"w": 1},
        rate_rules={"x": "v", "v": "-w^2 * x", "c": "-0.01 * c"},
        observables={"y": ("x", 1e-16), "z": "c"},
        measurements=[("y", t, 1e-15 * math.cos(5 * t)) for t in np.linspace(0, 20, 161)]
        + [("z", 20, math.exp(-0.2))],
        estimate={"w": bounded(3, 0.5, 10)},
    )
    found = MultipleShooting(n_intervals=40).minimize(sensifit.load(path, atol=1e-27), [3.3])
    assert found.x == pytest.approx([5], rel=1e-6)


def test_it_fits_the_calcium_oscillations_from_far_away(tmp_path):
    problem = sensifit.load(write_example("calcium", tmp_path))
    result = shoot(problem, n_starts=1, seed=0)
    errors = sensifit.identifiability(result).standard_errors
    assert (abs(result.x - problem.nominal) < 3 * errors).all()


def test_it_starts_where_the_whole_trajectory_blows_up(tmp_path):
    path = write_problem(
        tmp_path,
        species={"x": 1},
        parameters={"p": 1},
        rate_rules={"x": "p * x^2"},
        observables={"y": ("x", 0.1)},
        measurements=[("y", t, 1 / (1 - t / 20)) for t in np.linspace(0, 10, 41)],
        estimate={"p": bounded(0.3, 0, 1)},
    )
    problem = sensifit.load(path)
    assert problem.value(problem.nominal) == math.inf
    assert shoot(problem, starts=[problem.nominal], n_intervals=20).x == pytest.approx([0.05])


def test_the_broken_iteration_itself_estimates_a_sigma(tmp_path):
    problem = sensifit.load(line(tmp_path))
    iteration, status = (
        MultipleShooting(n_intervals=3).prepared(problem).iterate(np.array([-3, 4, 1.5]))
    )
    assert status.converged
    assert problem.to_linear(iteration.shot.iterate.x) == pytest.approx(
        [*LINE_OPTIMUM.values()], rel=1e-3
    )
    assert shoot(problem, n_starts=2, seed=0).value == pytest.approx(LINE_VALUE)


@pytest.mark.parametrize(
    "name",
    [
        "pre-equilibration with a conserved sum",
        "an event that a state triggers",
        "events on measurement times",
        "an event at the start",
        "an estimated switch time",
        "several periods",
        "a steady state that depends on the path",
        "a log observable with a scale, an offset and a sigma from the measurement table",
        "a log10 observable with Laplace noise",
    ],
)
def test_closed_gaps_give_the_closed_forms_gradient(tmp_path, name):
    """The condensed residuals and Jacobian at nodes on the trajectory are those of the whole."""
    problem = sensifit.load(CASES[name].write(tmp_path), rtol=1e-10)
    shooter = MultipleShooting(nodes=[0.5, 0.7, 1]).prepared(problem)
    broken = shooter.trajectory.broken
    nodes = np.ones((len(broken.node_times), len(broken.variables)))
    for _ in nodes:
        nodes = shooter.trajectory.shoot(Iterate(problem.nominal, nodes)).arrivals
    shot = shooter.trajectory.shoot(Iterate(problem.nominal, nodes), with_jacobians=True)
    assert len(nodes) >= 2 and np.abs(shot.gaps).max() < 1e-8
    gradient = Linearisation(
        shooter.trajectory, shot, shooter.constraints, np.ones_like(problem.nominal)
    ).gradient()
    expected = CASES[name].expected()[1]
    np.testing.assert_allclose(gradient, expected, atol=1e-6 * np.linalg.norm(expected))


@pytest.mark.parametrize(
    ("texts", "functions"),
    [
        (["a + b == 1"], [("eq", lambda a, b, c: a + b - 1)]),
        (["a * c >= 2", "b <= 7"], [("ineq", lambda a, b, c: a * c - 2)]),
        (
            ["a == 2 * b", "c^2 <= 0.8"],
            [("eq", lambda a, b, c: a - 2 * b), ("ineq", lambda a, b, c: 0.8 - c * c)],
        ),
    ],
)
def test_constraints_give_scipys_constrained_optimum(tmp_path, texts, functions):
    information = np.linalg.inv(POLYNOMIAL_COVARIANCE)
    expected = minimize(
        lambda x: (x - POLYNOMIAL_OPTIMUM) @ information @ (x - POLYNOMIAL_OPTIMUM) / 1e3,
        np.ones(3),
        constraints=[{"type": kind, "fun": lambda x, f=f: f(*x)} for kind, f in functions],
        tol=1e-14,
    ).x
    assert shoot(polynomial(tmp_path), starts=[[3, 3, 3]], constraints=texts).x == pytest.approx(
        expected, abs=1e-4
    )


def test_the_covariance_and_the_profiles_keep_to_the_constraints(tmp_path):
    shoot(
        polynomial(tmp_path),
        starts=[[1, 1, 1]],
        constraints=["a + b == 1", "c <= 50"],
        output=tmp_path / "fit.h5",
    )
    along = POLYNOMIAL_COVARIANCE @ [1, 1, 0]
    expected = POLYNOMIAL_COVARIANCE - np.outer(along, along) / (along @ [1, 1, 0])
    np.testing.assert_allclose(
        sensifit.identifiability(tmp_path / "fit.h5").covariance, expected, rtol=1e-5
    )
    # The model is linear, so its profiles are the parabolas of that covariance.
    centre = POLYNOMIAL_OPTIMUM - along * (sum(POLYNOMIAL_OPTIMUM[:2]) - 1) / (along @ [1, 1, 0])
    errors = np.sqrt(expected.diagonal())
    profiles = sensifit.profile(tmp_path / "fit.h5", workers=1)
    assert not profiles.found_better_optimum
    for side, quantile in (("lower", -1.959964), ("upper", 1.959964)):
        np.testing.assert_allclose(
            (profiles.intervals[side] - centre) / errors, quantile, atol=5e-3
        )


@pytest.mark.parametrize("method", ["hybrid", "optimization"])
@pytest.mark.parametrize("share", [-1.5, 0.5], ids=["active", "met on the way"])
def test_profiles_follow_a_curved_inequality(tmp_path, share, method):
    information, optimum = np.linalg.inv(POLYNOMIAL_COVARIANCE), np.array(POLYNOMIAL_OPTIMUM)
    errors = np.sqrt(POLYNOMIAL_COVARIANCE.diagonal())
    normal = np.array([2 * optimum[0], 0, 2 * optimum[2]])
    limit = optimum[0] ** 2 + optimum[2] ** 2
    limit += share * np.sqrt(normal @ POLYNOMIAL_COVARIANCE @ normal)
    inside = {"type": "ineq", "fun": lambda x: limit - x[0] ** 2 - x[2] ** 2}

    def misfit(x):
        return (x - optimum) @ information @ (x - optimum) / 2

    best = minimize(misfit, optimum, constraints=[inside], tol=1e-12)
    below = {"type": "ineq", "fun": lambda x: best.fun + 1.920729 - misfit(x)}
    result = shoot(polynomial(tmp_path), starts=[optimum], constraints=[f"a^2 + c^2 <= {limit}"])

    intervals = sensifit.profile(result, method=method, workers=1).intervals

    for k in range(3):
        for side, sign in (("lower", 1), ("upper", -1)):
            end = minimize(
                lambda x, k=k, sign=sign: sign * x[k],
                best.x,
                constraints=[inside, below],
                tol=1e-12,
            ).x[k]
            assert intervals[side].iloc[k] == pytest.approx(end, abs=5e-3 * errors[k])


def test_a_bound_and_an_unidentifiable_direction_do_not_stop_it(tmp_path):
    problem = sensifit.load(line(tmp_path, slope_bounds=(-5, 1), unused="idle"))
    iteration, status = MultipleShooting().prepared(problem).iterate(np.array([0, 0, 0, 7.0]))
    assert status.converged
    assert iteration.shot.iterate.x[[0, 1, 3]] == pytest.approx([3, 1, 7], rel=1e-4)


def test_a_run_that_does_not_close_its_gaps_says_so(tmp_path):
    problem = sensifit.load(oscillator(tmp_path))
    result = shoot(problem, starts=[[1]], max_iterations=1)
    assert result.starts["status"].item() == "open_gaps"
    assert "gaps did not close" in result.summary()
    assert result.value == problem.value(result.x)


def test_workers_give_the_same_result_and_it_can_be_profiled(tmp_path):
    path = line(tmp_path)
    one, two = (shoot(path, n_starts=3, seed=1, workers=n) for n in (1, 2))
    pd.testing.assert_series_equal(one.starts["value"], two.starts["value"], check_exact=True)
    assert (
        sensifit.profile(two, "slope", workers=1).intervals["classification"].item()
        == "identifiable"
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nodes": [1, 4.5]}, "node at time 4.5 lies outside"),
        ({"nodes": [-1]}, "outside the time span"),
        ({"nodes": [1], "n_intervals": 2}, "not both"),
        ({"n_intervals": 0}, "at least 1"),
        ({"constraints": ["slope >= 2", "slope <= 1"]}, "contradict"),
        ({"constraints": ["slope + offset == 11"]}, "contradict each other or the bounds"),
        ({"constraints": ["slop <= 1"]}, "Did you mean 'slope'"),
        ({"constraints": ["slope < 1"]}, "by <= and not by <"),
        ({"constraints": [len]}, "must be texts"),
        ({"hessian": "bfgs"}, "Unknown option of multiple shooting"),
    ],
)
def test_bad_settings_are_named(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        shoot(line(tmp_path), **options)


@pytest.mark.parametrize(
    ("place", "error"),
    [
        ("__init__", FloatingPointError("The condensed sensitivities overflow.")),
        ("step_from", sensifit.SimulationError("The step size became too small.")),
    ],
)
def test_a_stalled_iteration_gives_its_cause(tmp_path, monkeypatch, place, error):
    def fail(*arguments):
        raise error

    problem = sensifit.load(line(tmp_path))
    monkeypatch.setattr(Linearisation, place, fail)
    solver = MultipleShooting(n_intervals=1, constraints="slope <= 4")
    found = solver.minimize(problem, np.zeros(3))
    assert found.status == "stalled"
    assert str(error) in found.message
