import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sensifit
from support.data import data_path
from support.posteriors import POSITIVE_WEIGHT, assert_follows, sampled, truncated, two_modes
from support.problems import write_problem
from support.uncertain import (
    POLYNOMIAL_COVARIANCE,
    POLYNOMIAL_OPTIMUM,
    bounded,
    fitted,
    polynomial,
    static,
)

METHODS = pytest.mark.parametrize(
    "method", ["nuts", pytest.param("tempering", marks=pytest.mark.suite)]
)
LONG = [pytest.mark.suite, pytest.mark.slow]


def remark_with(posterior, words):
    (remark,) = (one for one in posterior.remarks() if words in one)
    return remark


@METHODS
def test_a_linear_problem_has_its_normal_posterior(tmp_path, method):
    options = {"draws": 600} if method == "nuts" else {"draws": 300, "warmup": 40}
    posterior = sampled(fitted(polynomial(tmp_path)), method=method, chains=1, **options)
    deviations = np.sqrt(np.diag(POLYNOMIAL_COVARIANCE))
    for name, mean, deviation in zip("abc", POLYNOMIAL_OPTIMUM, deviations, strict=True):
        assert_follows(posterior, name, stats.norm(mean, deviation).cdf)
    correlation = POLYNOMIAL_COVARIANCE[1, 2] / deviations[1] / deviations[2]
    assert posterior.draws["b"].corr(posterior.draws["c"]) == pytest.approx(correlation, abs=0.03)


@pytest.mark.suite
@pytest.mark.parametrize("scale", ["lin", "log", "log10"])
@pytest.mark.parametrize("method", ["nuts", pytest.param("tempering", marks=pytest.mark.slow)])
def test_normal_priors_and_data_give_a_normal_posterior_on_any_scale(tmp_path, method, scale):
    """Its precision is the sum of theirs. It has no mass near 0, where the bounds cut it."""
    prior = {"objectivePriorType": "normal", "objectivePriorParameters": "4;1"}
    rows = {name: bounded(3, 1e-3, 1e3, scale) | prior for name in "ab"}
    result = fitted(static(tmp_path, {"a + b": (7, 0.5), "a": (3, 2)}, **rows))
    design = np.array([[2, 2], [0.5, 0], [1, 0], [0, 1]])
    covariance = np.linalg.inv(design.T @ design)
    means = covariance @ design.T @ [14, 1.5, 4, 4]
    posterior = sampled(result, method=method, draws=1000, chains=1)
    for name, mean, variance in zip("ab", means, covariance.diagonal(), strict=True):
        assert_follows(posterior, name, stats.norm(mean, variance**0.5).cdf, fewest=200)


@pytest.fixture(scope="module")
def bimodal(tmp_path_factory):
    return sensifit.load(two_modes(tmp_path_factory.mktemp("bimodal")))


