"""Fixing and penalties on a linear least-squares problem, and users' own objectives and solvers."""

from types import SimpleNamespace

import numpy as np
import pytest

import sensifit
from sensifit.engine.native import CompiledProblem
from sensifit.objective import FreeParameters, Penalised, ProximalPenalty, Restricted, declared
from sensifit.objective.constraints import ConstraintPenalty, Constraints
from sensifit.optimize import TrustRegion
from sensifit.optimize.catalog import local_solver
from support.fits import LINE_VALUE, line

A = np.array([[2.0, 1, 0], [1, 3, 1], [0, 1, 4], [1, 0, 1]])
B = np.array([1.0, 2, 3, 4])
SOLVERS = [
    ("trust_region", {}),
    ("trust_region", {"hessian": "tssm"}),
    ("trust_region", {"hessian": "exact", "subproblem": "steihaug"}),
    ("least_squares", {}),
]


class UsersObjective:
    """|A x - B|^2 / 2. It has only what the protocol names, and results of its own type."""

    lower, upper, is_least_squares = np.full(3, -10.0), np.full(3, 10.0), True

    def value(self, x):
        return self.residuals(x).value

    def evaluate(self, x, hessian=None):
        r = A @ x - B
        return SimpleNamespace(value=r @ r / 2, gradient=r @ A, hessian=A.T @ A, failure=None)

    def residuals(self, x):
        r = A @ x - B
        return SimpleNamespace(value=r @ r / 2, gradient=r @ A, values=r, jacobian=A, failure=None)

    def hessian_vector_product(self, x, v):
        return A.T @ A @ v


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    return sensifit.load(line(tmp_path_factory.mktemp("line")))


@pytest.mark.parametrize(("name", "options"), SOLVERS)
def test_a_users_objective_is_minimised(name, options):
    found = local_solver(name, options).minimize(UsersObjective(), np.zeros(3))
    assert found.x == pytest.approx(np.linalg.lstsq(A, B, None)[0], abs=1e-4)


@pytest.mark.parametrize(("name", "options"), SOLVERS)
def test_a_penalised_objective_with_a_fixed_parameter_has_the_ridge_solution(name, options):
    penalty = ProximalPenalty(lambda x: 2 * x, lambda x: np.full(3, 2.0), np.ones(3), 3)
    penalised = Penalised(declared(UsersObjective()), penalty)
    free = FreeParameters(np.array([True, False, True]), np.array([0, 0.7, 0]))
    found = local_solver(name, options).minimize(Restricted(penalised, free), np.zeros(2))
    columns = A[:, [0, 2]]
    expected = np.linalg.solve(
        columns.T @ columns + 12 * np.eye(2), (B - 0.7 * A[:, 1]) @ columns + 6
    )
    assert found.x == pytest.approx(expected, abs=1e-4)
    assert found.value == pytest.approx(penalised.value(free.completed(expected)))


def test_only_a_violated_inequality_is_penalised(problem):
    constraints = Constraints(["slope <= 1", "offset <= 4"], problem)
    found = ConstraintPenalty(constraints, np.array([8.0, 8])).evaluate(np.array([1, 3.0, 0]))
    assert (found.value, *found.gradient) == pytest.approx((16, 0, 16, 0))


@pytest.mark.parametrize(
    "options", [{"hierarchical": True}, {"method": "scatter_search", "max_evaluations": 150}]
)
def test_a_users_solver_runs_as_it_is_in_every_search(problem, options):
    seen = []

    class UsersSolver:
        def check(self, objective):
            pass

        def minimize(self, objective, x0, *, max_seconds=np.inf):
            seen.append(type(objective))
            return TrustRegion().minimize(objective, x0)

    result = sensifit.fit(
        problem, optimizer=UsersSolver(), n_starts=10, seed=0, workers=1, **options
    )
    assert result.value == pytest.approx(LINE_VALUE, abs=1e-4)
    assert set(seen) == {sensifit.Problem}


def test_lack_of_memory_is_not_taken_for_a_failed_integration(problem, monkeypatch):
    def fail(*arguments, **options):
        raise MemoryError

    monkeypatch.setattr(CompiledProblem, "run", fail)
    solvers = [local_solver(name, {}) for name in ("trust_region", "least_squares")]
    calls = [problem.value, problem.evaluate, problem.residuals]
    for call in calls + [lambda x, one=one: one.minimize(problem, x) for one in solvers]:
        with pytest.raises(MemoryError):
            call(problem.nominal)
