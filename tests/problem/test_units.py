"""Fits, derivatives and intervals of the same line in other units of the data."""

import math

import numpy as np
import pytest
from scipy import stats

import sensifit
from support.problems import write_problem

# The errors sum to zero and are orthogonal to time, so least squares recovers 1 + 2 t.
TIMES = np.arange(5.0)
DATA = 1 + 2 * TIMES + [0.1, -0.2, 0.2, -0.2, 0.1]
SIGMA = math.sqrt(0.14 / 5)


@pytest.fixture(scope="module", params=[(1e-15, 1000), (1e12, "inf")], ids=["tiny", "huge"])
def scaled(request, tmp_path_factory):
    """All three parameters are linear, with bounds that do not show their size."""
    unit, upper = request.param
    bounds = {"nominalValue": unit, "lowerBound": 0, "upperBound": upper}
    path = write_problem(
        tmp_path_factory.mktemp("line"),
        species={"x": 0},
        rate_rules={"x": "1"},
        observables={"y": ("offset + slope * x", "sigma")},
        measurements=[("y", t, unit * value) for t, value in zip(TIMES, DATA, strict=True)],
        estimate={"offset": bounds, "slope": bounds, "sigma": bounds | {"lowerBound": unit / 1e3}},
    )
    return sensifit.load(path), unit


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"hessian": "bfgs"},
        {"hessian": "exact"},
        {"hessian": "tssm"},
        {"hierarchical": True},
        {"optimizer": "least_squares"},
        {"optimizer": "interior_point"},
        {"method": "multiple_shooting"},
    ],
    ids=str,
)
def test_every_solver_finds_the_line(scaled, options):
    problem, unit = scaled
    result = sensifit.fit(problem, starts=[problem.nominal / 2], workers=1, **options)
    assert result.x[:2] / unit == pytest.approx([1, 2], rel=2e-3)
    best = 5 / 2 * (math.log(2 * math.pi * (SIGMA * unit) ** 2) + 1)
    assert result.value == pytest.approx(best, abs=1e-3)


@pytest.mark.parametrize("hessian", ["adaptive", "bfgs"])
def test_a_start_of_zero_on_a_bound_finds_the_line(scaled, hessian):
    problem, unit = scaled
    result = sensifit.fit(problem, starts=[[0, 0, unit]], hessian=hessian, workers=1)
    assert result.x / unit == pytest.approx([1, 2, SIGMA], rel=2e-3)


def test_a_constraint_holds(scaled):
    problem, unit = scaled
    options = {"method": "multiple_shooting", "constraints": "offset >= slope", "workers": 1}
    result = sensifit.fit(problem, starts=[problem.nominal * [1, 3, 1]], **options)
    common = DATA @ (1 + TIMES) / ((1 + TIMES) @ (1 + TIMES))
    assert result.x[:2] / unit == pytest.approx([common] * 2, rel=1e-4)


def test_a_trace_holds_the_parameters_in_their_own_units(scaled):
    problem, unit = scaled
    result = sensifit.fit(problem, starts=[problem.nominal], workers=1, trace=True)
    assert result.trace()["slope"].iloc[-1] / unit == pytest.approx(2, rel=1e-3)


def test_the_profile_has_its_closed_form(scaled):
    problem, unit = scaled
    result = sensifit.fit(problem, starts=[problem.nominal], workers=1)
    ends = sensifit.profile(result, ["slope"], workers=1).intervals.loc["slope", ["lower", "upper"]]
    change = (0.14 / 10 * math.expm1(stats.chi2.ppf(0.95, 1) / 5)) ** 0.5
    assert list(ends / unit) == pytest.approx([2 - change, 2 + change], abs=1e-3)


def test_differences_at_a_value_of_zero_give_the_hessian(scaled):
    problem, unit = scaled
    x = np.array([0, 2, 1]) * unit
    misfits = 2 * TIMES - DATA
    expected = [5, TIMES.sum(), -2 * misfits.sum()]
    assert problem.hessian(x, "finite_differences")[0] * unit**2 == pytest.approx(
        expected, rel=1e-4
    )
    assert sensifit.check(problem, x).passed


def test_a_tiny_value_that_stands_for_zero_is_not_taken_for_a_unit(tmp_path):
    path = write_problem(
        tmp_path,
        species={"x": 0},
        rate_rules={"x": "1"},
        observables={"y": "offset + slope * x"},
        measurements=[("y", t, value) for t, value in zip(TIMES, DATA, strict=True)],
        estimate={"offset": {"nominalValue": 1e-20, "upperBound": "inf"}, "slope": 1},
    )
    problem = sensifit.load(path)
    result = sensifit.fit(problem, starts=[problem.nominal], hessian="bfgs", workers=1)
    assert result.x == pytest.approx([1, 2], rel=1e-3)


def test_check_has_a_reference_for_tiny_states(tmp_path):
    path = write_problem(
        tmp_path,
        species={"x": 1e-18},
        parameters={"k": 1},
        rate_rules={"x": "-k * x"},
        observables={"y": ("x", 1e-19)},
        measurements=[("y", t, 5e-19) for t in TIMES],
        estimate={"k": 0.4},
    )
    problem = sensifit.load(path, atol=1e-30)
    assert sensifit.check(problem).passed


def test_minimize_moves_a_huge_parameter():
    found = sensifit.minimize(lambda x: (x[0] / 1e12 - 2) ** 2 + (x[1] - 1) ** 2, [1e12, 0])
    assert found.x == pytest.approx([2e12, 1], rel=1e-5)
