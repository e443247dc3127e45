"""The code of the manual's section "Keeping pyPESTO", as it stands there."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import sensifit
from support.fits import blow_up
from support.posteriors import priors_alone
from support.uncertain import bounded

pytestmark = pytest.mark.manual
PAGE = Path(__file__).parents[2] / "docs" / "from-pypesto.md"


def run_recipe(problem, with_words):
    pytest.importorskip("pypesto", reason="pyPESTO is optional")
    blocks = re.findall(r"^```python\n(.*?)^```", PAGE.read_text("utf-8"), re.DOTALL | re.MULTILINE)
    (block,) = (one for one in blocks if with_words in one)
    np.random.seed(0)
    result = sensifit.fit(problem, n_starts=4, seed=0, workers=1)
    names = {"sensifit": sensifit, "problem": problem, "result": result}
    exec(block, names)
    return names


@pytest.mark.filterwarnings("ignore")
def test_fides_steps_back_from_a_failed_integration(tmp_path):
    """From p = -0.3, its first step goes beyond p = 1/2, where the model blows up."""
    pytest.importorskip("fides", reason="fides is optional")
    problem = sensifit.load(blow_up(tmp_path, lower=-1))
    names, failures, evaluate = run_recipe(problem, "FidesOptimizer"), [], problem.evaluate

    def watched(x, hessian=None):
        failures.append((found := evaluate(x, hessian)).failure)
        return found

    problem.evaluate = watched
    objective = names["theirs"].objective
    pypesto = names["pypesto"]
    theirs = pypesto.Problem(objective, problem.lower, problem.upper, x_guesses=[[-0.3]])
    best = pypesto.optimize.minimize(theirs, names["fides"], n_starts=1).optimize_result[0]
    assert any(failures)
    assert best.x == pytest.approx([0.25], abs=1e-4)


def with_prior(row, kind, numbers):
    return row | {"objectivePriorType": kind, "objectivePriorParameters": numbers}


LOG, LINEAR = (
    bounded(1, 0.01, 100, "log10"),
    {"nominalValue": 1, "lowerBound": 0.01, "upperBound": 9},
)
CASES = {
    1: {
        "flat": (LOG, stats.loguniform(0.01, 100)),
        "linear": (with_prior(LOG, "normal", "5;1"), stats.norm(5, 1)),
        "scaled": (
            with_prior(LOG, "parameterScaleNormal", "0;0.2"),
            stats.lognorm(0.2 * np.log(10)),
        ),
    },
    2: {
        "flat": (LINEAR, stats.uniform(0.01, 8.99)),
        "stated": (
            LINEAR | {"priorDistribution": "rayleigh", "priorParameters": 1},
            stats.rayleigh(),
        ),
    },
}


@pytest.mark.parametrize(("version", "scales"), [(1, None), (1, "lin"), (2, None)])
def test_pypestos_sampler_gets_the_stated_posterior(tmp_path, version, scales):
    cases = CASES[version]
    path = priors_alone(tmp_path, version, {name: row for name, (row, _) in cases.items()})
    problem = sensifit.load(path, scales=scales)
    names = run_recipe(problem, "pypesto.sample")

    offsets = []
    for values in np.random.default_rng(0).uniform(0.5, 5, (4, len(cases))):
        x = problem.from_linear(values)
        slopes = (problem.to_linear(x + 1e-6) - problem.to_linear(x - 1e-6)) / 2e-6
        logs = [one.logpdf(value) for (_, one), value in zip(cases.values(), values, strict=True)]
        offsets.append(names["theirs"].objective(x) + sum(logs) + np.log(slopes).sum())
    assert np.ptp(offsets) < 1e-6
    if version == 2:
        # Without the change of variables, the flat parameter's median would be 0.3.
        assert np.median(names["draws"][:, 0]) == pytest.approx(4.5, abs=1)
