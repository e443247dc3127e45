import math

import numpy as np
import pytest

from sensifit.fitting.scatter_search.search import Filters, Member, ReferenceSet
from sensifit.fitting.space import Space


def member(value, *coordinates):
    return Member(np.array(coordinates, float), value)


def values(members):
    return [one.value for one in members]


@pytest.fixture
def elite():
    near = [member(-9, 0, 0), member(-8, 0.1, 0), member(-7, 0.1, 0.1), member(-6, 0, 0.1)]
    return ReferenceSet(4, [*near, member(5, 1, 1), member(6, -1, 0), member(math.inf, 9, 9)])


def test_the_first_set_is_half_the_best_and_half_the_most_distant(elite):
    assert values(elite.members) == [-9, -8, 5, 6]


def test_each_pair_is_combined_once_and_better_pairs_more_often(elite):
    random = np.random.default_rng(0)
    children = elite.combinations(random)
    assert len(children) == 4 + 4 * 3 + 2
    beyond_better, *between, beyond_worse = children[:4, 0]
    assert (
        -0.05 < beyond_better < 0 < min(between) < max(between) < 0.05 and 0.1 < beyond_worse < 0.15
    )
    assert not len(elite.combinations(random))


def test_a_newcomer_must_be_better_and_unlike_the_members(elite):
    for refused in (member(7, 3, 3), member(-7.5, 0.1, 0), member(-8, 2, 2)):
        elite.offer(refused)
    assert values(elite.members) == [-9, -8, 5, 6]
    elite.offer(member(-10, 0, 0))
    assert values(elite.members) == [-10, -8, 5, 6]
    elite.offer(member(0, 3, 3))
    assert values(elite.members) == [-10, -8, 0, 5]


def test_regeneration_opens_new_directions(elite):
    elite.regenerate([member(1, 5, 0), member(2, 0, 1), member(3, -1, 0), member(4, 1, 0.1)])
    assert values(elite.members) == [-9, -8, 2, 3]


def test_filters_pass_over_known_basins_and_poor_points_and_then_relax():
    filters = Filters()
    (start,) = filters.choose([member(3, 1), member(4, 2)], 1)
    filters.remember(start, member(0, 0))
    assert values(filters.choose([member(1, 0.5), member(2, 3)], 1)) == [2]
    assert [values(filters.choose([member(9, 3)], 1)) for _ in range(2)] == [[], [9]]
    assert [values(filters.choose([member(1, 0.8)], 1)) for _ in range(2)] == [[], [1]]


def test_wide_bounds_are_sampled_by_decades_and_all_ranges_evenly():
    lower, upper = np.array([1e-6, 0, -1]), np.array([1e6, 1, 3])
    space = Space(lower, upper, [True] * 3, lambda u: lower + u * (upper - lower))
    points = space.diverse(400, np.random.default_rng(0))
    assert np.histogram(np.log10(points[:, 0]), 4, (-6, 6))[0] == pytest.approx([100] * 4, abs=20)
    assert np.histogram(points[:, 2], 4, (-1, 3))[0] == pytest.approx([100] * 4, abs=20)
    assert (points[:, 1] < 1e-4).mean() == pytest.approx(0.25, abs=0.07)
    np.testing.assert_allclose(
        space.points(space.coordinates(points)), points, rtol=1e-9, atol=1e-15
    )
