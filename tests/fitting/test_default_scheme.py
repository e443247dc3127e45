"""The choice between the Fisher matrix and adjoint gradients with limited-memory BFGS."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sensifit
from sensifit.engine.request import SensitivityMethod
from sensifit.fitting.default_scheme import default_scheme
from sensifit.optimize import TrustRegion
from support.data import benchmark_yaml

TIMES = np.arange(1.0, 7)
MEASURED = 3 + 2 * TIMES + np.array([0.1, -0.2, 0.15, 0.05, -0.1, 0.02])


def straight_line(*, is_dear):
    data = pd.DataFrame({"time": TIMES, "x": MEASURED})
    problem = sensifit.define("x' = a; x = 1; a = 1", data, estimate={"a": (0, 9), "x": (0, 9)})
    if is_dear:
        problem.simulator.compiled.costs[SensitivityMethod.FORWARD] = 1e7
    return problem


@pytest.fixture
def matrices(monkeypatch):
    """Those that are asked of any problem."""
    asked, evaluate = set(), sensifit.Problem.evaluate

    def recorded(self, x, hessian=None):
        asked.add(hessian)
        return evaluate(self, x, hessian)

    monkeypatch.setattr(sensifit.Problem, "evaluate", recorded)
    return asked


@pytest.mark.parametrize("method", ["multistart", "auto"])
def test_a_dear_problem_is_fitted_by_gradients_alone(method, matrices):
    problem = straight_line(is_dear=True)
    result = sensifit.fit(problem, method=method, n_starts=8, seed=0, workers=1)
    assert matrices == {None}
    assert result.settings["optimizer"]["hessian"] == "lbfgs"
    assert result.settings["staged"]
    assert_allclose(result.parameters[["a", "x_0"]], np.polyfit(TIMES, MEASURED, 1), rtol=1e-4)


@pytest.mark.parametrize("named", [{"hessian": "adaptive"}, {"optimizer": "trust_region"}])
def test_a_user_who_names_a_scheme_or_an_optimiser_gets_it(named, matrices):
    sensifit.fit(straight_line(is_dear=True), n_starts=1, seed=0, workers=1, **named)
    assert matrices == {"fisher"}


@pytest.mark.parametrize(("was_dear", "scheme"), [(False, "adaptive"), (True, "lbfgs")])
def test_a_saved_fit_resumes_whatever_the_costs_have_become(was_dear, scheme, tmp_path):
    options = {"seed": 0, "workers": 1, "output": tmp_path / "fit.h5"}
    sensifit.fit(straight_line(is_dear=was_dear), n_starts=1, **options)
    result = sensifit.fit(straight_line(is_dear=not was_dear), n_starts=2, **options)
    assert (len(result.starts), result.settings["optimizer"]["hessian"]) == (2, scheme)


def test_limited_memory_solves_hundreds_of_parameters_of_unlike_curvature():
    curvatures, centre = np.logspace(0, 3, 300), np.linspace(-2, 2, 300)

    class Bowl:
        lower, upper, is_least_squares = np.full(300, -1.0), np.full(300, 3.0), True

        def value(self, x):
            return curvatures @ (x - centre) ** 2 / 2

        def evaluate(self, x, hessian=None):
            return sensifit.Evaluation(self.value(x), curvatures * (x - centre))

    found = TrustRegion("lbfgs", value_tolerance=1e-13).minimize(Bowl(), np.ones(300))
    assert found.status.converged
    assert_allclose(found.x, np.maximum(centre, -1), atol=1e-3)


@pytest.mark.suite
@pytest.mark.parametrize(("name", "scheme"), [("Lang", "lbfgs"), ("Lucarelli", "adaptive")])
def test_published_problems_get_the_scheme_that_gains_faster(name, scheme):
    problem = sensifit.load(benchmark_yaml(name))
    assert default_scheme(problem) == scheme
    values = dict(zip(problem.parameter_ids, problem.to_linear(problem.nominal), strict=True))
    few = problem.with_fixed(dict(list(values.items())[5:]))
    assert default_scheme(few) == "adaptive"
