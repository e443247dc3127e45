"""Whatever is labelled by id is on the linear scale; anything else is `x`."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sensifit
from sensifit import InputError
from sensifit.optimize import TrustRegion
from sensifit.optimize.catalog import local_solver
from support.problems import write_problem

TIMES, DATA = np.array([0.0, 1, 2, 4]), np.array([2.2, 1.1, 0.3, 0.2])
LINEAR = {"a": 2.0, "k": 0.7, "sigma": 0.25}
X = np.array([2.0, math.log(0.7), math.log10(0.25)])
CURVE = 2 * np.exp(-0.7 * TIMES)
VALUE = -stats.norm(CURVE, 0.25).logpdf(DATA).sum()
TABLE = pd.DataFrame([{"start": 3, "value": 1.5, "status": "stalled"} | LINEAR])


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    path = write_problem(
        tmp_path_factory.mktemp("decay"),
        species={"x": 0},
        parameters={"a": 1, "k": 1},
        initial_assignments={"x": "a"},
        rate_rules={"x": "-k * x"},
        observables={"y": ("gain * x", "sigma")},
        measurements=[("y", t, value) for t, value in zip(TIMES, DATA, strict=True)],
        estimate={
            "a": 1,
            "k": {"nominalValue": 1, "parameterScale": "log"},
            "sigma": {"nominalValue": 1, "parameterScale": "log10"},
        },
        fixed={"gain": 1},
    )
    return sensifit.load(path, rtol=1e-10)


FORMS = {
    "dict": LINEAR,
    "reversed Series": pd.Series(LINEAR)[::-1],
    "table of one row": TABLE,
    "row": TABLE.iloc[0],
    "row as a dict": TABLE.iloc[0].to_dict(),
    "row as a tuple": next(TABLE.itertuples()),
    "record": TABLE.to_records()[0],
    "column": pd.Series(LINEAR).to_frame(),
    "with a fixed value repeated": LINEAR | {"gain": 1},
    "row with a column of the same name": {"a (parameter)": 2, "a": 9, "k": 0.7, "sigma": 0.25},
    "list": list(X),
    "Series without labels": pd.Series(X),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_point_gives_the_same_likelihood(problem, form):
    assert problem.value(FORMS[form]) == pytest.approx(VALUE, rel=1e-7)


def test_every_method_reads_labels_as_linear(problem):
    point = pd.Series(LINEAR)[::-1]
    assert problem.simulate(point)["simulation"].to_numpy() == pytest.approx(CURVE)
    assert problem.chi2(point) == pytest.approx((((CURVE - DATA) / 0.25) ** 2).sum())
    assert problem.evaluate(point).value == pytest.approx(VALUE)
    assert problem.residuals(point).value == pytest.approx(VALUE)
    assert problem.gradient(point) == pytest.approx(problem.gradient(X))
    assert problem.hessian(point) == pytest.approx(problem.hessian(X))
    nominal = problem.parameter_table(point).set_index("parameterId")["nominalValue"]
    assert nominal[list(LINEAR)].astype(float).to_dict() == pytest.approx(LINEAR)
    compared = sensifit.compare_hessians(problem, point, "fisher")
    assert compared.attrs["hessians"]["exact"] == pytest.approx(problem.hessian(X), rel=1e-5)


def test_a_change_of_scale_takes_labelled_values_as_linear(problem):
    point = pd.Series(LINEAR)[::-1]
    assert problem.to_linear(point).tolist() == [2, 0.7, 0.25]
    assert problem.from_linear(point) == pytest.approx(X)
    assert problem.from_linear(pd.concat([TABLE, TABLE])) == pytest.approx(np.array([X, X]))
    assert problem.from_linear([LINEAR, point]) == pytest.approx(np.array([X, X]))
    assert problem.to_linear(pd.DataFrame([X])) == pytest.approx(np.array([[2, 0.7, 0.25]]))


def test_a_labelled_direction_is_a_change_of_the_linear_values(problem):
    direction = {"sigma": 0.25 * math.log(10), "k": -0.7, "a": 3}
    expected = problem.hessian(X) @ [3, -1, 1]
    assert problem.hessian_vector_product(LINEAR, direction) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("name", ["trust_region", "least_squares", "interior_point"])
def test_a_solver_starts_from_a_labelled_point(problem, name):
    found = local_solver(name, {}).minimize(problem, pd.Series(LINEAR)[::-1], max_seconds=0)
    assert found.x == pytest.approx(X)


def test_minimize_starts_a_problems_method_from_a_labelled_point(problem):
    assert sensifit.minimize(problem.value, LINEAR, maxiter=0).x == pytest.approx(X)


def test_a_labelled_value_on_a_bound_is_within_it(problem):
    narrow = problem.with_bounds({"sigma": (0.3, 7.0)})
    for end in narrow.to_linear(np.array([narrow.lower, narrow.upper]))[:, 2]:
        found = TrustRegion(max_iterations=0).minimize(narrow, LINEAR | {"sigma": end})
        assert narrow.to_linear(found.x)[2] == pytest.approx(end)


@pytest.mark.parametrize(
    ("point", "message"),
    [
        ({"a": 2, "sigma": 1}, "no value for k"),
        ({"a": 2, "K": 1, "sigma": 1}, "no value for k.*other labels are K"),
        (LINEAR | {"sigm": 1}, "'sigm', which is not an estimated parameter.*'sigma'"),
        (pd.Series(LINEAR | {"dose": 1}, name="estimate"), "'dose', which is not an estimated"),
        (LINEAR | {"gain": 2}, "'gain' another value than 1.*parameter table"),
        (TABLE.assign(gain=2).iloc[0], "'gain' another value than 1"),
        (LINEAR | {"k": -0.3}, "'k' the value -0.3.*must be positive"),
        (LINEAR | {"k": "fast"}, "a number for 'k'"),
        (LINEAR | {"k": math.nan}, "entry for 'k' is nan"),
        (pd.Series([1, 2, 3, 4], ["a", "k", "k", "sigma"]), "more than one value for 'k'"),
        (pd.concat([TABLE, TABLE]), "one point, but the table holds 2"),
        ([LINEAR, X], "mixes points"),
    ],
)
def test_a_wrong_label_or_value_is_named(problem, point, message):
    with pytest.raises(InputError, match=message):
        problem.value(point)


def test_a_fixed_parameter_may_be_given_only_at_its_value_except_in_a_start(problem):
    assert problem.with_fixed({"k": 0.7}).value(LINEAR) == pytest.approx(VALUE)
    other = problem.with_fixed({"k": 0.5})
    with pytest.raises(InputError, match=r"'k' another value than 0\.5.*with_fixed"):
        other.value(LINEAR)
    assert other.points.starts(TABLE) == pytest.approx(X[None, [0, 2]])


def test_plots_read_labels_as_linear(problem):
    from matplotlib.figure import Figure

    left, right = Figure().subplots(1, 2)
    sensifit.plot.fit(problem, LINEAR, axes=[left])
    times, values = left.lines[1].get_data()
    assert values == pytest.approx(2 * np.exp(-0.7 * times))
    sensifit.plot.residuals(problem, TABLE.iloc[0], right)
    assert right.lines[0].get_ydata() == pytest.approx((DATA - CURVE) / 0.25)
