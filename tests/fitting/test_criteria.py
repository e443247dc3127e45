import math

import pytest
from scipy import stats

import sensifit
from support.fits import LINE_VALUE, blow_up, line
from support.problems import write_problem

START = {"offset": 0.5, "slope": 1.5, "sigma": 1}
TIMES, DATA = range(5), [1.1, 2.8, 5.2, 6.8, 9.1]


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    return sensifit.load(line(tmp_path_factory.mktemp("line")))


def nllh_of_line(offset, slope, sigma):
    return -stats.norm([offset + slope * t for t in TIMES], sigma).logpdf(DATA).sum()


@pytest.mark.parametrize("hierarchical", [False, True])
def test_the_criteria_count_parameters_that_are_solved_for_in_closed_form(problem, hierarchical):
    result = sensifit.fit(problem, starts=START, hierarchical=hierarchical)
    assert result.aic == pytest.approx(2 * LINE_VALUE + 6, abs=1e-5)
    assert result.aicc == pytest.approx(2 * LINE_VALUE + 6 + 24, abs=1e-5)
    assert result.bic == pytest.approx(2 * LINE_VALUE + 3 * math.log(5), abs=1e-5)


def test_a_parameter_that_cannot_move_does_not_count(problem):
    fixed = sensifit.fit(problem.with_fixed({"slope": 2}), starts={"offset": 0, "sigma": 1})
    pinned = sensifit.fit(problem.with_bounds({"slope": (2, 2)}), starts=START | {"slope": 2})
    tied = sensifit.fit(problem, starts=START, constraints=["slope == 2 * offset", "slope <= 4"])
    for result in (fixed, pinned, tied):
        assert result.aic == pytest.approx(2 * LINE_VALUE + 4, abs=1e-4)


def test_priors_are_no_part_of_the_criteria_of_a_saved_fit(tmp_path):
    sensifit.fit(line(tmp_path, prior=True), starts=START, output=tmp_path / "fit.h5")
    result = sensifit.read_result(tmp_path / "fit.h5")
    nllh = nllh_of_line(**result.parameters)
    assert abs(result.value - nllh) > 0.1
    assert result.aic == pytest.approx(2 * nllh + 6, abs=1e-5)


def test_a_censored_value_is_a_measurement_and_too_few_make_aicc_infinite(tmp_path):
    path = write_problem(
        tmp_path,
        species={"x": 0},
        parameters={"p": 0},
        rate_rules={"x": "p"},
        observables={"y": "x"},
        measurements=[("y", 1, 1), ("y", 2, "<3")],
        estimate={"p": 1},
    )
    result = sensifit.fit(path, starts={"p": 1})
    p = result.parameters["p"]
    nllh = -stats.norm(p).logpdf(1) - stats.norm(2 * p).logcdf(3)
    assert result.bic == pytest.approx(2 * nllh + math.log(2), abs=1e-6)
    assert result.aicc == math.inf


def test_a_fit_without_a_value_has_infinite_criteria(tmp_path):
    result = sensifit.fit(blow_up(tmp_path, lower=0.9), starts={"p": 0.95})
    assert (result.aic, result.aicc, result.bic) == (math.inf,) * 3
