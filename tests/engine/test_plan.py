"""The engine integrates only what is needed, and gets large models right."""

import math

import numpy as np
import pytest
from scipy.stats import poisson

import sensifit
from sensifit.codegen.lu_source import MOST_UNROLLED_OPERATIONS
from sensifit.engine import _baseline, native
from sensifit.engine.plan import make_plan
from sensifit.engine.request import SensitivityMethod
from sensifit.importer import read_problem
from support.closed_forms import CASES
from support.problems import write_problem


def pathway(directory, conditions, **columns):
    """The ligand drives x; z decays on its own."""
    return write_problem(
        directory,
        species={"x": 0, "z": 1},
        parameters={"ligand": 1, "k_x": 1, "k_z": 1, "gain": 1},
        rate_rules={"x": "k_x * ligand - x", "z": "-k_z * z"},
        observables={"y": ("gain * x + z", "sigma")},
        measurements=[("y", 1 + i, 1, name, columns) for i, name in enumerate(conditions)],
        conditions=conditions,
        estimate={"k_x": 2, "k_z": 0.5, "sigma": 1},
    )


def test_conditions_that_differ_only_in_what_is_observed_share_one_integration(tmp_path):
    path = pathway(tmp_path, {"a": {"gain": 1}, "b": {"gain": 3}})
    assert len(make_plan(read_problem(path).estimation).periods) == 1
    problem = sensifit.load(path)
    expected = [gain * 2 * (1 - math.exp(-t)) + math.exp(-t / 2) for gain, t in ((1, 1), (3, 2))]
    assert problem.simulate(problem.nominal)["simulation"].tolist() == pytest.approx(expected)


def test_conditions_share_their_pre_equilibration(tmp_path):
    conditions = {name: {"ligand": dose} for dose, name in enumerate("abc")}
    path = pathway(tmp_path, conditions, preequilibrationConditionId="a")
    periods = [planned.period for planned in make_plan(read_problem(path).estimation).periods]
    assert [(period.equilibrates, len(period.children)) for period in periods] == [(True, 3)] + [
        (False, 0)
    ] * 3


def test_only_parameters_that_move_the_states_are_integrated(tmp_path):
    plan = make_plan(
        read_problem(pathway(tmp_path, {"off": {"ligand": 0}, "on": {"ligand": 1}})).estimation
    )
    assert [period.parameters[: period.n_dynamic] for period in plan.periods] == [[1], [0, 1]]


def test_the_adjoint_takes_no_steps_of_its_own_for_a_dense_time_series(tmp_path):
    times = np.linspace(0.01, 3, 300)
    path = write_problem(
        tmp_path,
        species={"x": 1},
        parameters={"k": 1},
        rate_rules={"x": "-k * x"},
        observables={"y": "x"},
        measurements=[("y", time, 0) for time in times],
        estimate={"k": 1},
    )
    simulator, one = sensifit.load(path).simulator, np.ones(1)
    output = simulator.compiled.run(SensitivityMethod.ADJOINT, one, one, simulator.settings)
    assert output.gradient.item() == pytest.approx(-times @ np.exp(-2 * times), rel=1e-6)
    assert output.n_steps < len(times)


def test_the_code_does_not_grow_with_the_conditions(tmp_path):
    def n_kernels(count):
        path = write_problem(
            tmp_path,
            species={"x": 0},
            parameters={"dose": 1, "k": 1},
            initial_assignments={"x": "exp(dose * k)"},
            rate_rules={"x": "-x"},
            observables={"y": "observableParameter1_y * x"},
            conditions={f"c{i}": {"dose": 2 + i} for i in range(count)},
            measurements=[("y", 1, 1, f"c{i}", {"observableParameters": i}) for i in range(count)],
            estimate={"k": 1},
        )
        return len(make_plan(read_problem(path).estimation).program.kernels)

    assert n_kernels(40) == n_kernels(4)


def test_a_model_too_large_to_unroll_matches_its_closed_form(tmp_path):
    # In a ring of equal steps, the amount after n of them is Poisson's probability.
    n, at, t = 300, 20, 10.0
    path = write_problem(
        tmp_path,
        species={f"x{i}": float(i == 0) for i in range(n)},
        parameters={"k": 1},
        reactions=[(f"x{i} -> x{(i + 1) % n}", f"k * x{i}") for i in range(n)],
        observables={"y": f"x{at}"},
        measurements=[("y", t, 0)],
        estimate={"k": 1.7},
    )
    problem = sensifit.load(path, rtol=1e-10)
    assert make_plan(problem.estimation).lu.n_operations > MOST_UNROLLED_OPERATIONS
    y, growth = poisson.pmf(at, 1.7 * t), at / 1.7 - t
    for method in ("forward", "adjoint"):
        assert problem.gradient([1.7], method) == pytest.approx([y * y * growth], rel=1e-6)
    expected = y * y * (2 * growth**2 - at / 1.7**2)
    for method in ("forward_adjoint", "second_order_adjoint", "second_order_forward"):
        assert problem.hessian([1.7], method).item() == pytest.approx(expected, rel=1e-6)


def test_the_engine_for_any_cpu_matches_the_closed_form_too(tmp_path, monkeypatch):
    monkeypatch.setattr(native, "_extension", _baseline)
    case = CASES["an event that a state triggers"]
    problem = sensifit.load(case.write(tmp_path), rtol=1e-10)
    np.testing.assert_allclose(problem.hessian(problem.nominal), case.expected()[2], rtol=1e-6)


@pytest.mark.parametrize(
    "model",
    [
        {"reactions": [("E + A -> E + B", "1e11 * (E * A - B)")]},
        {
            "reactions": [("A -> B", "1e11 * (E * A - B)")],
            "rate_rules": {"E": "1e11 * (c - 1) * A"},
        },
        {"rate_rules": {"E": "1e11 * (c - 1) * A + 1e-12 * x"}},
        {"rate_rules": {"E": "1e11 * A * B - 1e11 * A * B"}},
    ],
    ids=["a catalyst", "factors that cancel", "those beside a slow term", "terms that cancel"],
)
def test_a_state_whose_terms_cancel_does_not_loosen_the_tolerances(tmp_path, model):
    # x = cos(E sqrt(k) t) with E = 1, beside a fast equilibrium. The rate of w has the engine
    # estimate the rounding of every rate.
    oscillator = {"x": "E * z", "z": "-k * E * x", "w": "1 - exp(-w)"}
    path = write_problem(
        tmp_path,
        species={"E": 1, "A": 1, "B": 1, "x": 1, "z": 0, "w": 1},
        parameters={"k": 1, "c": 1},
        observables={"y": "x"},
        measurements=[("y", 50, 0)],
        estimate={"k": 1, "c": 1},
        **model | {"rate_rules": oscillator | model.get("rate_rules", {})},
    )
    problem = sensifit.load(path)
    simulated = problem.simulate(problem.nominal)["simulation"].item()
    assert simulated == pytest.approx(math.cos(50), abs=2e-5)
