"""One evaluation on several threads."""

import threading

import mpmath
import numpy as np
import pytest

import sensifit
from sensifit.engine.plan import make_plan
from sensifit.engine.threads import ThreadPartition
from support.problems import write_problem

DOSES, TIMES, DATUM = (0.5, 1, 2, 3, 5), (0.5, 2), 1.5
EXACT = ("forward_adjoint", "second_order_adjoint", "second_order_forward")


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    """x' = a dose - k x. The first three doses share a pre-equilibration at dose 4."""
    return write_problem(
        tmp_path_factory.mktemp("threads"),
        parameters={"x": 0, "a": 1, "k": 1, "dose": 0},
        rate_rules={"x": "a * dose - k * x"},
        observables={"y": "x"},
        conditions={f"c{i}": {"dose": dose} for i, dose in enumerate((*DOSES, 4))},
        measurements=[
            ("y", time, DATUM, f"c{i}", {"preequilibrationConditionId": "c5" if i < 3 else ""})
            for i in range(len(DOSES))
            for time in TIMES
        ],
        estimate={"a": 0.8, "k": 1.3},
    )


def solutions(a, k):
    return [
        a / k * (dose + (4 * (i < 3) - dose) * mpmath.exp(-k * time))
        for i, dose in enumerate(DOSES)
        for time in TIMES
    ]


def closed_form(a, k):
    return sum((y - DATUM) ** 2 + mpmath.log(2 * mpmath.pi) for y in solutions(a, k)) / 2


@pytest.mark.parametrize("threads", [2, 3, 64])
def test_every_method_gives_the_closed_form(path, threads):
    problem = sensifit.load(path, rtol=1e-10, threads=threads)
    x, unit = problem.nominal, np.eye(2, dtype=int)

    def derivative(orders):
        return float(mpmath.diff(closed_form, tuple(x), tuple(orders.tolist())))

    gradient = [derivative(i) for i in unit]
    hessian = [[derivative(i + j) for j in unit] for i in unit]

    assert problem.value(x) == pytest.approx(float(closed_form(*x)), rel=1e-7)
    assert list(problem.simulate(x)["simulation"]) == pytest.approx(solutions(*x), rel=1e-7)
    for method in ("forward", "adjoint"):
        np.testing.assert_allclose(problem.gradient(x, method), gradient, rtol=1e-6)
    for method in EXACT:
        np.testing.assert_allclose(problem.hessian(x, method), hessian, rtol=1e-6)
    np.testing.assert_allclose(problem.hessian_vector_product(x, [1, 0]), hessian[0], rtol=1e-6)
    fit = problem.residuals(x)
    np.testing.assert_allclose(fit.jacobian.T @ fit.values, gradient, rtol=1e-6)


def test_the_conditions_are_dealt_out_evenly_and_once(path):
    periods = make_plan(sensifit.load(path).estimation).periods
    is_measured = np.array([len(period.rows) > 0 for period in periods])

    runs = ~np.array(ThreadPartition(periods).deal(2))[:, is_measured]

    assert runs.sum(axis=0).tolist() == [1] * len(DOSES)
    assert sorted(runs.sum(axis=1)) == [2, 3]


def test_a_failure_in_any_thread_fails_the_evaluation(tmp_path):
    for failing in range(2):
        path = write_problem(
            tmp_path,
            parameters={"x": 1, "k": 1, "sign": 0},
            rate_rules={"x": "sign * k * x^2"},
            observables={"y": "x"},
            conditions={f"c{i}": {"sign": 1 if i == failing else -1} for i in range(2)},
            measurements=[("y", 3, 1, "c0"), ("y", 3, 1, "c1")],
            estimate={"k": 1},
        )
        assert f"c{failing}" in sensifit.load(path, threads=2).evaluate([1]).failure


@pytest.mark.parametrize("failing", range(2))
def test_a_failure_ends_the_other_threads(tmp_path, failing):
    # One condition has no initial value, and the other would oscillate for ever.
    path = write_problem(
        tmp_path,
        parameters={"x": 1, "z": 0, "k": 1, "sign": 1},
        initial_assignments={"x": "sqrt(sign * k)"},
        rate_rules={"x": "z", "z": "-k * x"},
        observables={"y": "x"},
        conditions={f"c{i}": {"sign": -1 if i == failing else 1} for i in range(2)},
        measurements=[("y", 1e12, 1, "c0"), ("y", 1e12, 1, "c1")],
        estimate={"k": 1},
    )
    before = threading.active_count()
    failure = sensifit.load(path, threads=2, max_steps=10**15).evaluate([1]).failure
    assert f"c{failing}" in failure
    assert threading.active_count() <= before


def test_threads_are_no_part_of_the_problem(path):
    assert sensifit.load(path, threads=2).fingerprint == sensifit.load(path).fingerprint
    with pytest.raises(sensifit.InputError, match="threads must be a positive integer"):
        sensifit.load(path, threads=0)
