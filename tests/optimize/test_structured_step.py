"""The step for a structured matrix against that for the same matrix as an array."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sensifit.matrices import LowRankUpdate
from sensifit.optimize import Point, ScaledModel
from sensifit.optimize.step_back import STEP_BACKS
from sensifit.optimize.subproblem import FullSpace, Steihaug, TwoDimensional
from support.subjects import random_arrow


def models(matrix, gradient, bound=np.inf):
    n = len(gradient)
    point, ends = Point(np.zeros(n), 0.0, gradient), np.full(n, bound)
    return [ScaledModel(point, form, -ends, ends) for form in (matrix, matrix.dense())]


def convex(random):
    return random_arrow(random)[0]


def in_wild_units(random):
    matrix = convex(random)
    return matrix.scaled(10 ** random.uniform(-4, 4, len(matrix)))


def indefinite(random):
    matrix = convex(random)
    return matrix.plus_diagonal(-random.uniform(0, 6, len(matrix)))


def corrected(random):
    matrix = convex(random)
    return LowRankUpdate(
        matrix, random.standard_normal((4, len(matrix))), np.array([1.0, -1, 1, -1])
    )


@pytest.mark.parametrize("subproblem", [FullSpace(), TwoDimensional()], ids=["full", "2d"])
@pytest.mark.parametrize("kind", [convex, in_wild_units, indefinite, corrected])
def test_the_step_is_the_dense_one(kind, subproblem):
    random = np.random.default_rng(0)
    for radius in np.logspace(-6, 4, 11):
        matrix = kind(random)
        structured, dense = models(matrix, random.standard_normal(len(matrix)))
        step, expected = subproblem.solve(structured, radius), subproblem.solve(dense, radius)
        assert_allclose(step, expected, atol=1e-8 * np.linalg.norm(expected), rtol=0)
        assert structured._matrix is None


@pytest.mark.parametrize("share", [0, 1e-12, 1e-6])
@pytest.mark.parametrize("kind", [indefinite, corrected])
def test_the_hard_case_reaches_the_minimum(kind, share):
    random = np.random.default_rng(1)
    for size in (0, 1e-3, 1):
        matrix = kind(random)
        lowest, gradient = (
            np.linalg.eigh(matrix.dense())[1][:, 0],
            random.standard_normal(len(matrix)),
        )
        gradient = size * (gradient - (1 - share) * (gradient @ lowest) * lowest)
        structured, dense = models(matrix, gradient)
        found, expected = (dense.measure(FullSpace().solve(one, 50)) for one in (structured, dense))
        assert_allclose(found, expected, rtol=1e-9)
        assert structured.is_at_saddle()


@pytest.mark.parametrize("subproblem", [FullSpace(), TwoDimensional(), Steihaug()])
def test_a_singular_matrix_and_an_idle_parameter_give_the_least_squares_minimum(subproblem):
    random = np.random.default_rng(2)
    matrix = random_arrow(random, n_rows=2)[0]
    matrix = matrix.scaled(1.0 * (np.arange(len(matrix)) != 4))
    solution = 0.01 * random.standard_normal(len(matrix))
    model, _ = models(matrix, -matrix.dot(solution))
    step = subproblem.solve(model, 10)
    assert model.measure(step)[0] == pytest.approx(solution @ matrix.dot(solution) / 2, rel=1e-9)
    assert step[4] == 0
    assert not model.is_at_saddle()


def test_bounds_shorten_the_step_as_they_do_the_dense_one():
    random = np.random.default_rng(3)
    matrix = convex(random)
    rule = STEP_BACKS["reflect_or_project"]
    found, expected = (
        rule.restrict(model, 30 * FullSpace().solve(model, 1), 30)
        for model in models(matrix, 10 * random.standard_normal(len(matrix)), bound=0.3)
    )
    assert found.kind == expected.kind != 0
    assert_allclose(found.scaled, expected.scaled, atol=1e-9)
