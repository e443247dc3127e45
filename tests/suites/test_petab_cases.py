"""The cases of the PEtab test suite, versions 1 and 2."""

import math

import numpy as np
import pandas as pd
import pytest
import yaml

import sensifit
from sensifit.importer.petab.formula import Scope, parse_formula
from sensifit.symbolic.graph import Graph
from support.data import data_path, data_root

pytestmark = pytest.mark.suite

CASES = [f"{p.parent.name}/{p.name}" for p in sorted(data_root().glob("petab-test-suite/v*/0*"))]


@pytest.mark.parametrize("case", CASES or ["absent"])
def test_case_gives_its_solution(case):
    folder = data_path("petab-test-suite", case)
    solution = yaml.safe_load((folder / f"_{folder.name}_solution.yaml").read_text())
    problem = sensifit.load(folder / f"_{folder.name}.yaml", priors=False)
    x = problem.nominal

    assert -problem.value(x) == pytest.approx(solution["llh"], abs=solution["tol_llh"])
    assert problem.chi2(x) == pytest.approx(solution["chi2"], abs=solution["tol_chi2"])
    expected = pd.concat(pd.read_csv(folder / f, sep="\t") for f in solution["simulation_files"])
    simulated = problem.simulate(x)
    assert list(simulated["observableId"]) == list(expected["observableId"])
    np.testing.assert_allclose(
        simulated["simulation"], expected["simulation"], rtol=0, atol=solution["tol_simulations"]
    )
    if "log_prior" in solution:
        priors = problem.log_priors(x)
        assert priors == pytest.approx(solution["log_prior"], abs=solution["tol_log_prior"])
        assert sum(priors.values()) - problem.value(x) == pytest.approx(
            solution["unnorm_log_posterior"], abs=solution["tol_unnorm_log_posterior"]
        )


def test_math_cases():
    path = data_path("petab-test-suite", "v2.0.0", "math", "math_tests.yaml")
    graph = Graph()
    symbols = {name: graph.symbol(name, varies=False) for name in "ab"}
    for case in yaml.safe_load(path.read_text())["cases"]:
        parsed = parse_formula(str(case["expression"]), Scope(graph, symbols.get))
        if case["expected"] == "a * b":
            assert parsed is symbols["a"] * symbols["b"]
        else:
            assert parsed.is_number, case
            assert math.isclose(parsed.value, float(case["expected"]), rel_tol=1e-13), case
