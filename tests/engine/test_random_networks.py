"""Random networks in random units, by every method at the defaults, against scipy's LSODA.

SENSIFIT_NETWORKS says how many to draw.
"""

import os

import numpy as np
import pytest

import sensifit
from support.networks import DIRECTIONS, Network, UnsuitableError

EXACT = ("forward_adjoint", "second_order_adjoint", "second_order_forward")


def suitable_network(seed):
    for draw in range(20):
        try:
            network = Network([seed, draw])
            return network, *np.transpose(network.derivatives())
        except UnsuitableError:
            continue
    raise AssertionError("no suitable network was drawn")


@pytest.mark.parametrize("seed", range(int(os.environ.get("SENSIFIT_NETWORKS", 4))))
def test_results_do_not_depend_on_units_or_method(seed, tmp_path):
    network, first, second = suitable_network(seed)
    problem = sensifit.load(network.write(tmp_path))
    x = problem.nominal

    simulated = problem.simulate(x)["simulation"].to_numpy().reshape(2, -1)
    expected = network.predictions(network.x)
    np.testing.assert_allclose(simulated / network.observable_units[:, None], expected, 1e-5, 1e-9)
    assert problem.chi2(x) / 2 == pytest.approx(network.objective(network.x), rel=1e-4)
    assert problem.evaluate(x).value == pytest.approx(problem.value(x), abs=1e-3)
    for method in ("forward", "adjoint"):
        gradient = problem.gradient(x, method)
        allowed = 1e-4 * np.linalg.norm(gradient) + 1e-5
        np.testing.assert_allclose(DIRECTIONS @ gradient, first, 0, allowed, err_msg=method)
    hessians = {method: problem.hessian(x, method) for method in EXACT}
    hessians["products"] = np.array([problem.hessian_vector_product(x, v) for v in np.eye(3)])
    for method, hessian in hessians.items():
        allowed = 1e-3 * np.linalg.norm(hessian) + 1e-2
        along = np.diag(DIRECTIONS @ hessian @ DIRECTIONS.T)
        np.testing.assert_allclose(along, second, 0, allowed, err_msg=method)
        np.testing.assert_allclose(hessian, hessians[EXACT[0]], 0, allowed, err_msg=method)
