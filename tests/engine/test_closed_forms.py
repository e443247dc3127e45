"""Every method of differentiating, held against closed forms."""

import numpy as np
import pytest

import sensifit
from sensifit.engine import native
from support.closed_forms import CASES
from support.hard_cases import HARD_CASES

EXACT = ("forward_adjoint", "second_order_adjoint", "second_order_forward")


@pytest.mark.parametrize("name", CASES)
def test_every_exact_method_matches_the_closed_form(name, tmp_path):
    assert_matches(CASES[name], sensifit.load(CASES[name].write(tmp_path), rtol=1e-10), 1e-6)


@pytest.mark.parametrize("name", HARD_CASES)
def test_a_hard_model_is_right_at_the_defaults(name, tmp_path, monkeypatch):
    case, path = HARD_CASES[name], HARD_CASES[name].write(tmp_path)
    assert_matches(case, sensifit.load(path), 5e-4)

    # Only large models have the continuous adjoint by default.
    monkeypatch.setattr(native, "probes_pay", lambda plan: False)
    problem, expected = sensifit.load(path), case.expected()[1]
    allowed = 5e-4 * np.linalg.norm(expected)
    np.testing.assert_allclose(problem.gradient(problem.nominal, "adjoint"), expected, 0, allowed)


@pytest.mark.parametrize("is_discrete", [False, True])
@pytest.mark.parametrize("name", ["an event that a state triggers", "several periods"])
def test_both_adjoints_match_the_closed_form(name, is_discrete, tmp_path, monkeypatch):
    monkeypatch.setattr(native, "probes_pay", lambda plan: is_discrete)
    problem = sensifit.load(CASES[name].write(tmp_path), rtol=1e-10)
    gradient = problem.gradient(problem.nominal, "adjoint")
    np.testing.assert_allclose(gradient, CASES[name].expected()[1], rtol=1e-6)


def assert_matches(case, problem, tolerance):
    def assert_close(computed, expected, method):
        allowed = tolerance * np.linalg.norm(expected)
        np.testing.assert_allclose(computed, expected, rtol=0, atol=allowed, err_msg=method)

    value, gradient, hessian = case.expected()
    x = problem.nominal
    problem.simulate(x)

    assert_close(problem.value(x), value, "value")
    for method in ("forward", "adjoint"):
        assert_close(problem.gradient(x, method), gradient, method)
    for method in EXACT:
        found = problem.evaluate(x, hessian=method)
        assert found.failure is None
        assert_close(found.value, value, method)
        assert_close(found.gradient, gradient, method)
        assert_close(found.hessian, hessian, method)
    products = [problem.hessian_vector_product(x, v) for v in np.eye(len(x))]
    assert_close(products, hessian, "products")
