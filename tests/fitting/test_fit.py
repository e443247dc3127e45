"""Fits of small problems whose optima have closed forms."""

import itertools
import math
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest

import sensifit
from sensifit import InputError, SensifitError, fit
from sensifit.optimize import Hybrid, TrustRegion
from sensifit.optimize.schemes import SCHEMES
from support.fits import (
    BLOW_UP_LIMIT,
    LINE_OPTIMUM,
    LINE_VALUE,
    assert_same_results,
    blow_up,
    line,
    single_point,
    two_minima,
)

SETTINGS = [
    *({"hessian": name} for name in SCHEMES),
    {"hessian": "exact", "subproblem": "steihaug"},
    {"hessian": Hybrid(patience=2)},
    {"optimizer": TrustRegion(subproblem="full", step_back="reflect_once")},
    {"optimizer": "least_squares"},
    *({"optimizer": "interior_point", "hessian": name} for name in ("bfgs", "fisher", "exact")),
]


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    return sensifit.load(line(tmp_path_factory.mktemp("line")))


@pytest.mark.parametrize("setting", SETTINGS, ids=str)
def test_every_setting_finds_the_regression_line_and_its_sigma(problem, setting):
    result = fit(problem, n_starts=2, seed=0, workers=1, **setting)
    assert result.value == pytest.approx(LINE_VALUE, abs=1e-4)
    assert result.parameters.to_dict() == pytest.approx(LINE_OPTIMUM, rel=5e-3)


def test_the_result_is_consistent_sorted_and_on_the_linear_scale(problem):
    result = fit(problem, n_starts=5, seed=0, workers=1, max_iterations=4)
    starts = result.starts
    assert result.value == problem.value(result.x) == starts["value"][0]
    assert starts["value"].is_monotonic_increasing
    assert sorted(starts["start"]) == [0, 1, 2, 3, 4]
    assert set(starts["status"]) == {"max_iterations"}
    assert starts["sigma"].to_numpy() == pytest.approx(10 ** result.end_points[:, 2])
    assert result.parameters["sigma"] == starts["sigma"][0]
    assert "No start that found it has converged" in result.summary()


def test_workers_and_executors_give_the_same_numbers_with_priors_and_tolerances(tmp_path):
    problem = sensifit.load(line(tmp_path, prior=True), rtol=1e-5, atol=1e-7)
    expected = fit(problem, n_starts=6, seed=3, workers=1)
    assert expected.value != pytest.approx(LINE_VALUE, abs=0.01)
    assert_same_results(fit(problem, n_starts=6, seed=3, workers=2), expected)
    with ThreadPoolExecutor(2) as threads, ProcessPoolExecutor(1, get_context("spawn")) as pool:
        for executor in (threads, pool):
            assert_same_results(fit(problem, n_starts=6, seed=3, executor=executor), expected)


def test_a_drawn_seed_is_recorded_and_repeats_the_fit(problem):
    first, second = (fit(problem, n_starts=2, workers=1) for _ in range(2))
    assert not np.array_equal(first.start_points, second.start_points)
    assert_same_results(fit(problem, n_starts=2, workers=1, seed=first.settings["seed"]), first)


def test_a_latin_hypercube_has_one_start_in_each_interval(problem):
    result = fit(problem, starts="latin_hypercube", n_starts=7, workers=1, max_iterations=0)
    intervals = 7 * (result.start_points - problem.lower) // (problem.upper - problem.lower)
    assert np.sort(intervals, axis=0).T.tolist() == [list(range(7))] * 3


def test_starts_follow_the_initialisation_prior(tmp_path):
    result = fit(line(tmp_path, prior=True), n_starts=300, seed=0, workers=1, max_iterations=0)
    slopes = result.starts["slope"]
    assert slopes.is_unique
    assert [slopes.mean(), slopes.std()] == pytest.approx([1, 0.1], abs=4 * 0.1 / math.sqrt(300))


def test_starts_on_every_corner_converge(problem):
    corners = list(itertools.product(*zip(problem.lower, problem.upper, strict=True)))
    starts = fit(problem, starts=corners, workers=1).starts
    assert starts["value"].to_numpy() == pytest.approx(LINE_VALUE, abs=1e-4)
    assert starts["status"].str.startswith("converged").all()


def test_labelled_starts_are_on_the_linear_scale(problem):
    given = pd.Series({"sigma": 100.0, "slope": 1.0, "offset": 2.0})
    for starts in (given, given.to_frame().T, given.to_dict(), [given], [given.to_dict()]):
        assert fit(problem, starts=starts).start_points.tolist() == [[2, 1, 2]]


def test_an_optimum_on_a_bound_is_found_and_marked(tmp_path):
    result = fit(line(tmp_path, slope_bounds=(-5, 1)), n_starts=3, seed=0, workers=1)
    # With the slope held at 1, the offset is the mean of y - t.
    assert result.parameters[["offset", "slope"]].tolist() == pytest.approx([3, 1], rel=1e-3)
    assert [row.split()[0] for row in str(result).splitlines() if "upper bound" in row] == ["slope"]


def test_infinite_bounds(tmp_path):
    result = fit(line(tmp_path, slope_bounds=(-np.inf, np.inf)), n_starts=3, seed=0, workers=1)
    assert result.value == pytest.approx(LINE_VALUE, abs=1e-5)


def test_an_unused_parameter_is_reported(tmp_path):
    result = fit(line(tmp_path, unused="value"), n_starts=2, seed=0, workers=1)
    assert result.value == pytest.approx(LINE_VALUE, abs=1e-5)
    assert "nothing depends on it" in result.summary().splitlines()[-1]
    # It is called "value", like a column of the table.
    assert result.starts["value"][0] == result.value
    assert result.starts["value (parameter)"][0] == result.parameters["value"]


