from sensifit.engine.blocks import arrow_layout


def blocks_of(layout):
    return sorted([p for p in row if p < layout.n] for row in layout.own.tolist())


def test_subjects_with_several_periods_and_an_unused_parameter():
    periods = [[0, 1]]
    for i in range(100):
        periods += [[0, 2 + 2 * i], [0, 1, 2 + 2 * i, 3 + 2 * i]]
    layout = arrow_layout(203, periods)
    assert layout.shared.tolist() == [0, 1]
    assert blocks_of(layout) == [*([2 + 2 * i, 3 + 2 * i] for i in range(100)), [202]]


def test_a_parameter_of_a_few_experiments_joins_them_in_one_block():
    periods = [[300, i, 200 + i // 2] for i in range(200)]
    layout = arrow_layout(301, periods)
    assert layout.shared.tolist() == [300]
    assert blocks_of(layout) == [[2 * i, 2 * i + 1, 200 + i] for i in range(100)]


def test_one_large_block_is_not_padded_into_all_others():
    layout = arrow_layout(520, [*([i] for i in range(500)), list(range(500, 520))])
    assert layout.own.shape == (500, 1)
    assert layout.shared.tolist() == list(range(500, 520))


def test_small_problems_and_those_without_structure_stay_dense():
    assert arrow_layout(21, [[20, i] for i in range(20)]) is None
    assert arrow_layout(300, [list(range(300))] * 3) is None
    assert arrow_layout(300, [[*range(200), 200 + i] for i in range(100)]) is None
