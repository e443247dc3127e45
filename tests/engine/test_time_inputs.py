"""Inputs that are tabulated in time, and the first step where time acts."""

import numpy as np
import pytest

import sensifit
from sensifit.engine.plan import make_plan
from sensifit.symbolic.traversal import subexpressions
from support.problems import write_problem, write_sbml

KNOTS = np.round(np.cumsum(0.1 + np.sin(np.arange(60)) ** 2), 3)
VALUES = np.round(np.cos(np.arange(60.0) ** 2), 3)
# One is on a knot.
TIMES = np.array([2.0, KNOTS[20], 25.0, 40.0])


def pieces(n, time="time"):
    for a, b, left, right in zip(KNOTS, KNOTS[1:n], VALUES, VALUES[1:], strict=False):
        yield a, b, f"{left} + ({right} - {left}) * ({time} - {a}) / ({b} - {a})"


def chain(n=60, time="time"):
    listed = ", ".join(f"{line}, {time} < {b}" for _, b, line in pieces(n, time))
    return f"piecewise(0, {time} < {KNOTS[0]}, {listed}, 0)"


def interpolated(t):
    return np.interp(t, KNOTS, VALUES, left=0, right=0)


def integral(function, end):
    """The midpoint rule is exact between the knots."""
    grid = np.union1d([0, end], KNOTS[end > KNOTS])
    return function((grid[1:] + grid[:-1]) / 2) @ np.diff(grid)


def held(t):
    return np.concatenate([[0], VALUES])[np.searchsorted(KNOTS, t, side="right")]


FORMS = {
    "a chain": (chain(), interpolated),
    "a sum of pieces": (
        " + ".join(f"piecewise({f}, {a} <= time && time < {b}, 0)" for a, b, f in pieces(60)),
        interpolated,
    ),
    "a sum of steps": (
        " + ".join(
            f"{rise} * (time >= {knot})"
            for knot, rise in zip(KNOTS, np.diff(VALUES, prepend=0), strict=True)
        ),
        held,
    ),
}


def problem_with(directory, formula):
    path = write_problem(
        directory,
        parameters={"x": 0, "gain": 1, "lag": 0},
        assignment_rules={"u": formula},
        rate_rules={"x": "gain * u"},
        observables={"x_seen": "x", "u_seen": "u"},
        measurements=[(name, t, 0) for name in ("x_seen", "u_seen") for t in TIMES],
        estimate={"gain": 2, "lag": 0.25},
    )
    return sensifit.load(path)


def size_of_code(problem):
    plan = make_plan(problem.estimation)
    outputs = [formula for kernel in plan.program.kernels for formula in kernel.outputs]
    return len(plan.switches), sum(bool(node.args) for node in subexpressions(outputs))


@pytest.mark.parametrize("form", FORMS)
def test_a_table_gives_its_integral_with_one_switch(tmp_path, form):
    formula, function = FORMS[form]
    problem = problem_with(tmp_path, formula)
    expected = [*(2 * integral(function, t) for t in TIMES), *function(TIMES)]
    assert list(problem.simulate(problem.nominal)["simulation"]) == pytest.approx(
        expected, abs=1e-5
    )
    n_switches, n_operations = size_of_code(problem)
    assert n_switches == 1
    assert n_operations < 100


def test_a_table_with_an_estimated_lag_has_its_derivatives(tmp_path):
    problem = problem_with(tmp_path, chain(time="(time - lag)"))
    x = np.array([2 * integral(interpolated, t - 0.25) for t in TIMES])
    u = interpolated(TIMES - 0.25)
    rise = (interpolated(TIMES - 0.25 + 1e-6) - u) / 1e-6
    assert size_of_code(problem)[0] == 1
    for method in ("forward", "adjoint"):
        gradient = problem.gradient(problem.nominal, method)
        assert gradient == pytest.approx([x @ x / 2, -2 * x @ u - u @ rise], rel=1e-4)


@pytest.mark.parametrize("rate", [1e22, 1e60])
def test_a_very_fast_start_leaves_the_total_intact(tmp_path, rate):
    path = write_sbml(
        tmp_path,
        species={"free": 1000, "bound": 0, "clock": 0},
        reactions=[("free -> bound", f"{rate} * free"), ("-> clock", "time")],
    )
    for end in (1, 1e6):
        assert sensifit.simulate_sbml(path, [end], ["bound"]).to_numpy() == pytest.approx(1000)
