"""The whole method on functions with known minima."""

import itertools
import time

import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import rosen, rosen_der, rosen_hess, rosen_hess_prod
from scipy.sparse import csr_array
from scipy.sparse.linalg import aslinearoperator

from sensifit import InputError, UnsupportedError, minimize
from sensifit.optimize import Status, Step, StepKind
from sensifit.optimize.catalog import local_solver
from sensifit.optimize.functions import FunctionObjective
from sensifit.optimize.schemes import SCHEMES
from sensifit.optimize.step_back import STEP_BACKS
from sensifit.optimize.trace import trace_statistics
from sensifit.optimize.trust_region import SUBPROBLEMS

START = [-1.2, 1.0]
# With x <= 0.5, Rosenbrock's function is least at (0.5, 0.25).
BOX = [(-2, 0.5), (-2, 2)]


def jennrich_sampson(x):
    """A large-residual problem: SSE 124.362 at x = 0.2578 (Moré, Garbow and Hillstrom 1981)."""
    i = np.arange(1.0, 11.0)
    terms = np.exp(np.outer(i, x))
    return 2 + 2 * i - terms.sum(axis=1), -i[:, None] * terms


def jennrich_sampson_hessian(x):
    residuals, jacobian = jennrich_sampson(x)
    return jacobian.T @ jacobian + np.diag((residuals * np.arange(1, 11)) @ jacobian)


def bowl(x):
    return np.sum((x - 3) ** 2), 2 * (x - 3)


@pytest.mark.parametrize("subproblem", SUBPROBLEMS)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_scheme_solves_a_large_residual_problem(scheme, subproblem):
    result = minimize(
        jennrich_sampson,
        [0.3, 0.4],
        hess=jennrich_sampson_hessian,
        least_squares=True,
        hessian=scheme,
        subproblem=subproblem,
    )
    assert result.success
    assert 2 * result.fun == pytest.approx(124.362, abs=5e-4)
    assert result.x == pytest.approx([0.2578, 0.2578], abs=5e-5)


@pytest.mark.parametrize(("subproblem", "step_back"), [*itertools.product(SUBPROBLEMS, STEP_BACKS)])
def test_an_optimum_on_a_bound_is_reached_from_inside(subproblem, step_back):
    def inside_only(x):
        assert -2 <= x[0] <= 0.5
        assert -2 <= x[1] <= 2
        return rosen(x), rosen_der(x), rosen_hess(x)

    result = minimize(inside_only, START, bounds=BOX, subproblem=subproblem, step_back=step_back)
    assert result.success
    assert result.x == pytest.approx([0.5, 0.25], abs=1e-6)


@pytest.mark.parametrize("corner", [*itertools.product(*BOX)])
@pytest.mark.parametrize("scheme", ["exact", "bfgs", "sr1"])
def test_a_start_in_a_corner_moves_to_the_optimum(corner, scheme):
    result = minimize(rosen, corner, jac=rosen_der, hess=rosen_hess, bounds=BOX, hessian=scheme)
    assert result.success
    assert result.x == pytest.approx([0.5, 0.25], abs=1e-6)


def test_infinite_half_open_and_equal_bounds():
    bounds = [(None, None), (5, None), (-np.inf, 1), (7, 7)]
    result = minimize(bowl, [-1e4, 5, 0, 7], bounds=bounds)
    assert result.success
    assert result.x == pytest.approx([3, 5, 1, 7], abs=1e-6)


def test_a_tiny_radius_is_not_mistaken_for_convergence():
    result = minimize(bowl, [0.0], initial_radius=1e-12, tol=1e-6)
    assert result.x == pytest.approx([3], abs=1e-3)


def test_a_saddle_is_not_mistaken_for_a_minimum():
    def saddle(x):
        a, b = x
        return a**2 + (b**2 - 1) ** 2, [2 * a, 4 * b * (b**2 - 1)], np.diag([2, 12 * b**2 - 4])

    assert np.abs(minimize(saddle, [0, 0]).x) == pytest.approx([0, 1], abs=1e-8)


