"""Constraints with every method, on a straight line whose constrained fits have closed forms."""

import math

import pytest

import sensifit
from sensifit import InputError, fit
from support.fits import LINE_VALUE, assert_same_results, line

METHODS = [
    {"n_starts": 3},
    {"n_starts": 2, "hessian": "bfgs"},
    {"n_starts": 2, "optimizer": "least_squares"},
    {"n_starts": 2, "hierarchical": True},
    {"method": "auto", "n_starts": 8},
    {"method": "scatter_search", "n_starts": 10, "max_evaluations": 100},
]


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    return sensifit.load(line(tmp_path_factory.mktemp("line")))


def value_at(offset, slope):
    """The data lie about 1 + 2 t at t = 0, ..., 4, with a sum of squares of 0.14."""
    squares = 0.14 + sum((offset - 1 + (slope - 2) * t) ** 2 for t in range(5))
    return 5 / 2 * (math.log(2 * math.pi * squares / 5) + 1)


@pytest.mark.parametrize("settings", METHODS, ids=str)
@pytest.mark.parametrize(
    ("text", "offset", "slope"), [("slope <= 1.5", 2, 1.5), ("offset == slope", 19 / 11, 19 / 11)]
)
def test_every_method_finds_the_constrained_optimum(problem, settings, text, offset, slope):
    result = fit(problem, constraints=[text], seed=0, workers=1, **settings)

    assert list(result.parameters[:2]) == pytest.approx([offset, slope], abs=1e-3)
    assert result.value == pytest.approx(value_at(offset, slope), abs=1e-5)
    assert result.convergence["value"].min() > value_at(offset, slope) - 1e-5


def test_a_curved_constraint_in_tiny_units_holds_and_an_idle_one_changes_nothing(problem):
    texts = ["1e-12 * sigma^2 >= 1e-12 * 0.25", "offset^2 + slope^2 <= 20"]
    result = fit(problem, constraints=texts, n_starts=3, seed=0, workers=1)
    assert list(result.parameters) == pytest.approx([1, 2, 0.5], abs=1e-3)
    idle = fit(problem, constraints=texts[1], n_starts=3, seed=0, workers=1)
    assert idle.value == pytest.approx(LINE_VALUE, abs=1e-6)


def test_starts_that_are_cut_short_meet_the_constraints(problem):
    result = fit(problem, constraints="offset == slope", n_starts=3, max_iterations=2, workers=1)
    assert list(result.starts["offset"]) == pytest.approx(list(result.starts["slope"]), rel=1e-5)


def test_constraints_travel_to_workers_files_and_profiles(problem, tmp_path):
    arguments = {"n_starts": 2, "seed": 0, "constraints": "slope <= 1.5"}
    result = fit(problem, workers=2, output=tmp_path / "fit.h5", **arguments)

    assert_same_results(result, fit(problem, workers=1, **arguments))
    with pytest.raises(InputError, match="constraints"):
        fit(problem, n_starts=2, output=tmp_path / "fit.h5")
    ends = sensifit.profile(result, ["slope"], workers=1).intervals.loc["slope"]
    assert ends["upper"] == pytest.approx(1.5, abs=1e-2)


@pytest.mark.parametrize(
    ("constraints", "message"),
    [("slope >= 6", "contradict"), ("slop <= 1", "slop"), (3, "must be texts")],
)
def test_bad_constraints_are_refused(problem, constraints, message):
    with pytest.raises(InputError, match=message):
        fit(problem, constraints=constraints)
