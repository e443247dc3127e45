import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from sensifit.codegen.lu_pattern import lu_pattern

N = 9
ENTRIES = st.lists(st.tuples(*[st.integers(0, N - 1)] * 2), unique=True, max_size=30)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(ENTRIES)
def test_the_factors_fit_into_the_pattern(entries):
    pattern = lu_pattern(N, entries)
    values = np.random.default_rng(0).uniform(-0.1, 0.1, len(entries))
    matrix, lu = np.eye(N), np.zeros(len(pattern.columns))
    lu[:N] = 1
    for entry, position, value in zip(entries, pattern.of_jacobian, values, strict=True):
        matrix[entry] += value
        lu[position] += value

    lower, upper = np.eye(N), np.zeros((N, N))
    upper_of = {row.state: row.upper for row in pattern.rows}
    for row in pattern.rows:
        at = {pattern.columns[p]: p for p in (row.state, *row.lower, *row.upper)}
        for p in row.lower:
            lu[p] /= lu[pattern.columns[p]]
            lower[row.state, pattern.columns[p]] = lu[p]
            for source in upper_of[pattern.columns[p]]:
                lu[at[pattern.columns[source]]] -= lu[p] * lu[source]
        for p in (row.state, *row.upper):
            upper[row.state, pattern.columns[p]] = lu[p]
    np.testing.assert_allclose(lower @ upper, matrix, atol=1e-15)


def test_a_hub_is_eliminated_last_so_that_nothing_fills_in():
    star = [entry for leaf in range(1, 50) for entry in ((0, leaf), (leaf, 0))]
    assert len(lu_pattern(50, star).columns) == 50 + len(star)
