import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import nnls

from sensifit.fitting.multiple_shooting.condensing import Infeasible, LinearStep


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(0, 2), st.integers(1, 8))
def test_a_step_meets_the_optimality_conditions(seed, n_equalities, n_inequalities):
    random = np.random.default_rng(seed)
    matrix, u, inside = random.normal(size=(7, 4)), 5 * random.normal(size=7), random.normal(size=4)
    equalities, inequalities = (
        random.normal(size=(n_equalities, 4)),
        random.normal(size=(n_inequalities, 4)),
    )
    e, h = equalities @ inside, inequalities @ inside - random.random(n_inequalities)
    step = LinearStep(matrix, equalities, inequalities).solve(u, e, h)

    slack = inequalities @ step - h
    assert equalities @ step == pytest.approx(e) and slack.min() > -1e-9
    normals = np.vstack([np.zeros(4), equalities, -equalities, inequalities[slack < 1e-8]])
    assert nnls(normals.T, matrix.T @ (u + matrix @ step))[1] < 1e-7


def test_a_singular_direction_is_held_still():
    step = LinearStep(np.array([[1.0, 1]]), np.empty((0, 2)), np.empty((0, 2)))
    assert step.solve(np.array([-2.0]), np.empty(0), np.empty(0)) == pytest.approx([1, 1])


def test_contradictions_are_noticed():
    twice, none = np.array([[1.0], [-1]]), np.empty((0, 1))
    with pytest.raises(Infeasible):
        LinearStep(np.eye(1), none, twice).solve(np.zeros(1), np.empty(0), np.ones(2))
    with pytest.raises(Infeasible):
        LinearStep(np.eye(1), twice, none).solve(np.zeros(1), np.ones(2), np.empty(0))
