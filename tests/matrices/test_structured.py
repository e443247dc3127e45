"""Structured matrices against numpy's dense linear algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sensifit.matrices import DiagonalMatrix, LowRankUpdate
from support.subjects import random_arrow


def arrow(random):
    return random_arrow(random)


def blocks_alone(random):
    return random_arrow(random, n_shared=0)


def diagonal(random):
    entries = random.uniform(1, 2, 7)
    return DiagonalMatrix(entries), np.diag(entries)


def updated(random):
    base, full = random_arrow(random)
    a, b, c = 0.1 * random.standard_normal((3, len(full)))
    once = LowRankUpdate.of(base, np.array([a, b]), np.array([1.0, -1.0]))
    twice = LowRankUpdate.of(once, c[None], np.array([1.0]))
    return twice, full + np.outer(a, a) - np.outer(b, b) + np.outer(c, c)


@pytest.mark.parametrize("kind", [arrow, blocks_alone, diagonal, updated])
def test_every_operation_agrees_with_the_dense_one_in_any_units(kind):
    random = np.random.default_rng(0)
    matrix, full = kind(random)
    n = len(full)
    units, extra = 10 ** random.uniform(-8, 8, n), random.random(n)
    right = random.standard_normal((n, 2))
    assert_allclose(matrix.dense(), full, atol=1e-13)
    assert_allclose(matrix.diagonal(), full.diagonal())
    assert_allclose(matrix.dot(right[:, 0]), full @ right[:, 0], atol=1e-12)
    inverse = matrix.plus_diagonal(extra).scaled(units).inverse()
    expected = np.linalg.solve(full + np.diag(extra), right)
    assert_allclose(inverse(right * units[:, None]) * units[:, None], expected, atol=1e-12)
    assert_allclose(inverse(right[:, 0] * units) * units, expected[:, 0], atol=1e-12)
    assert matrix.is_finite()
    assert not matrix.plus_diagonal(np.where(np.arange(n) == 2, np.inf, 0)).is_finite()


@pytest.mark.parametrize("kind", [arrow, blocks_alone, diagonal])
def test_only_a_positive_definite_matrix_has_an_inverse(kind):
    matrix, full = kind(np.random.default_rng(1))
    lowest = np.full(len(full), np.linalg.eigvalsh(full)[0])
    assert matrix.plus_diagonal(-0.999 * lowest).inverse()
    assert matrix.plus_diagonal(-1.001 * lowest).inverse() is None


def test_a_term_of_rank_one_can_make_a_matrix_indefinite():
    base, full = random_arrow(np.random.default_rng(2))
    vector = np.ones(len(full))
    vector /= np.sqrt(vector @ np.linalg.solve(full, vector))
    assert LowRankUpdate(base, 0.999 * vector[None], -np.ones(1)).inverse()
    assert LowRankUpdate(base, 1.001 * vector[None], -np.ones(1)).inverse() is None


@pytest.mark.parametrize("seed", range(4))
def test_parts_of_an_arrow_are_those_of_the_dense_matrix(seed):
    random = np.random.default_rng(seed)
    matrix, full = random_arrow(random)
    assert_allclose(matrix.cholesky().inverse_diagonal(), np.linalg.inv(full).diagonal())

    kept, gone, _ = (np.sort(part) for part in np.array_split(random.permutation(len(full)), 3))
    part = full[np.ix_(kept, kept)]
    assert_allclose(matrix.restricted(kept).dense(), part)
    assert_allclose(
        matrix.restricted(kept).inverse()(np.eye(len(kept))) @ part, np.eye(len(kept)), atol=1e-12
    )

    gradient = random.standard_normal(len(full))
    response = np.linalg.solve(full[np.ix_(gone, gone)], full[np.ix_(gone, kept)])
    rest, reduced = matrix.schur_complement(kept, gone, gradient, 0)
    assert_allclose(rest.dense(), part - full[np.ix_(kept, gone)] @ response, atol=1e-12)
    assert_allclose(reduced, gradient[kept] - gradient[gone] @ response, atol=1e-12)
