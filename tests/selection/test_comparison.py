import math

import numpy as np
import pytest

import sensifit
from support.selection import DATA, TIMES, criteria_of, nllh_of, polynomial

ALL = {name: {"estimate": 1} for name in "bcd"}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return sensifit.load(polynomial(tmp_path_factory.mktemp("whole"), estimate=ALL))


def fitted(problem, estimated="bcd", **options):
    problem = problem.with_fixed({name: 0 for name in "bcd" if name not in estimated})
    start = np.clip(problem.nominal, problem.lower, problem.upper)
    return sensifit.fit(problem, starts=start, workers=1, **options)


def test_the_table_has_the_closed_forms_with_the_best_first(whole, tmp_path):
    fitted(whole, "bc", output=tmp_path / "bc.h5")
    fits = {"line": fitted(whole, "b"), "both": tmp_path / "bc.h5", "square": fitted(whole, "c")}
    expected = {"square": criteria_of("c"), "both": criteria_of("bc"), "line": criteria_of("b")}

    table = sensifit.compare_fits(fits)

    assert list(table.index) == list(expected)
    for name, row in expected.items():
        assert table.loc[name, list(row)].to_dict() == pytest.approx(row, abs=1e-4)
    for criterion in ("aic", "aicc", "bic"):
        values = np.array([row[criterion] for row in expected.values()])
        odds = np.exp(-values / 2)
        assert list(table[f"delta_{criterion}"]) == pytest.approx(values - values[0], abs=1e-4)
        assert list(table[f"weight_{criterion}"]) == pytest.approx(odds / odds.sum(), abs=1e-4)


def rows(times=TIMES, data=DATA, name="y"):
    return [(name, t, value) for t, value in zip(times, data, strict=False)]


@pytest.mark.parametrize(
    ("measurements", "cause"),
    [
        (rows()[1:], "one has 12 measurements and the other 11"),
        (
            rows(data=[1.2, *DATA[1:]]),
            "the value 1.11 at time 0 of y where the other has the value 1.2",
        ),
        (rows(times=[0.1, *TIMES[1:]]), "the value 1.11 at time 0.1"),
        (rows(data=["<1.11", *DATA[1:]]), "a value from -inf to 1.11"),
    ],
)
def test_fits_of_other_data_are_refused(whole, tmp_path, measurements, cause):
    other = sensifit.load(polynomial(tmp_path, estimate=ALL, measurements=measurements))
    with pytest.raises(
        sensifit.InputError, match=f"'one' and 'other' have different data.*{cause}"
    ):
        sensifit.compare_fits({"one": fitted(whole), "other": fitted(other)})


def test_the_order_of_rows_the_ids_and_the_noise_may_differ(whole, tmp_path):
    observables = {
        "z": {"observableFormula": "x", "noiseFormula": "sigma", "noiseDistribution": "laplace"}
    }
    path = polynomial(tmp_path, observables=observables, measurements=rows(name="z")[::-1])
    constant = sensifit.fit(path, starts={"a": 3, "sigma": 2}, workers=1)

    table = sensifit.compare_fits({"square": fitted(whole, "c"), "constant": constant})

    scale = np.abs(DATA - np.median(DATA)).mean()
    assert table.loc["constant", "nllh"] == pytest.approx(12 * (math.log(2 * scale) + 1), abs=1e-3)


def test_a_larger_model_that_fits_worse_than_a_nested_one_is_a_failed_fit(whole):
    small, stopped = fitted(whole, "c"), fitted(whole, "bc", max_iterations=1)
    with pytest.warns(UserWarning, match="'large' fits worse than 'small', which is nested in it"):
        sensifit.compare_fits({"small": small, "large": stopped})

    bounded = fitted(whole.with_bounds({"b": (3, 4)}), "bc")
    with pytest.warns(UserWarning, match="bounds are to blame, which rule out b = 0"):
        sensifit.compare_fits({"small": small, "large": bounded})


@pytest.mark.filterwarnings("error")
def test_a_larger_model_that_fixes_another_value_is_not_nested(whole):
    large = sensifit.fit(whole.with_fixed({"d": 5}), starts={"a": 1, "b": 0, "c": 0, "sigma": 1})
    table = sensifit.compare_fits({"small": fitted(whole, "c"), "large": large})
    assert list(table["nllh"]) == pytest.approx([nllh_of("c"), nllh_of("bc", d=5)], abs=1e-4)


def test_a_fit_without_a_value_has_no_weight(whole):
    broken = fitted(whole.with_fixed({"sigma": 0}), "b")
    with pytest.warns(UserWarning, match="No start of 'broken' gave a value"):
        table = sensifit.compare_fits({"broken": broken, "square": fitted(whole, "c")})
    assert table["weight_aic"].to_dict() == {"square": 1, "broken": 0}


@pytest.mark.parametrize("fits", [[], {}, {"a": 3}])
def test_anything_but_fits_by_name_is_refused(fits):
    with pytest.raises(sensifit.InputError, match=r"dict of fits by name|what `fit` returns"):
        sensifit.compare_fits(fits)
