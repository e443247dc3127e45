"""The change of variables, against scipy's densities."""

import math

import numpy as np
import pytest
from scipy import stats

import sensifit
from sensifit.uncertainty.sampling.density import PosteriorDensity
from support.posteriors import assert_follows, priors_alone, sampled, truncated

INF, LN10 = math.inf, math.log(10)


def v1(scale, lower, upper, kind="", numbers=""):
    bounds = {"lowerBound": lower, "upperBound": upper, "nominalValue": 1.5}
    prior = {"objectivePriorType": kind, "objectivePriorParameters": numbers}
    return {"parameterScale": scale, **bounds, **prior}


def v2(lower, upper, kind="", numbers=""):
    bounds = {"lowerBound": lower, "upperBound": upper, "nominalValue": 1.5}
    return {**bounds, "priorDistribution": kind, "priorParameters": numbers}


def log_laplace(location, scale):
    return stats.loglaplace(1 / scale, scale=math.exp(location))


#: Each row of a parameter table, with the distribution of the linear value before the bounds.
CASES = {
    1: {
        "flat_lin": (v1("lin", 0.1, 20), stats.uniform(0, 100)),
        "flat_log": (v1("log", 0.01, 100), stats.loguniform(1e-3, 1e3)),
        "flat_log10": (v1("log10", 0.01, 100), stats.loguniform(1e-3, 1e3)),
        "uniform": (v1("log10", 0.01, 100, "uniform", "1;3"), stats.uniform(1, 2)),
        "normal": (v1("log10", 0.01, 100, "normal", "1;2"), stats.norm(1, 2)),
        "laplace": (v1("log", 0, INF, "laplace", "2;1"), stats.laplace(2, 1)),
        "log_normal": (v1("lin", 0, INF, "logNormal", "0;1"), stats.lognorm(1)),
        "log_laplace": (v1("log10", 0.1, INF, "logLaplace", "1;0.5"), log_laplace(1, 0.5)),
        "on_uniform": (
            v1("log10", 0.01, 100, "parameterScaleUniform", "-1;1"),
            stats.loguniform(0.1, 10),
        ),
        "on_normal": (
            v1("log10", 0, 10, "parameterScaleNormal", "0;0.5"),
            stats.lognorm(0.5 * LN10),
        ),
        "on_laplace": (v1("log", 0.01, 100, "parameterScaleLaplace", "1;1"), log_laplace(1, 1)),
        "on_linear": (v1("lin", 0.5, 9, "parameterScaleNormal", "2;1"), stats.norm(2, 1)),
        "unbounded": (v1("lin", -INF, INF, "normal", "-3;2"), stats.norm(-3, 2)),
        "below": (v1("lin", -INF, 2, "normal", "1;2"), stats.norm(1, 2)),
        "remote": (v1("lin", -1e30, 1e40, "normal", "1;2"), stats.norm(1, 2)),
    },
    2: {
        "flat_narrow": (v2(1, 3), stats.uniform(0, 100)),
        "flat_wide": (v2(0.001, 100), stats.uniform(0, 100)),
        "uniform": (v2(0.01, 100, "uniform", "1;3"), stats.uniform(1, 2)),
        "log_uniform": (v2(0.01, 100, "log-uniform", "0.1;10"), stats.loguniform(0.1, 10)),
        "normal": (v2(0.01, 100, "normal", "1;2"), stats.norm(1, 2)),
        "log_normal": (v2(0, INF, "log-normal", "1;1"), stats.lognorm(1, scale=math.e)),
        "laplace": (v2(0.5, 4, "laplace", "2;1"), stats.laplace(2, 1)),
        "log_laplace": (v2(0.01, 100, "log-laplace", "1;0.5"), log_laplace(1, 0.5)),
        "cauchy": (v2(-INF, INF, "cauchy", "1;2"), stats.cauchy(1, 2)),
        "half_cauchy": (v2(0, INF, "cauchy", "0;1"), stats.cauchy(0, 1)),
        "cut_cauchy": (v2(0.01, 1000, "cauchy", "1;1"), stats.cauchy(1, 1)),
        "gamma_": (v2(-5, INF, "gamma", "0.7;2"), stats.gamma(0.7, scale=2)),
        "chisquare": (v2(0.01, 100, "chisquare", "3"), stats.chi2(3)),
        "exponential": (v2(0, INF, "exponential", "2"), stats.expon(scale=2)),
        "rayleigh": (v2(0, 3, "rayleigh", "2"), stats.rayleigh(scale=2)),
    },
}


@pytest.fixture(scope="module", params=[1, 2], ids=["v1", "v2"])
def files(request, tmp_path_factory):
    cases = CASES[request.param]
    rows = {name: row for name, (row, _) in cases.items()}
    return priors_alone(tmp_path_factory.mktemp("priors"), request.param, rows), cases


def load(files, scale):
    """With this estimation scale for each parameter that can have it."""
    path, cases = files
    names = [name for name, (row, _) in cases.items() if scale and row["lowerBound"] >= 0]
    return sensifit.load(path, scales=dict.fromkeys(names, scale))


@pytest.mark.parametrize("scale", [None, "lin", "log", "log10"])
def test_the_density_is_the_stated_one_on_any_estimation_scale(files, scale):
    problem = load(files, scale)
    density = PosteriorDensity(problem, problem.nominal, [])
    distributions = [one for _, one in files[1].values()]
    steps, offsets = 1e-6 * np.eye(len(distributions)), []
    for u in np.random.default_rng(0).uniform(-1, 1, (5, len(distributions))):
        slopes = np.diag([density.linear(u + h) - density.linear(u - h) for h in steps]) / 2e-6
        logs = [one.logpdf(x) for one, x in zip(distributions, density.linear(u), strict=True)]
        offsets.append(density.value(u) + sum(logs) + np.log(np.abs(slopes)).sum())
        differences = [(density.value(u + h) - density.value(u - h)) / 2e-6 for h in steps]
        np.testing.assert_allclose(density.evaluate(u).gradient, differences, 1e-5, 1e-5)
        np.testing.assert_allclose(density.coordinates.of(density.coordinates.at(u).x), u, 0, 1e-9)
    assert np.ptp(offsets) < 1e-6


@pytest.mark.suite
@pytest.mark.slow
@pytest.mark.parametrize("scale", ["lin", "log10"])
@pytest.mark.parametrize("method", ["nuts", "tempering"])
def test_a_sampler_gives_each_priors_quantiles(files, method, scale):
    problem = load(files, scale)
    result = sensifit.fit(problem, starts=problem.nominal, workers=1)
    posterior = sampled(result, method=method, draws=2000, chains=1)
    for name, (row, one) in files[1].items():
        assert_follows(posterior, name, truncated(one.cdf, row["lowerBound"], row["upperBound"]))