def test_a_wrong_gradient_is_no_success():
    result = minimize(lambda x: (x @ x, -2 * x), [1.0, 2.0])
    assert (result.success, result.reason) == (False, Status.STALLED)


def test_a_kink_is_followed_to_the_minimum():
    def valley(x):
        side = np.sign(x[0] - x[1])
        value = 10 * abs(x[0] - x[1]) + (x[0] - 3) ** 2
        return value, [10 * side + 2 * (x[0] - 3), -10 * side], np.eye(2)

    assert minimize(valley, [0.0, 1.0]).x == pytest.approx([3, 3], abs=1e-4)


@pytest.mark.parametrize("undefined", [np.inf, np.nan, -np.inf])
def test_steps_into_an_undefined_region_are_rejected(undefined):
    def partial(x):
        return (x[0] - np.log(x[0]), 1 - 1 / x) if x[0] > 0 else (undefined, None)

    result = minimize(partial, [30.0], initial_radius=100, trace=True)
    assert result.x == pytest.approx([1], abs=1e-6)
    assert trace_statistics(result.trace)["failed_evaluation"] > 0
    at_undefined = minimize(partial, [-1.0])
    assert (at_undefined.reason, at_undefined.fun, at_undefined.nit) == (Status.FAILED, np.inf, 0)


def test_an_unbounded_objective_ends_without_success():
    assert not minimize(lambda x: (x[0], np.ones(1)), [0.0], max_iterations=1500).success


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"ftol": 1e-3, "xtol": 0, "gtol": 0}, Status.VALUE),
        ({"ftol": 0, "xtol": 1e-3, "gtol": 0}, Status.STEP),
        ({"ftol": 0, "xtol": 0, "gtol": 1e-3}, Status.GRADIENT),
        ({"maxiter": 3}, Status.MAX_ITERATIONS),
    ],
)
def test_each_stopping_rule_records_its_reason(options, reason):
    result = minimize(rosen, START, jac=rosen_der, hess=rosen_hess, **options)
    assert result.reason == reason
    assert result.nit == 3 if "maxiter" in options else result.fun < 1e-2


def test_the_time_limit_keeps_the_best_point(monkeypatch):
    monkeypatch.setattr(time, "monotonic", itertools.count().__next__)
    result = minimize(rosen, START, jac=rosen_der, hess=rosen_hess, max_seconds=5)
    assert (result.reason, result.nit) == (Status.MAX_SECONDS, 4)
    assert result.fun == rosen(result.x) < rosen(START)


def test_many_parameters_need_only_hessian_vector_products():
    n = 300
    calls = []

    def product(x, v):
        calls.append(1)
        return rosen_hess_prod(x, v)

    result = minimize(rosen, np.full(n, 1.3), jac=rosen_der, hessp=product, bounds=[(0, 2)] * n)
    assert result.x == pytest.approx(np.ones(n), abs=1e-6)
    assert len(calls) < n * result.njev / 2


def test_it_is_a_method_for_scipy():
    seen = []
    result = scipy.optimize.minimize(
        lambda x, shift: (rosen(x - shift), rosen_der(x - shift)),
        [0.0, 0.0],
        args=(1.0,),
        jac=True,
        method=minimize,
        bounds=scipy.optimize.Bounds(-1, [1.5, 3]),
        callback=seen.append,
        options={"hessian": "sr1", "maxiter": 500},
    )
    assert result.success
    assert result.x == pytest.approx([1.5, 1.25], abs=1e-6)
    assert seen[-1].tolist() == result.x.tolist()


def test_a_callback_can_stop_the_run():
    def stop_below_one(intermediate_result):
        if intermediate_result.fun < 1:
            raise StopIteration

    result = minimize(rosen, START, jac=rosen_der, callback=stop_below_one)
    assert result.reason == Status.STOPPED
    assert 1e-3 < result.fun < 1


