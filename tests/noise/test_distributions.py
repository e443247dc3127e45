"""Each distribution against scipy's, and the engine's table against the same."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import sensifit
from sensifit.noise import DISTRIBUTIONS, Likelihood
from support.problems import write_problem

#: From the observable and the noise level. Counts have a file of their own.
SCIPY = {"normal": stats.norm, "laplace": stats.laplace}
Y, SIGMA, DATA = np.full(4, 3.0), np.full(4, 0.5), np.array([1.0, 2, 4, 200])

each_distribution = pytest.mark.parametrize("name", SCIPY)


def scores(name, data, step=1e-6):
    """The derivatives of scipy's negative log-density by y and by log sigma."""

    def at(y, log_sigma):
        return -SCIPY[name](3 + y, 0.5 * np.exp(log_sigma)).logpdf(data)

    return np.array([at(step, 0) - at(-step, 0), at(0, step) - at(0, -step)]) / (2 * step)


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    """The same data under each distribution, each with its own mean and sigma."""
    path = write_problem(
        tmp_path_factory.mktemp("mixed"),
        species={"x": 1},
        rate_rules={"x": "0"},
        observables={
            f"y{i}": {
                "observableFormula": f"mean{i} * x",
                "noiseFormula": f"sigma{i}",
                "noiseDistribution": name,
            }
            for i, name in enumerate(SCIPY)
        },
        measurements=[(f"y{i}", 1, m) for m in DATA for i in range(len(SCIPY))],
        estimate={
            key: given
            for i in range(len(SCIPY))
            for key, given in (
                (f"mean{i}", 3),
                (f"sigma{i}", {"nominalValue": 0.5, "parameterScale": "log"}),
            )
        },
    )
    return sensifit.load(path)


@each_distribution
def test_the_density_and_both_tails_are_scipys(name):
    ours, theirs = DISTRIBUTIONS[name], SCIPY[name](Y, SIGMA)
    assert ours.term(Y, SIGMA, DATA) + ours.constant(DATA) == pytest.approx(-theirs.logpdf(DATA))
    assert ours.log_cdf(Y, SIGMA, DATA) == pytest.approx(theirs.logcdf(DATA))
    assert ours.log_survival(Y, SIGMA, DATA) == pytest.approx(theirs.logsf(DATA))


@each_distribution
def test_the_fisher_weights_are_the_variances_of_the_scores(name):
    draws = SCIPY[name](3, 0.5).ppf((np.arange(100_000) + 0.5) / 100_000)
    weights = DISTRIBUTIONS[name].fisher_weights(Y, SIGMA, DATA)[:, 0]
    assert weights == pytest.approx((scores(name, draws) ** 2).mean(axis=1), rel=2e-3)


@each_distribution
def test_the_gauss_newton_rows_give_the_gradient(name):
    rows = DISTRIBUTIONS[name].gauss_newton_rows(Y, SIGMA, DATA)
    assert rows[:2] * rows[2:] == pytest.approx(scores(name, DATA), rel=1e-6)


def test_the_engine_has_the_same_table(mixed):
    value = -sum(SCIPY[name](Y, SIGMA).logpdf(DATA).sum() for name in SCIPY)
    gradient = [scores(name, DATA).sum(axis=1) for name in SCIPY]
    weights = [DISTRIBUTIONS[name].fisher_weights(Y, SIGMA, DATA).sum(axis=1) for name in SCIPY]
    found = mixed.evaluate(mixed.nominal, "fisher")
    assert found.value == pytest.approx(value)
    assert found.gradient == pytest.approx(np.ravel(gradient), rel=1e-6, abs=1e-6)
    assert found.hessian == pytest.approx(np.diag(np.ravel(weights)))
    assert mixed.likelihood.value(*mixed.simulator.predictions(mixed.to_linear(mixed.nominal))) == (
        pytest.approx(value)
    )
    assert not mixed.is_least_squares


def test_an_unknown_distribution_is_refused(mixed):
    observables = [replace(one, distribution="cauchy") for one in mixed.estimation.observables]
    with pytest.raises(sensifit.UnsupportedError, match="'cauchy' is not supported"):
        Likelihood(replace(mixed.estimation, observables=tuple(observables)))
