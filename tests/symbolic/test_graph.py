import math
import pickle

import pytest

from sensifit.symbolic.graph import Graph
from sensifit.symbolic.traversal import evaluate, substitute, symbols_in


@pytest.fixture
def graph():
    return Graph()


def test_equal_expressions_are_one_node(graph):
    x, k = graph.symbol("x", varies=True), graph.symbol("k", varies=False)
    assert (k * x + 1) ** 2 is (x * k + 1) ** 2


def test_symbols_with_one_name_are_distinct(graph):
    assert graph.symbol("x", varies=True) is not graph.symbol("x", varies=True)


def test_constant_factors_are_gathered_so_that_they_can_be_hoisted(graph):
    x, y = (graph.symbol(name, varies=True) for name in "xy")
    k, volume = (graph.symbol(name, varies=False) for name in "kV")
    assert (x * k * y * volume).args == (k * volume, x * y)


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda n: n(1) / n(0), math.inf),
        (lambda n: n(-8) ** n(1 / 3), math.nan),
        (lambda n: n(10) ** n(400), math.inf),
        (lambda n: n(0).graph.function("log", n(0)), -math.inf),
        (lambda n: n(0) / n(0), math.nan),
    ],
)
def test_numbers_fold_as_in_c(graph, make, expected):
    assert make(graph.number).value == pytest.approx(expected, nan_ok=True)


def test_substitution_is_simultaneous(graph):
    x, y = (graph.symbol(name, varies=True) for name in "xy")
    (swapped,) = substitute([x - 2 * y], {x: y, y: x})
    assert evaluate([swapped], {x: 1.0, y: 10.0}) == [8.0]


def test_a_formula_deeper_than_the_stack_is_walked_and_pickled(graph):
    formula = x = graph.symbol("x", varies=True)
    for _ in range(5000):
        formula = formula * 0.5 + 1
    copy = pickle.loads(pickle.dumps(formula))
    assert evaluate([formula], {x: 7.0}) == evaluate([copy], {symbols_in([copy])[0]: 7.0}) == [2.0]
