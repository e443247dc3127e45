"""What a posterior tells, and its bands. The draws are made here, so that they are exact."""

import numpy as np
import pytest
from scipy import optimize, stats

import sensifit
from support.posteriors import posterior_of, priors_alone
from support.problems import write_problem
from support.uncertain import POLYNOMIAL_COVARIANCE, POLYNOMIAL_OPTIMUM, bounded, fitted, polynomial

pytest.importorskip("xarray", reason="the extra `sampling` is not installed")
N = 1000
#: The quantiles of a uniform distribution, in an order without autocorrelation.
SHARES = np.random.default_rng(0).permutation((np.arange(N) + 0.5) / N)


def remarks_with(posterior, words):
    return [one for one in posterior.remarks() if words in one]


@pytest.fixture(scope="module")
def unmeasured(tmp_path_factory):
    prior = {"objectivePriorType": "logNormal", "objectivePriorParameters": "0;2"}
    rows = {
        "flat": bounded(1, 0.01, 100, "log10"),
        "high": bounded(1, 0, 10),
        "inner": bounded(1, 0, 10),
        "skewed": bounded(1, 0, np.inf) | prior,
        "chain": bounded(3, 3, 3),
    }
    return fitted(priors_alone(tmp_path_factory.mktemp("unmeasured"), 1, rows))


