"""Problems whose posterior has a closed form, and the comparison of draws with it."""

import warnings

import numpy as np
import pytest
from scipy import stats

import sensifit
from sensifit.uncertainty.sampling.draws import Draws
from sensifit.uncertainty.sampling.records import CHAINS, RUNS, Chain, ChainSettings, SamplingRun
from support.problems import write_problem
from support.uncertain import bounded, static

PROBABILITIES = np.array([0.05, 0.25, 0.5, 0.75, 0.95])


def sampled(result, **options):
    """In this process, and without the warnings, which the remarks also have."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        pytest.importorskip("nutpie", reason="the extra `sampling` is not installed")
        here = {} if "executor" in options else {"workers": 1}
        return sensifit.sample(result, **{"seed": 0, "warmup": 150, **here, **options})


def assert_follows(posterior, name, cdf, fewest=100):
    """Each quantile's probability is right within four of its standard errors."""
    size = posterior.diagnostics.loc[name, ["ess_bulk", "ess_tail"]].min()
    assert size > fewest, name
    errors = np.sqrt(PROBABILITIES * (1 - PROBABILITIES) / size)
    found = cdf(np.quantile(posterior.draws[name], PROBABILITIES))
    assert (np.abs(found - PROBABILITIES) < 4 * errors).all(), (name, found)


def truncated(cdf, lower, upper):
    return lambda x: (cdf(x) - cdf(lower)) / (cdf(upper) - cdf(lower))


def priors_alone(directory, version, rows):
    """No measurement depends on these parameters, so that their posterior is their prior."""
    return write_problem(
        directory,
        version=version,
        parameters=dict.fromkeys(rows, 1) | {"c": 1},
        observables={"y": "c"},
        measurements=[("y", 0, 1)],
        estimate=rows,
    )


# The likelihood of a^2 = 4 +- 0.2 has two equal peaks, which a normal(1, 2) prior weights.
_GRID = np.linspace(-5, 5, 200_001)
_DENSITY = stats.norm.pdf(_GRID**2, 4, 0.2) * stats.norm.pdf(_GRID, 1, 2)
POSITIVE_WEIGHT = _DENSITY[_GRID > 0].sum() / _DENSITY.sum()


def two_modes(directory):
    prior = {"objectivePriorType": "normal", "objectivePriorParameters": "1;2"}
    return static(directory, {"a^2": (4, 0.2)}, a=bounded(2, -5, 5) | prior)


def posterior_of(result, values, divergent=()):
    """Saves these linear values, by chain, draw and parameter, as if NUTS had drawn them."""
    n_chains, n_draws, _ = values.shape
    settings = ChainSettings("nuts", n_draws, 20, 0.8, 0, result.value, len(result.starts))
    run = SamplingRun(**vars(settings), n_chains=n_chains)
    result.store.append(RUNS, run)
    for number, rows in enumerate(values):
        diverging = np.array([(number, k) in divergent for k in range(n_draws)])
        statistics = Draws(rows, rows[:, 0], {"diverging": diverging}).statistics
        columns = {"parameters": rows, "value": np.zeros(n_draws), **statistics}
        counts = (number, 1, 1e-8, n_draws, 0, 0, "", 0, 0.0)
        result.store.append(CHAINS, Chain(*vars(settings).values(), *counts, columns))
    return sensifit.Posterior(result, run)
