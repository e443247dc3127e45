"""Runs that begin on a coarser copy of their objective."""

import numpy as np
import pytest

from sensifit.optimize import TrustRegion
from sensifit.optimize.functions import FunctionObjective

BOX = np.array([-10.0]), np.array([10.0])


def wells(x):
    """Minima at -2 and 2; the one at 2 is lower. Outside [-3, 3] it is not defined."""
    if abs(x[0]) > 3:
        return np.inf, x
    return (x[0] ** 2 - 4) ** 2 + (12 * x[0] - x[0] ** 3) / -8, 4 * x * (x**2 - 4) + 3 * (
        x**2 - 4
    ) / 8


def bowl_at(centre):
    return lambda x: ((x[0] - centre) ** 2, 2 * (x - centre))


def run(coarser, x0, **options):
    objective = FunctionObjective(wells, BOX)
    objective.coarser = FunctionObjective(coarser, BOX)
    found = TrustRegion(hessian="bfgs", **options).minimize(objective, np.array([x0]))
    return found, objective.coarser.n_calls


@pytest.mark.parametrize(
    "coarser",
    [bowl_at(2.01), bowl_at(-2), bowl_at(5), bowl_at(1.9), lambda x: (np.inf, x)],
    ids=["slightly off", "to a worse basin", "out of the domain", "at the start", "failing"],
)
def test_the_result_is_the_optimum_of_the_objective_itself_wherever_the_copy_leads(coarser):
    found, n_coarse_calls = run(coarser, 1.9)
    assert n_coarse_calls > 0
    assert found.status.converged
    assert found.x[0] == pytest.approx(2, abs=1e-4)
    assert found.value == pytest.approx(-2, abs=1e-7)


def test_a_start_that_only_the_copy_can_evaluate_fails():
    found, _ = run(bowl_at(5), 4)
    assert (found.status, found.value) == ("failed", np.inf)


def test_it_can_be_turned_off():
    assert run(bowl_at(2), 1.9, coarse_first=False)[1] == 0