def test_starts_that_blow_up_fail_and_the_rest_go_on(tmp_path):
    result = fit(blow_up(tmp_path), n_starts=10, seed=0, workers=1)
    failed = result.starts["status"] == "failed"
    assert failed.tolist() == (result.start_points[:, 0] > BLOW_UP_LIMIT).tolist()
    assert 0 < failed.sum() < 10
    assert (result.starts["n_gradients"][failed] == 1).all()
    assert result.starts["message"][failed].str.len().min() > 0
    assert result.starts["p"][~failed].to_numpy() == pytest.approx(0.25, rel=1e-4)


def test_without_a_successful_start_there_are_no_parameters(tmp_path):
    result = fit(blow_up(tmp_path), starts=[[0.9], [0.8]], workers=1)
    assert (result.value, result.times_found()) == (math.inf, 0)
    with pytest.raises(SensifitError, match="Every start failed"):
        _ = result.x


def test_a_scale_and_sigma_of_one_data_point_end_at_the_bound_of_sigma(tmp_path):
    result = fit(single_point(tmp_path), n_starts=4, seed=0, workers=1)
    assert result.value == pytest.approx(math.log(2 * math.pi * 1e-5**2) / 2, abs=1e-3)
    assert "at its lower bound" in result.summary()


def test_the_summary_counts_how_often_the_best_value_was_found(tmp_path):
    problem = sensifit.load(two_minima(tmp_path))
    once = fit(problem, starts=[[-2], [2], [-1.5]], workers=1)
    assert "found only once in 3 starts" in once.summary()
    twice = fit(problem, starts=[[-2], [2], [1.5]], workers=1)
    assert "found by 2 of 3 starts" in twice.summary()
    assert (once.times_found(), twice.times_found()) == (1, 2)


def test_the_time_limit_keeps_the_start_in_progress_and_resuming_repeats_it(
    problem, tmp_path, monkeypatch
):
    arguments = {"n_starts": 3, "seed": 0, "workers": 1, "output": tmp_path / "fit.h5"}
    with monkeypatch.context() as patch:
        # A second passes at each evaluation.
        clock, evaluate = [0.0], sensifit.Problem.evaluate

        def slow(*arguments, **options):
            clock[0] += 1
            return evaluate(*arguments, **options)

        patch.setattr(sensifit.Problem, "evaluate", slow)
        for name in ("time", "monotonic"):
            patch.setattr(time, name, lambda: clock[0])
        cut = fit(problem, max_seconds=4, **arguments)
        each = fit(problem, n_starts=2, seed=0, workers=1, max_seconds_per_start=3)
    assert cut.starts[["status", "n_gradients"]].to_numpy().tolist() == [["stopped", 4]]
    assert "0 of 3 starts are finished" in cut.summary()
    assert each.starts["status"].tolist() == ["max_seconds"] * 2
    assert_same_results(fit(problem, **arguments), fit(problem, n_starts=3, seed=0, workers=1))


def test_the_progress_bar_counts_starts(problem, capsys):
    fit(problem, n_starts=3, seed=0, workers=1, progress=True)
    assert "3/3" in capsys.readouterr().err


def test_laplace_noise_works_by_default_and_refuses_least_squares(tmp_path):
    problem = sensifit.load(line(tmp_path, noise="laplace"))
    # The best line through two of the points leaves absolute residuals that sum to 0.7.
    expected = 5 * (math.log(2 * 0.7 / 5) + 1)
    values = fit(problem, n_starts=4, seed=0, workers=1).starts["value"]
    assert values.to_numpy() == pytest.approx(expected, abs=1e-5)
    schemes = ("gauss_newton_sigma", "ssm", "tssm", "fx", "gnsbfgs")
    for setting in [{"optimizer": "least_squares"}, *({"hessian": name} for name in schemes)]:
        with pytest.raises(InputError, match="sum of squares"):
            fit(problem, output=tmp_path / "fit.h5", **setting)
    assert not (tmp_path / "fit.h5").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"starts": [[0, 0, 0], [0, 0, 3]]}, r"Start 1 has sigma = 1000, outside .* 100\].*log10"),
        ({"starts": [0, np.nan, 0]}, "slope = nan"),
        ({"starts": [[0, 0]]}, "3 entries"),
        ({"starts": 20}, "use n_starts"),
        ({"starts": [[0, 0, "a"]]}, "array of 3 numbers"),
        ({"starts": pd.DataFrame({"slope": [1]})}, "no value for offset, sigma"),
        ({"starts": [[0, 0, 0]], "n_starts": 2}, "1 starts are given"),
        ({"starts": "latin"}, "latin_hypercube"),
        ({"n_starts": 0}, "at least 1"),
        ({"n_starts": 2.5}, "whole number"),
        ({"seed": -1}, "seed"),
        ({"workers": 0}, "workers"),
        ({"executor": "tcp://host"}, "executor must be"),
        ({"workers": 2, "executor": ThreadPoolExecutor(1)}, "not both"),
        ({"max_seconds": 0}, "positive"),
        ({"method": "multi"}, "multistart"),
        ({"hessian": "hybird"}, "Did you mean 'hybrid'"),
        ({"hessian": Hybrid}, r"Hybrid\(\)"),
        ({"optimizer": "least_squares", "hessian": "bfgs"}, "option .* 'hessian'"),
        ({"optimizer": TrustRegion(), "hessian": "bfgs"}, "on the object"),
    ],
)
def test_bad_arguments_get_a_clear_error(problem, arguments, message):
    with pytest.raises(InputError, match=message):
        fit(problem, **arguments)
