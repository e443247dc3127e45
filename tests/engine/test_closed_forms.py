"""Every method of differentiating, held against closed forms."""

import numpy as np
import pytest

import sensifit
from support.closed_forms import CASES

EXACT = ("forward_adjoint", "second_order_adjoint", "second_order_forward")


def assert_close(computed, expected, method):
    scale = np.linalg.norm(expected)
    np.testing.assert_allclose(computed, expected, rtol=0, atol=1e-6 * scale, err_msg=method)


@pytest.mark.parametrize("name", CASES)
def test_every_exact_method_matches_the_closed_form(name, tmp_path):
    value, gradient, hessian = CASES[name].expected()
    problem = sensifit.load(CASES[name].write(tmp_path), rtol=1e-10)
    x = problem.nominal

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
