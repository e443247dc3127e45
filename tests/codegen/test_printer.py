import ctypes
from importlib.resources import files

import numpy as np
import pytest
from scipy import special

from sensifit.codegen.cache import load_model_code
from sensifit.codegen.printer import c_function
from sensifit.symbolic.graph import Graph
from sensifit.symbolic.operations import FUNCTIONS

ARRAY = np.ctypeslib.ndpointer(float)


def run_in_c(formulas, values):
    function = c_function("f", {"out": formulas}, {s: slot for slot, s in enumerate(values)})
    prelude = (files("sensifit.codegen") / "prelude.h").read_text()
    address = load_model_code(f"{prelude}{function.text}void *const sensifit_model = f;\n")
    call = ctypes.CFUNCTYPE(None, ARRAY, ARRAY, ARRAY)(ctypes.c_void_p.from_address(address).value)
    out = np.empty(len(formulas))
    call(np.array(list(values.values()), float), out, np.empty(function.n_work))
    return out, function


def test_every_operation_computes_what_numpy_does():
    graph = Graph()
    x, y = graph.symbol("x", varies=True), graph.symbol("y", varies=True)
    a, b = 0.3, -2.5
    with np.errstate(invalid="ignore"):
        cases = {graph.function(name, x): function(a) for name, function in FUNCTIONS.items()}
    cases |= {
        -x - -y: b - a,
        x / y * -2: -2 * a / b,
        x**y: a**b,
        y**3: b**3,
        y**-2: b**-2,
        x**0.5: a**0.5,
        x + np.inf: np.inf,
        x + np.nan: np.nan,
        graph.function("floor", y): -3,
        graph.function("ceil", y): -2,
        graph.function("tgamma", y): special.gamma(b),
        graph.apply("polygamma", (graph.zero, y)): special.digamma(b),
        graph.apply("polygamma", (graph.one, x)): float(special.polygamma(1, a)),
        graph.less(y, x) / (graph.less_equal(x, x) + graph.equal(y, y)): 0.5,
        graph.select(graph.logical_and(x, graph.logical_not(y)), x, y): b,
        graph.select(graph.logical_or(graph.less(x, y), y), x, y): a,
    }
    computed, _ = run_in_c(list(cases), {x: a, y: b})
    assert computed == pytest.approx(list(cases.values()), rel=1e-13, nan_ok=True)


def test_a_long_function_is_cut_into_parts_that_share_their_values():
    graph = Graph()
    x = graph.symbol("x", varies=True)
    sums = [x]
    for k in range(1, 500):
        sums.append(sums[-1] + k * x)
    computed, function = run_in_c(sums[::-1], {x: 2.0})
    assert function.n_work > 0
    assert computed[::-1].tolist() == [2 + k * (k + 1) for k in range(500)]


def test_a_name_never_reaches_the_code():
    graph = Graph()
    x = graph.symbol("*/ abort(); /*", varies=True)
    computed, function = run_in_c([x * x], {x: 3.0})
    assert computed.tolist() == [9]
    assert "abort" not in function.text