def test_differences_stand_in_for_a_gradient_and_respect_the_bounds():
    result = minimize(lambda x: rosen(x) if x[0] <= 0.5 else pytest.fail(), START, bounds=BOX)
    assert result.x == pytest.approx([0.5, 0.25], abs=1e-6)
    assert result.jac == pytest.approx([-1, 0], abs=1e-4)


def test_screening_saves_gradients_and_changes_no_step():
    start = np.full(60, -1.2)
    plain, screened = (minimize(rosen, start, jac=rosen_der, screen_steps=s) for s in (False, True))
    assert screened.x.tolist() == plain.x.tolist()
    assert screened.njev < plain.njev


def test_the_parts_can_be_the_users_own():
    class Known:
        needs = None

        def start(self, point):
            return 2 * np.eye(2)

        def update(self, transition):
            return transition.matrix

    class Newton:
        needs_matrix = True

        def solve(self, model, radius):
            return -np.linalg.solve(model.matrix, model.gradient)

    class Keep:
        def restrict(self, model, step, radius):
            return Step(step, StepKind.INSIDE)

    result = minimize(bowl, [50.0, 0.0], hessian=Known(), subproblem=Newton(), step_back=Keep())
    assert (result.nit, result.x.tolist()) == (1, [3, 3])


def test_the_trace_follows_the_rules_for_the_radius():
    result = minimize(rosen, START, jac=rosen_der, hess=rosen_hess, bounds=BOX, trace=True)
    trace = result.trace
    assert trace["x"].shape == (result.nit, 2)
    assert trace["value"].tolist() == [rosen(x) for x in trace["x"]]
    assert np.all(np.diff(trace["value"]) <= 0)
    radius, length, ratio = trace["radius"], trace["step_length"], trace["ratio"]
    grown = np.where((ratio > 0.75) & (length > 0.9 * radius), 2 * radius, radius)
    expected = np.where(ratio < 0.25, np.minimum(radius, length) / 4, grown)
    assert trace["next_radius"].tolist() == expected.tolist()
    assert radius[1:].tolist() == expected[:-1].tolist()


def test_statistics_are_the_shares_counted_by_hand():
    trace = {
        "x": np.zeros((4, 2)),
        "accepted": np.array([True, False, True, False]),
        "trial_value": np.array([1, np.inf, 0.5, 2]),
        "radius": np.array([1, 1, 0.25, 0.5]),
        "next_radius": np.array([1, 0.25, 0.5, 0.1]),
        "step_kind": np.array([0, StepKind.CAUCHY, StepKind.REFLECTED, StepKind.TRUNCATED]),
        "min_eigenvalue": np.array([1e-20, -1, -1, 0.5]),
        "max_eigenvalue": np.ones(4),
        "matrix_updated": np.array([True, False, False, False]),
    }
    assert trace_statistics(trace) == {
        "rejected": 1 / 2,
        "failed_evaluation": 1 / 4,
        "radius_unchanged": 1 / 4,
        "boundary_constrained": 3 / 4,
        "cauchy_of_constrained": 1 / 3,
        "singular": 1 / 4,
        "negative_curvature": 1 / 2,
        "not_updated_of_accepted": 1 / 2,
    }


