import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from sensifit.symbolic.derivatives import gradients
from sensifit.symbolic.graph import Graph
from sensifit.symbolic.operations import FUNCTIONS
from sensifit.symbolic.traversal import evaluate

X, Y = sp.symbols("x y")


def derivative(formula, *by):
    for symbol in by:
        formula = gradients([formula], {symbol})[0].get(symbol, formula.graph.zero)
    return formula


@pytest.mark.parametrize("name", [*FUNCTIONS, "tgamma"])
def test_each_function_has_sympys_first_two_derivatives(name):
    graph = Graph()
    x = graph.symbol("x", varies=True)
    at = 1.7 if name == "acosh" else 0.37
    ours = [derivative(graph.function(name, x), *[x] * order) for order in range(3)]
    theirs = getattr(sp, name.removeprefix("t") if name == "tgamma" else name)(X)
    expected = [float(theirs.diff(X, order).subs(X, at)) for order in range(3)]
    assert evaluate(ours, {x: at}) == pytest.approx(expected, rel=1e-12)


# Formulas that stay positive, as functions that build them from either kind of symbol.
LEAVES = st.sampled_from([lambda x, y: x, lambda x, y: y, lambda x, y: 2.5 * y])
COMBINATIONS = [
    lambda a, b: a + b,
    lambda a, b: a * b,
    lambda a, b: a / b,
    lambda a, b: a ** (b / (1 + b)),
    lambda a, b: 1 + (a - b) ** 2,
    lambda a, b: a**-1.5 * b,
]
FORMULAS = st.recursive(
    LEAVES,
    lambda inner: st.builds(
        lambda combine, a, b: lambda x, y: combine(a(x, y), b(x, y)),
        st.sampled_from(COMBINATIONS),
        inner,
        inner,
    ),
    max_leaves=6,
)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(FORMULAS)
def test_the_chain_rule_agrees_with_sympy(build):
    graph = Graph()
    x, y = graph.symbol("x", varies=True), graph.symbol("y", varies=False)
    ours = [derivative(build(x, y), *by) for by in ([x], [y], [x, x], [x, y], [y, y])]
    theirs = [build(X, Y).diff(*by) for by in ([X], [Y], [X, X], [X, Y], [Y, Y])]
    expected = sp.lambdify([X, Y], theirs, "math")(0.8, 1.3)
    assert evaluate(ours, {x: 0.8, y: 1.3}) == pytest.approx(expected, rel=1e-9, abs=1e-11)


@pytest.mark.parametrize(
    ("n", "by_x", "by_xx"), [(1.0, 1, 0), (2.0, 0, 2), (2.5, 0, 0), (3.0, 0, 0)]
)
def test_a_power_of_zero_has_the_limits_of_its_derivatives(n, by_x, by_xx):
    graph = Graph()
    x, exponent = graph.symbol("x", varies=True), graph.symbol("n", varies=False)
    orders = ([x], [x, x], [exponent], [exponent, exponent])
    ours = [derivative(x**exponent, *by) for by in orders]
    assert evaluate(ours, {x: 0.0, exponent: n}) == [by_x, by_xx, 0, 0]


def test_a_branch_that_is_not_taken_may_be_undefined():
    graph = Graph()
    x = graph.symbol("x", varies=True)
    formula = graph.select(graph.less(graph.zero, x), x**0.5, 3 * x)
    assert evaluate([derivative(formula, x)], {x: -1.0}) == [3]
