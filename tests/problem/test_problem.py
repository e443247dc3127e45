import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.linalg import sqrtm

import sensifit
from sensifit import InputError
from support.problems import write_problem

TIMES, DATA = np.array([0.0, 1, 2, 4]), np.array([2.2, 1.1, 0.3, 0.2])
A, K, SIGMA = 2.0, 0.7, 0.25
LN10 = math.log(10)


def decay(directory, distribution="normal", **more):
    return write_problem(
        directory,
        species={"x": 0},
        parameters={"a": 1, "k": 1},
        initial_assignments={"x": "a"},
        rate_rules={"x": "-k * x"},
        observables={
            "y": {
                "observableFormula": "x",
                "noiseFormula": "sigma",
                "noiseDistribution": distribution,
            }
        },
        measurements=[("y", t, value) for t, value in zip(TIMES, DATA, strict=True)],
        estimate={
            "a": A,
            "k": {"nominalValue": K, "parameterScale": "log"},
            "sigma": {"nominalValue": SIGMA, "parameterScale": "log10"},
        }
        | more,
    )


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    return sensifit.load(decay(tmp_path_factory.mktemp("decay")), rtol=1e-10)


Y = A * np.exp(-K * TIMES)
R = (Y - DATA) / SIGMA
# By x, and divided by sigma.
DY = np.column_stack([Y / A, -K * TIMES * Y, 0 * Y]) / SIGMA
DSIGMA = np.tile([0, 0, LN10], (len(Y), 1))
DR = DY - R[:, None] * DSIGMA
MATRICES = {
    "gauss_newton": DR.T @ DR,
    "gauss_newton_sigma": DR.T @ DR + DSIGMA.T @ DSIGMA / (2 * math.log(SIGMA) + 50),
    "fisher": DY.T @ DY + 2 * DSIGMA.T @ DSIGMA,
}


def test_parameters_are_on_their_estimation_scales(problem):
    assert problem.parameter_ids == ["a", "k", "sigma"]
    assert problem.nominal == pytest.approx([A, math.log(K), math.log10(SIGMA)])
    assert problem.lower == pytest.approx([-1000, math.log(1e-6), -6])
    assert problem.to_linear(problem.upper) == pytest.approx([1000] * 3)


def test_simulation_and_chi_square(problem):
    table = problem.simulate(problem.nominal)
    assert "measurement" not in table
    assert table["time"].tolist() == TIMES.tolist()
    assert table["simulation"].to_numpy() == pytest.approx(Y)
    assert problem.chi2(problem.nominal) == pytest.approx(R @ R)


@pytest.mark.parametrize("method", MATRICES)
def test_each_approximation_is_its_formula(problem, method):
    np.testing.assert_allclose(
        problem.hessian(problem.nominal, method), MATRICES[method], rtol=1e-6, atol=1e-9
    )


def test_laplace_noise_has_its_expected_information_and_no_residuals(tmp_path):
    problem = sensifit.load(decay(tmp_path, "laplace"))
    expected = DY.T @ DY + DSIGMA.T @ DSIGMA
    np.testing.assert_allclose(
        problem.hessian(problem.nominal, "gauss_newton"), expected, rtol=1e-5
    )
    with pytest.raises(InputError, match="no least-squares form"):
        problem.residuals(problem.nominal)


def test_residuals_are_the_least_squares_form(problem):
    found = problem.residuals(problem.nominal)
    assert found.values == pytest.approx([*R, *[math.sqrt(2 * math.log(SIGMA) + 50)] * 4])
    assert found.jacobian.T @ found.values == pytest.approx(DR.T @ R + 4 * DSIGMA[0])
    np.testing.assert_allclose(
        found.jacobian.T @ found.jacobian, MATRICES["gauss_newton_sigma"], rtol=1e-6
    )


@pytest.mark.parametrize("x", [[A, 0.1, -0.5], [1000, 0.1, 3]], ids=["inside", "on bounds"])
def test_differences_approach_the_exact_hessian(problem, x):
    exact = problem.hessian(x)
    np.testing.assert_allclose(
        problem.hessian(x, "finite_differences"), exact, atol=1e-5 * np.linalg.norm(exact)
    )


def test_a_product_is_linear_in_its_vector_at_any_size(problem):
    x, v = problem.nominal, np.array([1.0, -2, 0.5])
    for size in (0, 1e-20, 1e20):
        assert problem.hessian_vector_product(x, size * v) == pytest.approx(
            size * problem.hessian(x) @ v, rel=1e-6, abs=0
        )