@pytest.mark.parametrize(
    ("starts", "draws", "tolerance"),
    [
        pytest.param([[2], [-2]], 120, 0.12, id="both known"),
        pytest.param([[2], [-2]], 2000, 0.03, id="both known, long", marks=LONG),
        pytest.param([[-2]], 3000, 0.07, id="the greater unknown", marks=LONG),
    ],
)
def test_tempering_gives_two_modes_their_weights(bimodal, starts, draws, tolerance):
    result = sensifit.fit(bimodal, starts=np.array(starts, float), workers=1)
    posterior = sampled(
        result, method="tempering", draws=draws, chains=1, warmup=max(draws // 10, 20)
    )
    assert (posterior.draws["a"] > 0).mean() == pytest.approx(POSITIVE_WEIGHT, abs=tolerance)


@pytest.mark.suite
@pytest.mark.slow
def test_tempering_weights_modes_of_different_widths(tmp_path):
    """The peak at a = 2 is three times as narrow as that at a = -2, and both are equally high."""
    formula = "piecewise(3 * (a - 2), a > 0, a + 2)"
    problem = sensifit.load(static(tmp_path, {formula: (0, 0.1)}, a=bounded(2, -5, 5)))
    result = sensifit.fit(problem, starts=np.array([[2.1], [-2.1]]), workers=1)
    posterior = sampled(result, method="tempering", draws=1500, chains=1)
    assert (posterior.draws["a"] > 0).mean() == pytest.approx(0.25, abs=0.04)


def test_chains_of_nuts_begin_in_each_mode_and_are_warned_of(bimodal):
    result = sensifit.fit(bimodal, starts=np.array([[2.0], [-2.0]]), workers=1)
    posterior = sampled(result, draws=50, chains=3, warmup=50)
    assert np.sign(posterior.draws.groupby("chain")["a"].mean()).tolist() == [1, -1, 1]
    remark = remark_with(posterior, "2 different modes (chains 0, 2; 1), which differ in a")
    assert "method='tempering'" in remark
    assert remark_with(posterior, "have not converged: they disagree on a")
    assert remark_with(sampled(result, draws=50, chains=1, warmup=50), "seems to have 2 modes")


@pytest.mark.suite
def test_no_chain_begins_at_an_optimum_without_mass(tmp_path):
    problem = sensifit.load(static(tmp_path, {"a^2": (4, 0.2), "a": (2, 0.8)}, a=bounded(2, -5, 5)))
    result = sensifit.fit(problem, starts=np.array([[2.0], [-2.0]]), workers=1)
    assert len(result.optima) == 2
    assert sampled(result, draws=20, chains=2, warmup=30).draws["a"].min() > 0


@pytest.mark.suite
@METHODS
def test_a_failed_evaluation_is_a_rejected_proposal(tmp_path, method):
    """The second observable says nothing, but has no value for a > 1."""
    measured = {"a": (0.5, 1), "sqrt(1 - a)": (0, 1e6)}
    result = fitted(static(tmp_path, measured, a=bounded(0, -10, 10)))
    posterior = sampled(result, method=method, draws=1000 if method == "nuts" else 500, chains=1)
    assert posterior.draws["a"].max() <= 1
    assert_follows(posterior, "a", truncated(stats.norm(0.5, 1).cdf, -10, 1), fewest=60)
    n_failures, n_evaluations = posterior.chains[["n_failures", "n_evaluations"]].sum()
    assert n_failures > 50
    assert "y1" in remark_with(posterior, f"{n_failures} of {n_evaluations} integrations failed")
    assert not any("divergence" in remark for remark in posterior.remarks())


@pytest.mark.suite
def test_the_fits_inequalities_restrict_the_posterior(tmp_path):
    """The larger of two independent normal variables has the distribution function Phi^2."""
    path = static(tmp_path, {"a": (0, 1), "b": (0, 1)}, a=bounded(1, -9, 9), b=bounded(0, -9, 9))
    posterior = sampled(fitted(path, constraints="a >= b"), draws=1000, chains=1)
    assert (posterior.draws["a"] >= posterior.draws["b"] - 1e-5).all()
    assert_follows(posterior, "a", lambda a: stats.norm.cdf(a) ** 2, fewest=60)
    assert remark_with(posterior, "constraints hold: a >= b")
    with pytest.raises(sensifit.UnsupportedError, match="equality constraint 'a == b'"):
        sampled(fitted(path, constraints="a == b"))


@pytest.mark.suite
def test_divergences_are_warned_of_with_the_remedy(tmp_path):
    """A funnel: with one datum, the mean's width is the noise level, which spans eight decades."""
    estimate = {"a": bounded(0.1, -100, 100), "s": bounded(1, 1e-6, 100, "log10")}
    posterior = sampled(fitted(static(tmp_path, {"a": (0, "s")}, **estimate)), draws=150, chains=1)
    n_divergences = posterior.chains["n_divergences"].sum()
    assert "target_acceptance=0.95" in remark_with(posterior, f"{n_divergences} of 150 draws had")


def lotka_volterra(directory):
    data = json.loads(data_path("posteriordb", "lotka_volterra.data.json").read_text())
    priors = {
        **dict.fromkeys(("theta1", "theta3"), ("normal", "1;0.5", 0.7)),
        **dict.fromkeys(("theta2", "theta4"), ("normal", "0.05;0.05", 0.026)),
        "z_init1": ("logNormal", f"{np.log(10)};1", 30),
        "z_init2": ("logNormal", f"{np.log(10)};1", 5),
        **dict.fromkeys(("sigma1", "sigma2"), ("logNormal", "-1;1", 0.3)),
    }
    rows = zip([0, *data["ts"]], [data["y_init"], *data["y"]], strict=True)
    return write_problem(
        directory,
        species={"u": 0, "v": 0},
        parameters=dict.fromkeys(list(priors)[:6], 1),
        initial_assignments={"u": "z_init1", "v": "z_init2"},
        rate_rules={"u": "(theta1 - theta2 * v) * u", "v": "(theta4 * u - theta3) * v"},
        observables={
            f"y{i}": {
                "observableFormula": state,
                "noiseFormula": f"sigma{i}",
                "observableTransformation": "log",
            }
            for i, state in enumerate("uv", 1)
        },
        measurements=[(f"y{i}", t, y) for t, pair in rows for i, y in enumerate(pair, 1)],
        estimate={
            name: bounded(nominal, 0, np.inf, "log")
            | {"objectivePriorType": kind, "objectivePriorParameters": numbers}
            for name, (kind, numbers, nominal) in priors.items()
        },
    )


@pytest.mark.suite
@pytest.mark.slow
@METHODS
def test_the_lynx_and_hare_posterior_is_that_of_posteriordb(tmp_path, method):
    reference = pd.read_csv(data_path("posteriordb", "lotka_volterra.reference.tsv"), sep="\t")
    result = fitted(lotka_volterra(tmp_path))
    posterior = sampled(result, method=method, chains=2, draws=1000)
    for row in reference.to_dict("records"):
        name = row["parameter"].replace("[", "").replace("]", "")
        draws, sizes = posterior.draws[name], posterior.diagnostics.loc[name]
        assert min(sizes["ess_bulk"], sizes["ess_tail"]) > 100
        error = row["sd"] * np.sqrt(1 / sizes["ess_bulk"] + 1 / row["n"])
        assert draws.mean() == pytest.approx(row["mean"], abs=4 * error), name
        for percent in (2.5, 25, 50, 75, 97.5):
            p, size = percent / 100, min(sizes["ess_bulk"], sizes["ess_tail"])
            error = np.sqrt(p * (1 - p) * (1 / size + 1 / row["n"]))
            assert (draws < row[f"q{percent:g}"]).mean() == pytest.approx(p, abs=4 * error), name
