"""The subproblem solvers against their optimality conditions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sensifit.optimize import Point, ScaledModel, _steps
from sensifit.optimize.subproblem import FullSpace, Steihaug, TwoDimensional

quick = settings(max_examples=150, deadline=None, derandomize=True, database=None)


def unbounded_model(matrix, gradient):
    """Without bounds the scaling is the identity."""
    n = len(gradient)
    point = Point(np.zeros(n), 0.0, np.array(gradient, dtype=float))
    return ScaledModel(point, matrix, np.full(n, -np.inf), np.full(n, np.inf))


@st.composite
def subproblems(draw):
    n = draw(st.integers(1, 8))
    kind = draw(st.sampled_from(["definite", "singular", "indefinite", "hard", "nearly hard"]))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    eigenvalues, components = np.sort(10 ** rng.uniform(-3, 3, n)), rng.normal(size=n)
    if kind == "singular":
        eigenvalues[: rng.integers(1, n + 1)] = 0
    elif kind != "definite":
        eigenvalues[0] = -(10 ** rng.uniform(-2, 2))
        components[0] *= {"indefinite": 1, "hard": 0, "nearly hard": 1e-12}[kind]
    basis = np.linalg.qr(rng.normal(size=(n, n)))[0] if draw(st.booleans()) else np.eye(n)
    matrix = basis * eigenvalues @ basis.T
    return (matrix + matrix.T) / 2, basis @ components, 10 ** rng.uniform(-3, 3)


def value(matrix, gradient, step):
    return gradient @ step + step @ matrix @ step / 2


def cauchy_value(matrix, gradient, radius):
    norm, curvature = np.linalg.norm(gradient), gradient @ matrix @ gradient
    if norm == 0:
        return 0.0
    length = radius / norm if curvature <= 0 else min(norm**2 / curvature, radius / norm)
    return value(matrix, gradient, -length * gradient)


def assert_global_minimiser(matrix, gradient, radius, step):
    """The conditions of Moré and Sorensen, which are necessary and sufficient."""
    length, size = np.linalg.norm(step), np.linalg.norm(matrix, 2)
    assert length <= radius * (1 + 1e-12)
    derivative = matrix @ step + gradient
    shift = -(derivative @ step) / length**2 if length > radius * (1 - 1e-9) else 0.0
    tolerance = 1e-9 * (size * length + np.linalg.norm(gradient))
    assert np.linalg.norm(derivative + shift * step) <= tolerance
    assert min(shift, np.linalg.eigvalsh(matrix)[0] + shift) >= -1e-9 * (size + abs(shift))


@quick
@given(subproblems())
def test_full_space_finds_the_global_minimiser(case):
    matrix, gradient, radius = case
    assert_global_minimiser(*case, FullSpace().solve(unbounded_model(matrix, gradient), radius))


@quick
@given(subproblems())
def test_two_dimensional_step_is_the_global_minimiser_in_its_plane(case):
    matrix, gradient, radius = case
    step = TwoDimensional().solve(unbounded_model(matrix, gradient), radius)
    eigenvalues, vectors = np.linalg.eigh(matrix)
    cauchy = cauchy_value(*case)
    rounding = 1e-13 * np.abs(eigenvalues).max() * (step @ step) + 1e-10 * abs(cauchy)
    assert value(matrix, gradient, step) <= cauchy + rounding
    assert np.linalg.norm(step) <= radius * (1 + 1e-12)
    if abs(eigenvalues[0]) > 1e-6 and len(gradient) > 1:  # else the plane is not unique
        second = vectors[:, 0] if eigenvalues[0] < 0 else np.linalg.solve(matrix, gradient)
        plane = np.linalg.qr(np.column_stack([second, gradient]))[0]
        assert plane @ (step @ plane) == pytest.approx(step, abs=1e-6 * np.linalg.norm(step))
        assert_global_minimiser(plane.T @ matrix @ plane, gradient @ plane, radius, step @ plane)


@quick
@given(subproblems())
def test_steihaug_beats_the_cauchy_point_and_ends_on_the_boundary_or_stationary(case):
    matrix, gradient, radius = case
    step = Steihaug().solve(unbounded_model(lambda v: matrix @ v, gradient), radius)
    cauchy, length = cauchy_value(*case), np.linalg.norm(step)
    assert value(matrix, gradient, step) <= cauchy + 1e-9 * abs(cauchy)
    assert length <= radius * (1 + 1e-12)
    if length < radius * (1 - 1e-9):
        assert np.linalg.norm(matrix @ step + gradient) <= 2e-6 * np.linalg.norm(gradient)


def test_hard_case_has_its_closed_form():
    step = FullSpace().solve(unbounded_model(np.diag([-2.0, 1.0]), [0.0, 3.0]), 2.0)
    assert [abs(step[0]), step[1]] == pytest.approx([np.sqrt(3), -1])


@pytest.mark.parametrize("solver", [FullSpace(), TwoDimensional()])
def test_a_saddle_is_left_along_negative_curvature(solver):
    step = solver.solve(unbounded_model(np.diag([1.0, -1.0, 2.0]), np.zeros(3)), 0.5)
    assert np.abs(step) == pytest.approx([0, 0.5, 0])


@pytest.mark.parametrize("solver", [FullSpace(), TwoDimensional()])
def test_newton_step_is_accurate_whatever_the_units(solver):
    units = np.array([1e-6, 1.0, 1e6])
    matrix = np.array([[2.0, 1, 0], [1, 2, 1], [0, 1, 2]]) / np.outer(units, units)
    newton = np.array([1.0, -2.0, 3.0]) * units
    step = solver.solve(unbounded_model(matrix, -matrix @ newton), 1e9)
    assert step / newton == pytest.approx(np.ones(3), rel=1e-8)


@pytest.mark.parametrize("solver", [FullSpace(), TwoDimensional(), Steihaug()])
def test_a_parameter_without_effect_does_not_move(solver):
    step = solver.solve(unbounded_model(np.diag([2.0, 0.0, 4.0]), [2.0, 0.0, -2.0]), 10.0)
    assert step == pytest.approx([-1, 0, 0.5])


@pytest.mark.parametrize("matrix", [np.eye(3), np.eye(2, dtype=np.int64), np.eye(4)[::2, ::2]])
def test_the_extension_refuses_arrays_that_it_would_misread(matrix):
    with pytest.raises(ValueError, match=r"wrong size|contiguous"):
        _steps.solve_convex(matrix, np.ones(2), 1.0, np.empty(2))
