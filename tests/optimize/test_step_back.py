import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sensifit.optimize import Point, ScaledModel, StepKind
from sensifit.optimize.step_back import STEP_BACKS
from sensifit.optimize.subproblem import FullSpace

NESTED_RULES = ["cauchy", "truncate", "reflect_once", "reflect", "reflect_or_project"]


def test_scaling_follows_the_bound_that_descent_points_to():
    point = Point(np.array([1.0, 1.0, 1.0]), 0.0, np.array([2.0, -3.0, -5.0]))
    lower, upper = np.array([-3.0, 0, 0]), np.array([2.0, 10, np.inf])
    model = ScaledModel(point, np.ones((3, 3)), lower, upper)
    assert model.scale == pytest.approx([2, 3, 1])
    assert model.gradient == pytest.approx([4, -9, -5])
    assert model.matrix == pytest.approx(np.outer([2, 3, 1], [2, 3, 1]) + np.diag([2, 3, 0]))
    assert model.optimality == pytest.approx(27)
    # The prediction is that of the unscaled model: s = (2, 0, 0) gives -(2 * 2 + 4 / 2).
    assert model.measure(np.array([1.0, 0, 0])) == pytest.approx((-6, 1))


@settings(max_examples=200, deadline=None, derandomize=True, database=None)
@given(st.integers(1, 7), st.integers(0, 2**32), st.booleans())
def test_steps_are_feasible_and_more_candidates_never_do_worse(n, seed, convex):
    rng = np.random.default_rng(seed)
    factor = rng.normal(size=(n, n))
    matrix = factor @ factor.T if convex else factor + factor.T
    lower, upper = -(10 ** rng.uniform(-3, 1, n)), 10 ** rng.uniform(-3, 1, n)
    point, radius = Point(np.zeros(n), 0.0, rng.normal(size=n)), 10 ** rng.uniform(-1, 1)
    model = ScaledModel(point, matrix, lower, upper)
    products_only = ScaledModel(point, lambda v: matrix @ v, lower, upper)
    proposal = FullSpace().solve(model, radius)
    previous = 0.0
    for name in NESTED_RULES:
        step = STEP_BACKS[name].restrict(model, proposal, radius).scaled
        assert np.all(lower < model.scale * step)
        assert np.all(model.scale * step < upper)
        assert np.linalg.norm(step) <= radius * (1 + 1e-12)
        value = model.gradient @ step + step @ model.matrix @ step / 2
        assert value < 0
        assert value <= previous * (1 - 1e-12)
        previous = value
        other = STEP_BACKS[name].restrict(products_only, proposal, radius).scaled
        assert model.gradient @ other + other @ model.matrix @ other / 2 == pytest.approx(value)


@pytest.mark.parametrize(
    ("rule", "kind", "reflections", "expected"),
    [
        ("truncate", StepKind.TRUNCATED, 0, [-0.95, -0.95, 0.95]),
        ("reflect_once", StepKind.REFLECTED, 1, [0, -1.9, 1.9]),
        ("reflect", StepKind.REFLECTED, 2, [1.1, -0.8, 3]),
    ],
)
def test_paths_turn_where_geometry_says(rule, kind, reflections, expected):
    # m(p) = -3 p3 + p3^2 / 2 up to 1e-12, along (-1, -1, 1), with walls at p1 = -1 and p2 = -2.
    point = Point(np.zeros(3), 0.0, np.array([-1e-12, -1e-12, -3.0]))
    model = ScaledModel(
        point, np.diag([0, 0, 1.0]), np.array([-1, -2, -np.inf]), np.full(3, np.inf)
    )
    # The Cauchy step would be perfect here, so it is given a wall of its own.
    model.vectors[4, 1] = 1e-15
    step = STEP_BACKS[rule].restrict(model, np.array([-3.0, -3.0, 3.0]), 100.0)
    assert (step.kind, step.reflections) == (kind, reflections)
    assert step.scaled == pytest.approx(expected, abs=1e-9)


def test_a_step_within_the_bounds_is_kept():
    point = Point(np.zeros(2), 0.0, np.ones(2))
    model = ScaledModel(point, np.eye(2), -np.ones(2), np.ones(2))
    step = STEP_BACKS["reflect"].restrict(model, np.array([-0.99, 0.2]), 1.0)
    assert step.kind == StepKind.INSIDE
    assert step.scaled.tolist() == [-0.99, 0.2]