def test_results_do_not_depend_on_earlier_calls_threads_or_pickling(problem):
    points = [problem.nominal + shift for shift in np.linspace(-1, 1, 40)]
    expected = [problem.hessian(x) for x in points]
    copy = pickle.loads(pickle.dumps(problem))
    with ThreadPoolExecutor(4) as threads:
        np.testing.assert_array_equal(list(threads.map(copy.hessian, points[::-1]))[::-1], expected)


def test_second_order_code_is_built_on_first_use(tmp_path, monkeypatch):
    monkeypatch.setenv("SENSIFIT_CACHE", str(tmp_path / "cache"))
    problem = sensifit.load(decay(tmp_path))
    problem.evaluate(problem.nominal, "gauss_newton")
    problem.gradient(problem.nominal, "adjoint")
    assert len(list((tmp_path / "cache").iterdir())) == 1
    problem.hessian(problem.nominal)
    assert len(list((tmp_path / "cache").iterdir())) == 2


def test_a_parameter_that_nothing_uses_is_reported(tmp_path):
    assert sensifit.load(decay(tmp_path, idle=1.0)).unused_parameters == ["idle"]


def test_scales_can_be_chosen(tmp_path):
    problem = sensifit.load(decay(tmp_path), scales={"k": "lin"})
    assert problem.nominal[1] == K
    assert problem.gradient(problem.nominal)[1] == pytest.approx(DY[:, 1] @ R / K, rel=1e-5)
    assert sensifit.load(problem.source, **problem.options).fingerprint == problem.fingerprint


def test_a_nominal_value_of_zero_on_a_logarithmic_scale_can_be_evaluated(tmp_path):
    problem = sensifit.load(decay(tmp_path, k={"nominalValue": 0, "parameterScale": "log"}))
    assert problem.simulate(problem.nominal)["simulation"].tolist() == [A] * 4
    assert problem.gradient(problem.nominal)[1] == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda p: p.value([1, 2]),
            r"x must have 3 entries.*\(a, k, sigma\), but has shape \(2,\)",
        ),
        (lambda p: p.value([[1, 2, 3]]), "x must have 3 entries"),
        (lambda p: p.value("abc"), "array of 3 numbers"),
        (lambda p: p.gradient([1, math.nan, 0]), "the entry for 'k' is nan"),
        (lambda p: p.evaluate([1, -math.inf, 0]), "the entry for 'k' is -inf"),
        (lambda p: p.hessian_vector_product(p.nominal, [1]), "v must have 3 entries"),
        (lambda p: p.hessian_vector_product(p.nominal, [0, 0, math.inf]), "v must hold finite"),
        (lambda p: p.gradient(p.nominal, "backward"), "Choose from: auto, forward, adjoint"),
        (lambda p: p.evaluate(p.nominal, "bfgs"), "Choose from: exact, forward_adjoint"),
        (lambda p: p.with_tolerances(rtol=0), "rtol must be"),
        (lambda p: sensifit.load(p.source, atol=-1), "atol must be"),
        (lambda p: sensifit.load(p.source, max_steps=0.5), "max_steps must be"),
        (lambda p: sensifit.load(p.source, scales={"sigm": "lin"}), "Did you mean 'sigma'"),
        (lambda p: sensifit.load(p.source, scales="log10"), "'a' cannot be on the log10 scale"),
    ],
)
def test_bad_arguments_say_what_is_valid(problem, call, message):
    with pytest.raises(InputError, match=message):
        call(problem)


def test_the_comparison_has_each_methods_error(problem):
    table = sensifit.compare_hessians(problem, problem.nominal)
    exact = table.attrs["hessians"]["exact"]
    assert len(table) == 7
    assert (
        table.loc[["forward_adjoint", "second_order_adjoint", "second_order_forward"], "error"]
        < 1e-7
    ).all()
    fisher, row = MATRICES["fisher"], table.loc["fisher"]
    assert row["error"] == pytest.approx(np.linalg.norm(fisher - exact) / np.linalg.norm(exact))
    inverses = np.linalg.inv([fisher, sqrtm(exact @ exact)])  # the exact one is indefinite here
    assert row["inverse_error"] == pytest.approx(
        np.linalg.norm(inverses[0] - inverses[1], 2) / np.linalg.norm(inverses[1], 2)
    )
    assert [row["min_eigenvalue"], row["max_eigenvalue"]] == pytest.approx(
        np.linalg.eigvalsh(fisher)[[0, -1]]
    )
