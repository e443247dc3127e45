import math
import time
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

import sensifit
from sensifit import InputError
from sensifit.cli import main
from sensifit.examples import write_example
from sensifit.fitting.scatter_search.tasks import LocalTask, ScatterWorker
from support.fits import LINE_VALUE, assert_same_results, blow_up, line
from support.uncertain import bounded, static


def search(problem, **options):
    return sensifit.fit(problem, **{"method": "scatter_search", "seed": 0, "workers": 1} | options)


@pytest.fixture(scope="module")
def rugged(tmp_path_factory):
    """Rastrigin's function, scaled and moved to (2, -3): 400 local minima, and a negative value."""
    measured = {
        "a": (2, 0.1),
        "b": (-3, 0.1),
        "sin(3.141592653589793 * (a - 2))": (0, 0.1 / math.sqrt(20)),
        "sin(3.141592653589793 * (b + 3))": (0, 0.1 / math.sqrt(20)),
    }
    bounds = bounded(0, -10, 10)
    return sensifit.load(static(tmp_path_factory.mktemp("rugged"), measured, a=bounds, b=bounds))


RUGGED_VALUE = 2 * math.log(2 * math.pi * 0.1**2 / math.sqrt(20))


def test_it_finds_the_global_minimum_and_stops_by_itself(rugged):
    result = search(rugged)
    assert result.x == pytest.approx([2, -3], abs=1e-5)
    assert result.value == pytest.approx(RUGGED_VALUE) and result.value < 0
    assert "no longer improved" in result.summary().replace("\n", " ")


def test_alpha_pinene_is_fitted_on_the_linear_scale(tmp_path):
    problem = sensifit.load(write_example("alpha-pinene", tmp_path), scales="lin")
    result = search(problem, max_evaluations=400)
    assert 40 * result.parameters["sigma"] ** 2 == pytest.approx(19.872167, rel=1e-4)


def test_it_stops_at_a_target_or_a_number_of_evaluations_and_keeps_its_curve(rugged):
    reached = search(rugged, target=RUGGED_VALUE + 1)
    assert reached.value <= RUGGED_VALUE + 1
    assert "reached its target" in reached.summary().replace("\n", " ")

    limited = search(rugged, max_evaluations=500)
    curve = limited.convergence
    assert 500 <= curve["n_values"].iloc[-1] + curve["n_gradients"].iloc[-1] < 800
    assert curve["n_values"].iloc[0] == 100
    assert curve["value"].is_monotonic_decreasing and curve["value"].iloc[-1] == limited.value


def test_a_time_limit_ends_it_with_a_result(rugged, monkeypatch):
    clock, value = [0.0], sensifit.Problem.value

    def slow(problem, x):
        clock[0] += 1
        return value(problem, x)

    monkeypatch.setattr(sensifit.Problem, "value", slow)
    for name in ("time", "monotonic"):
        monkeypatch.setattr(time, name, lambda: clock[0])
    result = search(rugged, max_seconds=150)
    assert 0.97 * 150 <= clock[0] < 160
    assert result.value == rugged.value(result.x)
    assert "when the time was up" in result.summary().replace("\n", " ")


def test_failed_simulations_do_not_stop_it(tmp_path):
    assert search(blow_up(tmp_path), max_evaluations=300).x == pytest.approx([0.25], rel=1e-5)
    hopeless = search(blow_up(tmp_path, lower=0.6), n_starts=10)
    assert hopeless.value == math.inf
    assert "blow up" in hopeless.summary()


def test_another_local_solver_can_be_used_and_the_result_profiled(tmp_path):
    result = search(line(tmp_path), optimizer="least_squares", max_evaluations=300)
    assert result.value == pytest.approx(LINE_VALUE, abs=1e-3)
    assert (
        sensifit.profile(result, "slope", workers=1).intervals["classification"].item()
        == "identifiable"
    )


def test_a_seed_gives_the_same_search_on_any_workers(rugged):
    alone = search(rugged, max_evaluations=700)
    assert_same_results(search(rugged, max_evaluations=700, workers=2), alone)
    with ThreadPoolExecutor(3) as executor:
        assert_same_results(
            search(rugged, max_evaluations=700, workers=None, executor=executor), alone
        )


def test_there_is_a_worker_for_each_local_search(rugged, monkeypatch):
    def refuse(size, function):
        raise InputError(f"{size} workers")

    monkeypatch.setattr("sensifit.parallel.ProcessPool", refuse)
    with pytest.raises(InputError, match="40 workers"):
        search(rugged, local_searches=40, workers=64)


def test_an_interrupted_search_resumes_without_repeating_its_work(rugged, tmp_path, monkeypatch):
    expected, run, numbers = search(rugged, max_evaluations=900), ScatterWorker.__call__, []

    def interrupted_once(self, task):
        if isinstance(task, LocalTask):
            numbers.append(task.number)
            if numbers == [0, 1, 2, 3, 4]:
                raise KeyboardInterrupt
        return run(self, task)

    monkeypatch.setattr(ScatterWorker, "__call__", interrupted_once)
    with pytest.warns(UserWarning, match="interrupted"):
        search(rugged, max_evaluations=900, output=tmp_path / "fit.h5")
    for _ in range(2):
        resumed = search(rugged, max_evaluations=900, output=tmp_path / "fit.h5", seed=None)
        assert_same_results(resumed, expected)
    assert numbers[5:] == list(range(4, len(expected.starts) - 1))
    curves = (
        one.convergence.drop(columns="seconds")
        for one in (sensifit.read_result(tmp_path / "fit.h5"), expected)
    )
    pd.testing.assert_frame_equal(*curves)


@pytest.mark.parametrize(
    "options",
    [
        ["scatter_search", "--max-evaluations", "200"],
        ["multiple_shooting", "--starts", "2", "--nodes", "1", "3"],
    ],
)
def test_the_command_line_fits_by_either_method_and_profiles(tmp_path, capsys, options):
    file, common = str(tmp_path / "fit.h5"), ["--workers", "1"]
    assert (
        main(["fit", str(line(tmp_path)), "-o", file, "--seed", "0", *common, "--method", *options])
        == 0
    )
    assert f"Best value: {LINE_VALUE:.6f}"[:-2] in capsys.readouterr().out
    assert main(["profile", file, "slope", "--level", "0.9", *common]) == 0
    assert "90 % profile intervals" in capsys.readouterr().out
    assert sensifit.read_profiles(file).parameter_ids == ("slope",)


def test_bad_settings_are_named(tmp_path, rugged):
    with pytest.raises(InputError, match="nothing to sample 'slope' from"):
        search(line(tmp_path, slope_bounds=(0, "inf")))
    for options, message in (
        ({"target": "low"}, "target"),
        ({"n_starts": 3}, "reference_size"),
        ({"starts": "prior"}, "own points"),
    ):
        with pytest.raises(InputError, match=message):
            search(rugged, **options)
