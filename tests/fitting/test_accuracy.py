"""Fits whose integration tolerances are too loose end right, or say that they may not have."""

import math
import time

import numpy as np
import pytest

import sensifit
from sensifit import fit, read_result
from sensifit.cli import main
from sensifit.fitting.refinement import Refiner
from sensifit.fitting.summary import Caution
from support.fits import assert_same_results
from support.problems import write_problem
from support.uncertain import bounded

SIZE, RATE, SIGMA, TIMES = 1e-6, 0.7, 1e-3, np.arange(1.0, 9.0)
# The data are exact, so only the normalisation of the densities is left.
VALUE = len(TIMES) / 2 * math.log(2 * math.pi * SIGMA**2)
METHODS = {
    "multistart": {"n_starts": 3},
    "scatter_search": {"max_evaluations": 150, "n_starts": 10},
    "multiple_shooting": {"n_starts": 2},
}


@pytest.fixture(scope="module")
def yaml(tmp_path_factory):
    """x = SIZE exp(-k t). A fast state rules out the explicit method, which hardly errs here."""
    return write_problem(
        tmp_path_factory.mktemp("decay"),
        species={"x": SIZE, "fast": SIZE},
        parameters={"k": 1},
        rate_rules={"x": "-k * x", "fast": "1e5 * (x - fast)"},
        observables={"y": (f"x / {SIZE}", SIGMA)},
        measurements=[("y", t, math.exp(-RATE * t)) for t in TIMES],
        estimate={"k": bounded(1, 0.1, 3, "log10")},
    )


def quickly(problem, method="multistart", **options):
    return fit(problem, method=method, **{"seed": 0, "workers": 1} | METHODS[method] | options)


def text(result):
    return " ".join(result.remarks())


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("loose", [{"rtol": 1e-2}, {"atol": 1e-7}, {"atol": 1.0}], ids=str)
def test_a_fit_with_loose_tolerances_goes_on_to_the_right_optimum(yaml, tmp_path, method, loose):
    problem, path = sensifit.load(yaml, **loose), tmp_path / "fit.h5"
    assert abs(problem.value({"k": RATE}) - VALUE) > 1
    result = quickly(problem, method, output=path)
    assert result.parameters["k"] == pytest.approx(RATE, rel=1e-5)
    assert result.value == pytest.approx(VALUE, abs=1e-4)
    assert result.convergence["value"].iloc[-1] == result.value
    assert "the fit went on with tighter tolerances" in text(result)

    read, before = read_result(path), path.read_bytes()
    assert read.summary() == result.summary()
    assert read.problem.value(read.x) == result.problem.value(result.x) == result.value
    for same in (problem, read.problem):
        assert_same_results(quickly(same, method, output=path), result)
    assert method == "scatter_search" or path.read_bytes() == before


def test_an_accurate_fit_pays_one_value_and_says_nothing(yaml, monkeypatch):
    tolerances, value = [], sensifit.Problem.value

    def noted(problem, x):
        tolerances.append(problem.options["rtol"])
        return value(problem, x)

    monkeypatch.setattr(sensifit.Problem, "value", noted)
    problem = sensifit.load(yaml, rtol=1e-8)
    result = quickly(problem)
    assert [rtol for rtol in tolerances if rtol < 1e-8] == [pytest.approx(1e-10)]
    assert result.problem is problem and "toleran" not in text(result)


def test_added_starts_traces_and_profiles_have_the_tighter_tolerances(yaml, tmp_path):
    problem, path = sensifit.load(yaml, rtol=1e-2), tmp_path / "fit.h5"
    quickly(problem, n_starts=2, trace=True, output=path)
    result = quickly(problem, n_starts=4, trace=True, output=path, workers=2)
    assert_same_results(result, quickly(problem, n_starts=4, trace=True))
    assert result.times_found() == 4
    assert len(result.trace()) == result.starts["n_iterations"][0]
    error = SIGMA / np.linalg.norm(TIMES * np.exp(-RATE * TIMES))
    ends = sensifit.profile(path, workers=1).intervals.loc["k", ["lower", "upper"]]
    assert list(ends - RATE) == pytest.approx([-1.96 * error, 1.96 * error], rel=0.01)


def test_without_time_to_go_on_it_says_so_and_resuming_finishes(yaml, tmp_path, monkeypatch):
    problem, path = sensifit.load(yaml, rtol=1e-2), tmp_path / "fit.h5"
    with monkeypatch.context() as patch:
        clock, refine = [0.0], Refiner.__call__

        def slow(refiner, outcome):
            answer = refine(refiner, outcome)
            clock[0] += 1000
            return answer

        patch.setattr(time, "time", lambda: clock[0])
        patch.setattr(Refiner, "__call__", slow)
        cut = quickly(problem, max_seconds=500, output=path)
    (remark,) = (one for one in read_result(path).remarks() if "accurate" in one)
    assert isinstance(remark, Caution) and "estimates may be wrong" in remark
    assert "rtol=1e-08" in remark and "Fit again" in remark
    assert cut.value == cut.problem.value(cut.x) == problem.value(cut.x)
    assert_same_results(quickly(problem, output=path), quickly(problem))


def test_tolerances_that_drive_the_starts_to_a_plateau_are_named(tmp_path):
    """x = 1e-9 exp(-t / 5) cos(0.9 t) is no larger than atol, unless the rates vanish."""
    yaml = write_problem(
        tmp_path,
        species={"x": 1e-9, "z": 0},
        parameters={"k": 1, "w": 1},
        rate_rules={"x": "-k * x - w * z", "z": "w * x - k * z"},
        observables={"y": ("x / 1e-9", 0.1)},
        measurements=[("y", t, math.exp(-t / 5) * math.cos(0.9 * t)) for t in TIMES],
        estimate={"k": bounded(1, 1e-5, 100, "log10"), "w": bounded(1, 1e-5, 1.5, "log10")},
    )
    starts = [{"k": 1e-5, "w": 1e-5}, {"k": 0.01, "w": 1.4}]
    result = fit(sensifit.load(yaml, atol=1e-9), starts=starts, max_iterations=0, workers=1)
    assert "atol=1e-09) gave a grossly wrong value at 1 of 2 start points" in text(result)


def test_a_failure_at_the_tighter_tolerances_is_said(yaml, tmp_path):
    quickly(sensifit.load(yaml, rtol=1e-2, max_steps=15), output=tmp_path / "fit.h5")
    remarks = read_result(tmp_path / "fit.h5").remarks()
    (remark,) = (one for one in remarks if "could not be confirmed" in one)
    assert isinstance(remark, Caution) and "steps" in remark


def test_an_error_that_tightening_does_not_cure_is_said(yaml, monkeypatch):
    value = sensifit.Problem.value
    monkeypatch.setattr(
        sensifit.Problem, "value", lambda self, x: value(self, x) + math.log10(self.options["rtol"])
    )
    assert "twice has not cured" in text(quickly(yaml))


def test_the_command_line_reports_the_accurate_fit(yaml, capsys):
    assert main(["fit", str(yaml), "--rtol=0.01", "--starts=2", "--seed=0", "--workers=1"]) == 0
    output = capsys.readouterr().out
    assert "not accurate enough" in output
    assert float(output.partition("Chi-square: ")[2].split()[0]) < 1e-3