@pytest.mark.parametrize(
    ("name", "options"),
    [("least_squares", {})]
    + [("interior_point", {"hessian": hessian}) for hessian in ("bfgs", "fisher", "exact")],
)
def test_scipys_solvers_work_on_our_objectives(name, options):
    def with_fixed_third(x):
        residuals, jacobian = jennrich_sampson(x[:2])
        return residuals, np.pad(jacobian, [(0, 0), (0, 1)])

    objective = FunctionObjective(
        with_fixed_third,
        (np.array([-1.0, -1, 2]), np.array([1.0, 1, 2])),
        hess=lambda x: np.pad(jennrich_sampson_hessian(x[:2]), (0, 1)),
        is_least_squares=True,
    )
    solver, start = local_solver(name, options), np.array([0.3, 0.4, 2])
    result = solver.minimize(objective, start)
    assert result.status.converged
    assert 2 * result.value == pytest.approx(124.362, abs=5e-4)
    assert result.x[2] == 2
    assert solver.minimize(objective, start, max_seconds=0).status == Status.MAX_SECONDS


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bounds": [(0, 1), (0, 2)]}, r"Entry 0 of the start is -1.2, outside its bounds \[0, 1"),
        ({"bounds": [(0, 1)]}, "2 pairs"),
        ({"bounds": [(1, 0), (0, 1)]}, "hold no number"),
        ({"hessian": "bgfs"}, "Did you mean 'bfgs'"),
        ({"hessian": "ssm"}, "sum of squares"),
        ({"hessian": "exact"}, "Pass hess="),
        ({"hessian": 3}, "needs, start, update"),
        ({"max_iteration": 3}, "Did you mean 'max_iterations'"),
        ({"initial_radius": 0}, "positive"),
        ({"tol": -1}, "at least 0"),
        ({"jac": "5-point"}, "Unknown difference scheme for jac"),
        ({"hess": "cs"}, "needs a gradient"),
        ({"hess": scipy.optimize.SR1(), "hessian": "bfgs"}, "Give one"),
        ({"maxiter": 2.5}, "whole number"),
        ({"jac": True}, "must return the tuple"),
        ({"jac": lambda x: np.ones(3)}, r"shape \(3,\)"),
    ],
)
def test_bad_arguments_get_a_clear_error(arguments, message):
    with pytest.raises(InputError, match=message):
        minimize(rosen, START, **arguments)


def test_constraints_are_refused_rather_than_ignored():
    with pytest.raises(UnsupportedError):
        scipy.optimize.minimize(
            rosen, START, method=minimize, constraints={"type": "eq", "fun": sum}
        )


SCIPYS_FORMS = {
    "2-point": {"hess": "2-point"},
    "3-point": {"hess": "3-point"},
    "complex steps": {"hess": "cs"},
    "BFGS": {"hess": scipy.optimize.BFGS()},
    "SR1": {"hess": scipy.optimize.SR1()},
    "operator": {"hess": lambda x: aslinearoperator(rosen_hess(x))},
    "sparse": {"hess": lambda x: csr_array(rosen_hess(x))},
    "hessp beside hess": {
        "hess": rosen_hess,
        "hessp": lambda x, v: np.nan * v,
        "options": {"subproblem": "steihaug"},
    },
    "defaults": {"options": {"maxiter": None, "gtol": None, "disp": False}},
    "float limit": {"options": {"maxiter": 1e4, "initial_trust_radius": 0.5}},
    "no limit": {"options": {"maxiter": np.inf}},
}


@pytest.mark.parametrize("form", SCIPYS_FORMS)
def test_it_takes_what_scipy_documents(form, capsys):
    found = scipy.optimize.minimize(
        rosen, START, jac=rosen_der, method=minimize, **SCIPYS_FORMS[form]
    )
    assert found.x == pytest.approx([1, 1], abs=1e-5)
    assert not capsys.readouterr().out


@pytest.mark.parametrize(("jac", "error"), [("2-point", 1e-6), ("3-point", 1e-6), ("cs", 1e-14)])
def test_a_named_scheme_gives_the_gradient(jac, error):
    found = minimize(rosen, START, jac=jac, maxiter=0)
    assert found.jac == pytest.approx(rosen_der(START), rel=error)


def test_complex_steps_refuse_a_function_that_drops_the_imaginary_part():
    with pytest.raises(InputError, match="complex numbers"):
        minimize(lambda x: np.abs(x).sum(), START, jac="cs")


def test_it_prints_its_end_and_keeps_its_points_on_request(capsys):
    found = minimize(bowl, [0.0], disp=True, return_all=True)
    assert found.message in capsys.readouterr().out
    assert (found.allvecs[0][0], found.allvecs[-1][0]) == pytest.approx((0, 3))