def columns(inner=None):
    distributions = [
        stats.loguniform(0.01, 100),
        stats.truncnorm(-9, 1, 9, 1),
        stats.norm(3.5, 1),
        stats.lognorm(2),
    ]
    values = np.array([*(one.ppf(SHARES) for one in distributions), np.full(N, 3)]).T
    values[:, 2] = values[:, 2] if inner is None else inner
    return values.reshape(2, N // 2, 5)


def test_the_summary_gives_intervals_priors_and_the_bounds_that_matter(unmeasured):
    posterior = posterior_of(unmeasured, columns())
    table = posterior.intervals
    expected = [3.5, 3.5 - 1.96, 3.5 + 1.96]
    assert list(table.loc["inner", ["median", "lower", "upper"]]) == pytest.approx(expected, 0.01)
    assert list(table["prior"][:4]) == [
        "flat on the log10 scale",
        *["flat on the linear scale"] * 2,
        "log-normal(0, 2)",
    ]
    notes = ["only reflects its bounds", "reaches its upper bound", "", "", "fixed by its bounds"]
    assert list(table["note"]) == notes
    assert posterior.cautions == []
    assert remarks_with(posterior, "next to nothing about flat:")
    assert remarks_with(posterior, "no prior for flat, high and inner. PEtab 1")
    assert all(text in str(posterior) for text in (*table["prior"], *notes))
    assert "log-normal(0, 2)" in posterior._repr_html_()
    assert list(posterior.draws.columns[[0, -1]]) == ["chain", "chain (parameter)"]


def test_the_effective_size_is_that_of_an_autoregressive_chain_in_any_unit(unmeasured):
    """With the correlation r between neighbours, n draws are worth n (1 - r) / (1 + r)."""
    series = np.random.default_rng(0).standard_normal(N)
    for k in range(1, N):
        series[k] += 0.6 * series[k - 1]
    posterior = posterior_of(unmeasured, columns(1e-20 * (series + 9)))
    assert list(posterior.diagnostics.columns) == ["ess_bulk", "ess_tail", "r_hat"]
    assert posterior.diagnostics.loc["inner", "ess_bulk"] == pytest.approx(N * 0.4 / 1.6, rel=0.3)
    assert posterior.diagnostics.loc["chain"].isna().all()
    assert "Take more draws, such as draws=" in remarks_with(posterior, "draws of inner are")[0]


@pytest.mark.parametrize("n_chains", [1, 2])
def test_a_drift_gives_a_high_r_hat(unmeasured, n_chains):
    values = columns(stats.norm.ppf(SHARES) + np.linspace(4, 6, N))
    posterior = posterior_of(unmeasured, values.reshape(n_chains, -1, 5))
    assert remarks_with(posterior, "have not converged: they disagree on inner, with")


@pytest.fixture(scope="module")
def normal(tmp_path_factory):
    z = stats.norm.ppf(stats.qmc.Sobol(3, seed=0).random(1024))
    values = POLYNOMIAL_OPTIMUM + z @ np.linalg.cholesky(POLYNOMIAL_COVARIANCE).T
    shuffled = np.random.default_rng(0).permutation(values).reshape(1, -1, 3)
    return posterior_of(fitted(polynomial(tmp_path_factory.mktemp("normal"))), shuffled)


@pytest.mark.parametrize("noise", [False, True])
def test_the_bands_of_a_linear_problem_are_normal(normal, noise):
    times = np.array([8.0, 0, 2.5])
    design = np.vander(times, 3, increasing=True) / [1, 1, 2]
    variances = np.diag(design @ POLYNOMIAL_COVARIANCE @ design.T) + (0.3**2 if noise else 0)
    table = sensifit.predict(normal, "y", times, level=0.9, noise=noise)
    for name, score in {"value": 0, "lower": -1.645, "upper": 1.645}.items():
        found = (table[name] - design @ POLYNOMIAL_OPTIMUM) / np.sqrt(variances)
        np.testing.assert_allclose(found, score, atol=0.05)
    assert [table.attrs[key] for key in ("remarks", "level", "noise")] == [[], 0.9, noise]


def test_a_band_says_where_some_draws_have_no_value(normal):
    with pytest.warns(UserWarning) as caught:
        table = sensifit.predict(normal, "sqrt(x - 1)", [0, 3])
    assert any("has no band at time 0" in str(one.message) for one in caught)
    assert np.isfinite(table["lower"]).tolist() == [False, True]
    with pytest.raises(sensifit.InputError, match="predict from its `result`"):
        sensifit.predict(normal, "y", [1], band="linear")


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    """Each kind of noise about m, with two values of m as the posterior."""

    def observable(**columns):
        return {"observableFormula": "m", "noiseFormula": 0.4, **columns}

    censored = {"measurementType": "left-censored", "censoringBounds": 2}
    path = write_problem(
        tmp_path_factory.mktemp("mixed"),
        parameters={"m": 1},
        observables={
            "plain": observable(),
            "logged": observable(observableTransformation="log10"),
            "robust": observable(noiseDistribution="laplace"),
            "counted": observable(noiseDistribution="poisson", noiseFormula=1),
        },
        measurements=[
            *[("logged", 0, 3), ("plain", 0, 4), ("robust", 0, 5), ("counted", 0, 6)],
            ("plain", 0, 2, censored),
        ],
        estimate={"m": bounded(3, 1, 20)},
    )
    return posterior_of(fitted(path), np.tile([3.0, 9.0], 10).reshape(2, 10, 1))


NOISES = {
    "logged": lambda m: stats.lognorm(0.4 * np.log(10), scale=m),
    "plain": lambda m: stats.norm(m, 0.4),
    "robust": lambda m: stats.laplace(m, 0.4),
    "counted": stats.poisson,
}


def test_arviz_gets_the_draws_and_each_measurements_log_likelihood(mixed):
    data, m = mixed.to_arviz(), mixed.array[..., 0]
    np.testing.assert_array_equal(data.posterior["m"], m)
    expected = [
        *(NOISES[name](m).logpdf(y) for name, y in (("logged", 3), ("plain", 4), ("robust", 5))),
        stats.poisson(m).logpmf(6),
        stats.norm(m, 0.4).logcdf(2),
    ]
    pointwise = data.log_likelihood["measurement"]
    assert pointwise.dims == ("chain", "draw", "row")
    np.testing.assert_allclose(pointwise, np.moveaxis(expected, 0, -1), rtol=1e-10)
    assert list(data.observed_data["measurement"][:4]) == [3, 4, 5, 6]


@pytest.mark.filterwarnings("ignore:The band is only as good")
@pytest.mark.suite
def test_a_new_measurement_follows_the_mixture_of_its_noise(mixed):
    table = sensifit.predict(mixed, list(NOISES), [0], noise=True).set_index("variable")
    for name, noise in NOISES.items():
        for side, tail in {"lower": 0.025, "upper": 0.975}.items():

            def excess(y, noise=noise, tail=tail):
                return (noise(3).cdf(y) + noise(9).cdf(y)) / 2 - tail

            expected = optimize.bisect(excess, -1, 200)
            assert table.loc[name, side] == pytest.approx(expected, abs=1e-6), (name, side)
