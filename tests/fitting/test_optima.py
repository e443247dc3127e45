"""Equally good ends: separate optima, or one flat valley."""

import math

import numpy as np
import pytest

import sensifit
from sensifit.fitting.summary import Caution
from support.fits import line, two_minima
from support.problems import write_problem

TIMES = (0.25, 0.5, 1, 2, 4, 8)
LOG = {"parameterScale": "log10", "lowerBound": 0.01, "upperBound": 10, "nominalValue": 1}


def curve(directory, formula, truth, estimate):
    """The observable is `formula` of the time t, and the data are exactly `truth`."""
    return write_problem(
        directory,
        species={"t": 0},
        rate_rules={"t": "1"},
        observables={"y": (formula, 0.01)},
        measurements=[("y", time, truth(time)) for time in TIMES],
        estimate=estimate,
    )


def fitted(problem, **options):
    result = sensifit.fit(problem, n_starts=20, seed=0, workers=1, **options)
    return result, result.optima[result.optima["value"] < result.value + 0.05]


def two_rates(t):
    return math.exp(-0.2 * t) + math.exp(-2 * t)


def test_exchangeable_rates_are_two_optima_unless_a_constraint_orders_them(tmp_path):
    path = curve(tmp_path, "exp(-a * t) + exp(-b * t)", two_rates, {"a": LOG, "b": LOG})
    result, best = fitted(path, output=tmp_path / "fit.h5")

    pairs = best.sort_values("a")[["a", "b"]].to_numpy()
    assert pairs == pytest.approx(np.array([[0.2, 2], [2, 0.2]]), rel=1e-3)
    assert best["times_found"].sum() == result.times_found()
    (warning,) = [one for one in result.remarks() if isinstance(one, Caution)]
    assert "2 separate optima fit equally well, and differ in a, b." in warning
    assert warning in sensifit.read_result(tmp_path / "fit.h5").remarks()
    assert len(fitted(path, constraints="a <= b")[1]) == 1
    assert len(fitted(path, constraints="a + b <= 5")[1]) == 2


@pytest.mark.parametrize("rate", ["a * b", "a + b", "1 / (1 / a + 1 / b)"])
def test_a_flat_valley_is_one_optimum_however_it_bends(tmp_path, rate):
    formula, estimate = f"exp(-({rate}) * t)", {"a": LOG, "b": LOG}
    result, best = fitted(curve(tmp_path, formula, lambda t: math.exp(-0.5 * t), estimate))

    assert list(best["times_found"]) == [result.times_found()]
    assert "flat valley, in which a, b can vary" in " ".join(result.remarks())
    assert "separate optima" not in result.summary()


def test_two_valleys_are_two_optima_and_each_remark_names_its_own_parameters(tmp_path):
    formula, estimate = "c * d * (exp(-a * t) + exp(-b * t))", dict.fromkeys("abcd", LOG)
    result, best = fitted(curve(tmp_path, formula, two_rates, estimate))

    assert sorted(best["a"]) == pytest.approx([0.2, 2], rel=1e-3)
    assert "differ in a, b." in " ".join(result.remarks())
    assert "in which c, d can vary" in " ".join(result.remarks())


def test_a_sign_that_the_data_cannot_see_gives_two_optima(tmp_path):
    estimate = {"a": {"lowerBound": -3, "upperBound": 3, "nominalValue": 1}}
    best = fitted(curve(tmp_path, "a^2 * t", lambda t: 4 * t, estimate))[1]
    assert sorted(best["a"]) == pytest.approx([-2, 2], rel=1e-4)


def test_worse_optima_follow_the_best(tmp_path):
    result = sensifit.fit(two_minima(tmp_path), starts=[[4], [-4], [2]], workers=1)
    # The derivative of 2 (p^2 - 9)^2 + (p - 3)^2 / 2 is (p - 3) (8 p^2 + 24 p + 1).
    assert list(result.optima["p"]) == pytest.approx([3, -1.5 - 544**0.5 / 16], rel=1e-4)
    assert list(result.optima["times_found"]) == [2, 1]


def test_a_parameter_that_nothing_uses_makes_neither_optima_nor_a_valley(tmp_path):
    result, best = fitted(line(tmp_path, unused="idle"))
    assert len(best) == 1
    assert "valley" not in result.summary()
