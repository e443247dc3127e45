import numpy as np
import pytest

from sensifit.engine.conservation import conservation_laws
from sensifit.symbolic.graph import Graph


@pytest.fixture
def symbols():
    graph = Graph()
    return graph, *(graph.symbol(name, varies=name.isupper()) for name in "ABCkmv")


def weights(rates, numbers):
    laws = conservation_laws(rates, numbers)
    return np.array([[law.weights.get(i, 0) for i in range(len(rates))] for law in laws])


def test_binding_conserves_both_totals(symbols):
    _, a, b, c, k, m, _ = symbols
    flux = k * a * b - m * c
    found = weights([-flux, -flux, flux], {})
    assert np.linalg.matrix_rank(found) == len(found) == 2
    assert not (found @ [-1, -1, 1]).any()


def test_volumes_weigh_the_concentrations(symbols):
    graph, a, _, _, k, _, v = symbols
    (law,) = weights([-k * a, k * a * (1 / v)], {v: graph.number(0.25)})
    assert law / law[0] == pytest.approx([1, 0.25])


def test_a_slow_leak_breaks_a_law_unless_it_is_off(symbols):
    graph, a, _, _, k, m, _ = symbols
    rates = [-k * a - m * a, k * a]
    assert not len(weights(rates, {k: graph.number(1e8), m: graph.number(1e-12)}))
    assert weights(rates, {m: graph.zero}).tolist() == [[1, 1]]
