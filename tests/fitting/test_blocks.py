"""Problems whose experiments have parameters of their own, or share them with a few others."""

import math

import numpy as np
import pytest

import sensifit
from sensifit.fitting.blocks import SHARED, partitions
from support.problems import write_problem

FREQUENCIES = {"a": 1.3, "b": 2.1, "c": 2.9, "d": 3.7}
KINDS = {"a": "wild", "b": "wild", "c": "mutant", "d": "mutant"}
TRUTH = {f"w_{name}": w for name, w in FREQUENCIES.items()} | {
    "size_wild": 1,
    "size_mutant": 2,
    "shift": 0.5,
}
TIMES = np.linspace(0.25, 6, 24)
EXACT = 4 * len(TIMES) * math.log(2 * math.pi * 0.01) / 2


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    """y = shift + size sin(w t) has many optima in each w."""
    path = write_problem(
        tmp_path_factory.mktemp("waves"),
        species={"x": 0, "v": 1},
        parameters={"w": 1, "size": 1},
        rate_rules={"x": "w * v", "v": "-w * x"},
        conditions={one: {"w": f"w_{one}", "size": f"size_{KINDS[one]}"} for one in KINDS},
        observables={"y": ("shift + size * x", 0.1)},
        measurements=[
            ("y", t, 0.5 + TRUTH[f"size_{KINDS[name]}"] * math.sin(w * t), name)
            for name, w in FREQUENCIES.items()
            for t in TIMES
        ],
        estimate={name: {"lowerBound": 0.2, "upperBound": 6} for name in TRUTH},
    )
    return sensifit.load(path)


def test_the_smallest_and_the_largest_blocks_are_found(problem):
    fine, coarse = partitions(problem)
    assert list(fine.of_parameter) == [0, 1, 2, 3, SHARED, SHARED, SHARED]
    assert list(coarse.of_parameter) == [0, 0, 1, 1, 0, 1, SHARED]
    assert list(np.bincount(coarse.of_measurement)) == [2 * len(TIMES)] * 2
    assert list(fine.roles) == [0, 0, 0, 0, 1, 1, 2]


def test_each_block_keeps_its_better_values(problem):
    truth = np.array(list(TRUTH.values()))
    old, new = truth + np.array([0, 1, 0, 1, 0, 0, 0]), truth + np.array([1, 0, 1, 0, 0, 0, 0])
    assert list(partitions(problem)[0].better_of(problem, old, new)) == list(truth)


def test_a_block_borrows_only_from_the_same_role_and_leaves_shared_parameters(problem):
    x, drawn, random = np.arange(7.0), np.full(7, -1.0), np.random.default_rng(0)
    new = np.array([partitions(problem)[1].disturbed(x, drawn, random) for _ in range(40)])
    assert [set(new[:, i]) for i in (0, 4, 6)] == [{-1, 0, 2, 3}, {-1, 4, 5}, {6}]


def test_default_starts_get_all_experiments_right_where_plain_ones_do_not(problem):
    arguments = {"n_starts": 12, "seed": 0, "workers": 1}
    result = sensifit.fit(problem, trace=True, **arguments)
    assert result.parameters.to_dict() == pytest.approx(TRUTH, rel=1e-4)
    assert result.value == pytest.approx(EXACT, abs=1e-5)
    assert sensifit.fit(problem, optimizer="trust_region", **arguments).value > EXACT + 100


@pytest.mark.parametrize("limit", [300, 2000])
def test_hops_by_experiments_keep_to_a_limit_on_evaluations(problem, limit):
    result = sensifit.fit(problem, method="auto", max_evaluations=limit, seed=0, workers=1)
    assert result.starts[["n_values", "n_gradients"]].sum().sum() <= limit
