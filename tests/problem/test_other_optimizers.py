import numpy as np
import pytest
from scipy import optimize

import sensifit
from support.fits import LINE_OPTIMUM, LINE_VALUE, line


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    return sensifit.load(line(tmp_path_factory.mktemp("line")))


def assert_is_the_optimum(problem, x, value):
    np.testing.assert_allclose(problem.to_linear(x), list(LINE_OPTIMUM.values()), rtol=1e-3)
    assert value == pytest.approx(LINE_VALUE, abs=1e-5)


def test_scipy_minimises_a_problem_with_its_exact_hessian(problem):
    found = optimize.minimize(
        problem.value,
        problem.nominal,
        jac=problem.gradient,
        hess=problem.hessian,
        method="trust-exact",
    )
    assert_is_the_optimum(problem, found.x, found.fun)


def test_pypesto_minimises_a_problem(problem):
    pypesto = pytest.importorskip("pypesto", reason="pyPESTO is optional")
    objective = pypesto.Objective(fun=problem.value, grad=problem.gradient, hess=problem.hessian)
    theirs = pypesto.Problem(objective, problem.lower, problem.upper, x_guesses=[problem.nominal])
    minimize = pytest.importorskip("pypesto.optimize").minimize
    best = minimize(theirs, n_starts=1, progress_bar=False).optimize_result[0]
    assert_is_the_optimum(problem, best.x, best.fval)
