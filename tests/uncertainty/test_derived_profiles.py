import math

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import sensifit
from sensifit import InputError
from support.problems import write_problem
from support.uncertain import (
    POLYNOMIAL_COVARIANCE,
    POLYNOMIAL_OPTIMUM,
    bounded,
    decay,
    fitted,
    polynomial,
    product,
    region_of_decay,
    static,
)

Z = norm.ppf(0.975)


def profile(*arguments, **options):
    return sensifit.profile(*arguments, **{"workers": 1} | options)


def ends(profiles):
    return profiles.intervals[["lower", "upper"]].to_numpy()


@pytest.fixture(scope="module")
def decaying(tmp_path_factory):
    return fitted(decay(tmp_path_factory.mktemp("decay")))


@pytest.mark.parametrize("method", ["hybrid", "integration", "optimization"])
def test_a_linear_combination_has_its_parabola(tmp_path, method):
    profiles = profile(fitted(polynomial(tmp_path)), {"sum": "a - 2 * b + c"}, method=method)
    weights = np.array([1, -2, 1])
    centre, variance = weights @ POLYNOMIAL_OPTIMUM, weights @ POLYNOMIAL_COVARIANCE @ weights
    np.testing.assert_allclose(ends(profiles)[0] - centre, [-Z, Z] * np.sqrt([variance]), rtol=1e-4)
    assert profiles.intervals.loc["sum", "estimate"] == pytest.approx(centre, rel=1e-5)
    curve = profiles.curve("sum")
    assert len(curve) > 10 and curve.index.is_monotonic_increasing
    expected = (curve.index - centre) ** 2 / (2 * variance)
    np.testing.assert_allclose(curve["value"] - profiles.value, expected, atol=1e-3)
    np.testing.assert_allclose(profiles.path("sum") @ weights, curve.index, rtol=1e-9)


def test_nonlinear_quantities_have_the_intervals_of_a_dense_grid(decaying):
    formulas = {"half_life": "log(2) / k", "area": "c / k", "gap": "c^2 - 5 * k", "k": "k"}
    profiles = profile(decaying, formulas)
    k, *cs = region_of_decay()
    grids = [math.log(2) / k, cs / k, np.square(cs) - 5 * k, k]
    np.testing.assert_allclose(ends(profiles), [[g.min(), g.max()] for g in grids], rtol=1e-3)
    assert profiles.intervals.index.tolist() == list(formulas)
    assert set(profiles.intervals["classification"]) == {"identifiable"}


@pytest.mark.parametrize("scale", ["log10", "lin"])
def test_a_product_is_determined_where_its_factors_and_their_ratio_are_not(tmp_path, scale):
    formulas = {"rate": "a * b", "ratio": "a / b", "twice": "2 * a"}
    profiles = profile(fitted(product(tmp_path, scale=scale)), formulas)
    single = profile(fitted(product(tmp_path, rate="a")), "a")
    np.testing.assert_allclose(ends(profiles)[0], ends(single)[0], rtol=1e-3)
    assert profiles.intervals["classification"].tolist() == ["identifiable", "flat", "flat"]


def test_a_formulas_own_limit_is_an_end_and_a_bound_of_zero_is_open(tmp_path):
    result = fitted(static(tmp_path, {"p": (1, 0.6)}, p=bounded(1, 0, 5)))
    profiles = profile(result, {"wave": "cos(p - 1)", "time": "1 / p"})
    expected = [[math.cos(0.6 * Z), 1], [1 / (1 + 0.6 * Z), math.nan]]
    np.testing.assert_allclose(ends(profiles), expected, rtol=1e-4)


def test_a_formula_may_use_the_models_constants_and_fixed_parameters(tmp_path):
    path = write_problem(
        tmp_path,
        parameters={"p": 1, "q": 1, "volume": 4, "dose": 1},
        assignment_rules={"clearance": "p * volume"},
        observables={"y": ("p", 0.1), "z": "q * dose"},
        measurements=[("y", 0, 2, "one"), ("z", 0, 1, "two")],
        estimate={"p": 1, "q": 1},
        conditions={"one": {"dose": 1}, "two": {"dose": 2}},
    )
    result = sensifit.fit(sensifit.load(path, fixed={"q": 3}), starts=[[1]], workers=1)
    found = ends(profile(result, {"total": "clearance + q"}))
    np.testing.assert_allclose(found, [[11 - 0.4 * Z, 11 + 0.4 * Z]], rtol=1e-5)
    with pytest.raises(InputError, match="depends on the condition"):
        profile(result, {"total": "p * dose"})


def test_they_are_saved_by_their_formulas(tmp_path):
    file = tmp_path / "fit.h5"
    fitted(decay(tmp_path), output=file)
    first = profile(file, {"tau": "1 / k"})
    second = profile(file, {"tau": "2 / k", "c": "c"}, workers=2)
    np.testing.assert_allclose(ends(second)[0], 2 * ends(first)[0], rtol=1e-4)
    read = sensifit.read_profiles(file)
    assert read.formulas == {"tau": "2 / k"}
    pd.testing.assert_frame_equal(read.intervals, second.intervals.loc[["c", "tau"]])
    pd.testing.assert_frame_equal(read.curve("tau"), second.curve("tau"))
    pd.testing.assert_frame_equal(profile(file, {"tau": "1 / k"}).sides, first.sides)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"tau": "1 / kk"}, "Did you mean 'k'"),
        ({"tau": "x / k"}, "changes in time, as 'x' does.*predict"),
        ({"tau": "log(2)"}, "depends on no estimated parameter"),
        ({"tau": "log(-k)"}, "not a finite number"),
        ({"tau": 2}, "a name and a formula"),
        ({"k": "2 * k"}, "another name"),
        (["1 / k"], "A derived quantity is given as"),
    ],
)
def test_bad_formulas_are_named(decaying, given, message):
    with pytest.raises(InputError, match=message):
        profile(decaying, given)
