"""The updates against their secant equations."""

import itertools

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from sensifit.optimize import Hybrid, Point, Transition
from sensifit.optimize.schemes import SCHEMES
from sensifit.optimize.schemes.secant import bfgs_update, sr1_update

quick = settings(max_examples=60, deadline=None, derandomize=True, database=None)
sizes, seeds = st.integers(1, 6), st.integers(0, 2**32)


def walk(n, seed, length=4, stride=0.05):
    """Points of r_i = 3 + a_i . x + x . Q_i x / 2, whose Q_i are positive definite."""
    rng = np.random.default_rng(seed)
    linear, roots = rng.normal(size=(n + 2, n)), rng.normal(size=(n + 2, n, n))
    quadratic = roots @ roots.transpose(0, 2, 1) + np.eye(n)
    points = []
    for x in stride * rng.normal(size=(length, n)):
        residuals, jacobian = 3 + linear @ x + quadratic @ x @ x / 2, linear + quadratic @ x
        value, gradient = residuals @ residuals / 2, residuals @ jacobian
        points.append(Point(x, value, gradient, jacobian.T @ jacobian, residuals, jacobian))
    return points


def updates(scheme, points):
    matrix = scheme.start(points[0])
    for old, new in itertools.pairwise(points):
        transition = Transition(old, new, matrix, 0)
        matrix = scheme.update(transition)
        assert matrix == pytest.approx(matrix.T, rel=1e-12)
        yield transition, matrix


@quick
@given(sizes, seeds, st.sampled_from(["bfgs", "sr1", "fx"]))
def test_secant_schemes_map_the_step_to_the_change_of_the_gradient(n, seed, name):
    for transition, matrix in updates(SCHEMES[name](), walk(n, seed)):
        assume(transition.new.value > 0.8**2 * transition.old.value)
        assert matrix @ transition.step == pytest.approx(transition.gradient_change)
        assert name == "sr1" or np.linalg.eigvalsh(matrix)[0] > 0


@quick
@given(sizes, seeds, st.sampled_from(["ssm", "tssm", "gnsbfgs"]))
def test_structured_schemes_satisfy_the_structured_secant_equation(n, seed, name):
    for transition, matrix in updates(SCHEMES[name](), walk(n, seed)):
        old, new = transition.old, transition.new
        expected = (new.jacobian - old.jacobian).T @ new.residuals
        if name != "ssm":
            expected *= np.linalg.norm(new.residuals) / np.linalg.norm(old.residuals)
        assert (matrix - new.hessian) @ transition.step == pytest.approx(expected)
        assert name != "gnsbfgs" or np.linalg.eigvalsh(matrix)[0] > 0


@quick
@given(sizes, seeds)
def test_the_adaptive_correction_satisfies_its_secant_equation(n, seed):
    scheme = SCHEMES["adaptive"]()
    for transition, matrix in updates(scheme, walk(n, seed)):
        old, new = transition.old, transition.new
        correction = scheme._correction.added_to(np.zeros((n, n)))
        corrected = (old.hessian + new.hessian) / 2 + correction
        assert corrected @ transition.step == pytest.approx(transition.gradient_change)
        assert matrix is new.hessian or matrix == pytest.approx(new.hessian + correction)


@pytest.mark.parametrize(("unit", "expected"), [(0.1, [1, 3]), (10, [1, 1])])
def test_the_adaptive_scheme_learns_the_missing_curvature_and_uses_it_when_gains_are_small(
    unit, expected
):
    # The value is 3 x^2 / 2, but the objective's matrix is 1.
    positions = unit * np.array([[3.0], [2.0], [1.0]])
    points = [Point(x, 1.5 * x @ x, 3 * x, np.eye(1)) for x in positions]
    found = [matrix.item() for _, matrix in updates(SCHEMES["adaptive"](), points)]
    assert found == pytest.approx(expected)


@quick
@given(sizes, seeds)
def test_sr1_recovers_an_indefinite_quadratic_in_n_steps(n, seed):
    rng = np.random.default_rng(seed)
    hessian = rng.normal(size=(n, n))
    hessian += hessian.T
    matrix = np.eye(n)
    for step in rng.normal(size=(n, n)):
        matrix = sr1_update(matrix, step, hessian @ step)
    assert matrix == pytest.approx(hessian, abs=1e-6)


def test_ill_defined_updates_are_skipped():
    matrix, step = np.eye(2), np.array([1.0, 0.0])
    assert bfgs_update(matrix, step, -step) is matrix
    assert bfgs_update(matrix, 0 * step, 0 * step) is matrix
    assert sr1_update(matrix, step, np.array([1.0, 5.0])) is matrix


def test_hybrid_switches_for_good_after_fifty_steady_iterations():
    points, scheme = walk(3, 0), Hybrid()
    learnt = [matrix for _, matrix in updates(SCHEMES["bfgs"](), points)]
    matrix = scheme.start(points[0])
    expected = [points[1].hessian, learnt[1], learnt[2]]
    for i, steady in enumerate([49, 50, 0]):
        matrix = scheme.update(Transition(points[i], points[i + 1], matrix, steady))
        assert matrix == pytest.approx(expected[i])
    assert scheme.needs is None


def test_fx_returns_to_gauss_newton_after_a_large_decrease():
    old, new = walk(3, 0, length=2)
    new = new._replace(residuals=0.79 * old.residuals)
    matrix = SCHEMES["fx"]().update(Transition(old, new, np.eye(3), 0))
    assert matrix == pytest.approx(new.hessian)


def test_gnsbfgs_falls_back_on_the_residual_norm_without_curvature():
    old, new = walk(3, 0, length=2)
    new = new._replace(jacobian=old.jacobian)
    ((_, matrix),) = updates(SCHEMES["gnsbfgs"](), [old, new])
    assert matrix == pytest.approx(old.hessian + np.linalg.norm(new.residuals) * np.eye(3))
