"""The published problems, against values that AMICI computed at tight tolerances."""

import numpy as np
import pytest

import sensifit
from support.data import BENCHMARKS, THE_13, benchmark_yaml, reference

QUICK = ("Boehm", "Brannmark", "Bruno", "Crauste", "Elowitz", "Lucarelli")


def cases(names, quick, *marks):
    others = (pytest.mark.suite, *marks)
    return [pytest.param(name, marks=() if name in quick else others) for name in names]


def distance(computed, expected):
    return np.linalg.norm(computed - np.array(expected)) / np.linalg.norm(expected)


@pytest.mark.parametrize("name", cases(BENCHMARKS, QUICK))
def test_values_and_gradients_match_the_reference(name):
    expected = reference(name)
    problem = sensifit.load(benchmark_yaml(name), priors=False)
    assert problem.parameter_ids == expected["parameter_ids"]
    perturbed = expected["perturbed"]
    for x, value in (
        (problem.nominal, expected["nominal"]["nll"]),
        (perturbed["x"], perturbed["nll"]),
    ):
        assert abs(problem.value(x) - value) <= 5e-3 + 1e-5 * abs(value)
    for method in ("forward", "adjoint"):
        assert distance(problem.gradient(perturbed["x"], method), perturbed["gradient"]) <= 1e-3


@pytest.mark.parametrize("name", cases(THE_13, ["Boehm"], pytest.mark.slow))
def test_the_exact_hessians_agree_with_each_other_and_with_differences(name):
    problem = sensifit.load(benchmark_yaml(name), rtol=1e-11, atol=1e-14)
    x = np.array(reference(name)["perturbed"]["x"])
    differences = [
        (problem.gradient(x + step, "forward") - problem.gradient(x - step, "forward")) / 2e-5
        for step in 1e-5 * np.eye(len(x))
    ]
    exact = [
        problem.hessian(x, m)
        for m in ("forward_adjoint", "second_order_adjoint", "second_order_forward")
    ]
    for hessian in exact:
        assert distance(hessian, differences) <= 1e-4
        assert distance(hessian, exact[0]) <= 1e-4
    v = np.cos(np.arange(len(x)))
    assert distance(problem.hessian_vector_product(x, v), exact[0] @ v) <= 1e-4
