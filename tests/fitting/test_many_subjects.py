"""A study whose matrices are kept in blocks, against its closed form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

import sensifit
from sensifit.engine import blocks
from sensifit.fitting.hierarchical.inner_problem import InnerProblem, Reduced
from sensifit.matrices import ArrowMatrix, DiagonalMatrix, LowRankUpdate
from sensifit.optimize import TrustRegion
from sensifit.uncertainty.standard_errors.covariance import Covariance
from support.subjects import BOUNDS, MODEL, levels, study, study_data

N = 60
DATA = study_data(N)


def misfits(x):
    ka, own = 10 ** x[0], 10 ** x[1 : 1 + 2 * N].reshape(2, N)
    return np.log(levels(ka, *own).ravel() / DATA["y"].to_numpy())


def fisher(x):
    """By complex steps, which are exact."""
    jacobian = np.array([misfits(x + 1e-30j * unit).imag * 1e30 for unit in np.eye(len(x))])
    matrix = jacobian @ jacobian.T / 100 ** x[-1]
    matrix[-1, -1] = 2 * len(DATA) * np.log(10) ** 2
    return matrix


@pytest.fixture(scope="module")
def problem():
    return study(DATA)


@pytest.fixture(scope="module")
def optimum(problem):
    found = least_squares(misfits, problem.nominal[:-1], xtol=1e-14, ftol=1e-14, method="lm")
    return np.append(found.x, np.log10(np.mean(found.fun**2)) / 2)


@pytest.fixture
def never_dense(monkeypatch):
    for kind in (ArrowMatrix, DiagonalMatrix, LowRankUpdate):
        monkeypatch.setattr(kind, "dense", lambda _: pytest.fail("A matrix was made dense."))


def test_the_public_matrices_are_whole_arrays(problem, optimum):
    expected = fisher(optimum)
    threaded = sensifit.load(problem.source, threads=2)
    for found in (problem.hessian(optimum, "fisher"), threaded.evaluate(optimum, "fisher").hessian):
        assert type(found) is np.ndarray
        assert_allclose(found, expected, rtol=1e-5, atol=1e-3)
    fixed = problem.with_fixed({"ka": 10 ** optimum[0], "CL_S00000": 10 ** optimum[1]})
    assert_allclose(fixed.hessian(optimum[2:], "fisher"), expected[2:, 2:], rtol=1e-5, atol=1e-3)


@pytest.mark.parametrize(
    "method", ["forward_adjoint", "second_order_adjoint", "second_order_forward"]
)
def test_exact_hessians_have_the_same_blocks(problem, method):
    def gradient(x):
        def value(z):
            return misfits(z) @ misfits(z) / 100 ** z[-1] / 2 + len(DATA) * np.log(10) * z[-1]

        return np.array([value(x + 1e-30j * unit).imag * 1e30 for unit in np.eye(len(x))])

    x, direction = problem.nominal, np.sin(np.arange(2.0 * N + 2))
    expected = (gradient(x + 1e-5 * direction) - gradient(x - 1e-5 * direction)) / 2e-5
    assert_allclose(problem.hessian(x, method) @ direction, expected, rtol=1e-4, atol=1e-2)


def test_a_run_takes_the_steps_of_the_dense_one(problem):
    class Dense:
        lower, upper, is_least_squares = problem.lower, problem.upper, True
        value, evaluate = problem.value, problem.evaluate

    for scheme in ("adaptive", "fisher"):
        solver = TrustRegion(scheme, max_iterations=8, coarse_first=False, trace=True)
        found, expected = (solver.minimize(one, problem.nominal) for one in (problem, Dense()))
        assert_allclose(found.trace["x"], expected.trace["x"], atol=1e-6)


def test_a_users_parts_get_arrays(problem):
    seen = []

    class Newton:
        needs_matrix = True

        def solve(self, model, radius):
            seen.append(model.matrix)
            return -1e-3 * np.linalg.solve(model.matrix, model.gradient)

    TrustRegion(subproblem=Newton(), max_iterations=1).minimize(
        problem, problem.nominal, should_stop=lambda point: seen.append(point.hessian)
    )
    assert [(type(one), one.shape) for one in seen] == 2 * [(np.ndarray, (2 * N + 2,) * 2)]


def test_the_reduced_objective_keeps_the_structure(problem, optimum, never_dense):
    found = Reduced(problem, InnerProblem(problem)).evaluate_structured(optimum[:-1], "fisher")
    assert_allclose(found.hessian.diagonal(), fisher(optimum).diagonal()[:-1], rtol=1e-5)


def test_a_fit_finds_the_optimum_without_any_dense_matrix(problem, optimum, never_dense, tmp_path):
    result = sensifit.fit(problem, n_starts=2, seed=0, workers=1, output=tmp_path / "fit.h5")
    assert_allclose(result.x, optimum, atol=1e-4)
    assert result.optima["value"][0] == result.value
    assert "V_S00059" in result.summary()


def uncertainty_at(problem, x, hessian="fisher"):
    result = sensifit.fit(problem, starts=[x], max_iterations=0, hierarchical=False, workers=1)
    return sensifit.identifiability(result, hessian=hessian)


def test_standard_errors_need_no_dense_matrix(problem, optimum, never_dense):
    found, covariance = uncertainty_at(problem, optimum), np.linalg.inv(fisher(optimum))
    errors, derivatives = np.sqrt(covariance.diagonal()), np.log(10) * 10**optimum
    assert_allclose(found.standard_errors, errors * derivatives, rtol=1e-5)
    assert found.condition_number == pytest.approx(np.linalg.cond(covariance), rel=1e-5)
    correlations = covariance / errors / errors[:, None]
    i, j = np.unravel_index(np.abs(np.triu(correlations, 1)).argmax(), correlations.shape)
    ids = problem.parameter_ids
    assert found.largest_correlation() == (ids[i], ids[j], pytest.approx(correlations[i, j], 1e-5))
    assert_allclose(found.correlations, correlations, atol=1e-5)
    assert_allclose(found.covariance / derivatives / derivatives[:, None], covariance, atol=1e-8)


def test_subjects_with_too_few_data_leave_only_their_own_parameters_open(optimum, never_dense):
    is_sparse = DATA["id"].isin(["S00003", "S00007"])
    found = uncertainty_at(study(DATA[~is_sparse | (DATA["time"] == 4)]), optimum)
    groups = [("CL_S00003", "V_S00003"), ("CL_S00007", "V_S00007")]
    assert [group.parameter_ids for group in found.groups] == groups
    assert set(found.standard_errors.index[np.isinf(found.standard_errors)]) == {
        *groups[0],
        *groups[1],
    }
    # Two parameters absorb their subject's one measurement, so ka is as if these had none.
    columns = np.delete(np.arange(2 * N + 1), [4, 8, N + 4, N + 8])
    jacobian = np.array(
        [misfits(optimum + 1e-30j * unit).imag * 1e30 for unit in np.eye(2 * N + 2)]
    )
    jacobian = jacobian[columns][:, ~is_sparse] / 10 ** optimum[-1]
    error = np.sqrt(np.linalg.inv(jacobian @ jacobian.T)[0, 0]) * np.log(10) * 10 ** optimum[0]
    assert found.standard_errors["ka"] == pytest.approx(error, rel=1e-5)


def test_a_shared_factor_leaves_all_subjects_open_but_not_the_other_shared(optimum, never_dense):
    bounds = BOUNDS | {"F": (0.01, 10)}
    problem = sensifit.define(
        MODEL + "; F = 1",
        DATA,
        {"y": "F * central / V"},
        bounds,
        by="id",
        separate=["CL", "V"],
        noise="log-normal",
    )
    found = uncertainty_at(problem, np.insert(optimum, -1, 0))
    assert [len(group.parameter_ids) for group in found.groups] == [2 * N + 1]
    assert abs(found.largest_correlation()[2]) == pytest.approx(1)
    error = np.sqrt(np.linalg.inv(fisher(optimum))[0, 0]) * np.log(10) * 10 ** optimum[0]
    assert found.standard_errors["ka"] == pytest.approx(error, rel=1e-5)


def test_the_exact_hessian_and_held_parameters_give_the_errors_of_the_dense_matrix(
    problem, optimum, monkeypatch
):
    monkeypatch.setattr(blocks, "_FEWEST_PARAMETERS", 10**9)
    found, expected = (Covariance(one, optimum, "exact", ()) for one in (problem, study(DATA)))
    assert_allclose(found.variances, expected.variances, rtol=1e-9)
    is_held = np.isin(np.arange(len(optimum)), [0, 5, N + 3])
    assert_allclose(found.errors_holding(is_held), expected.errors_holding(is_held), rtol=1e-9)
