"""The statistics, against textbook formulas and simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sensifit
from sensifit.noise.scores import normal_scores
from sensifit.verdict.residuals import Residuals, chance_of_positive

TIMES = np.repeat(np.arange(8.0), 2)
ALL = np.ones(len(TIMES), bool)
DESIGN = np.vander(TIMES, 2)
RESIDUAL_MAKER = np.eye(len(TIMES)) - DESIGN @ np.linalg.pinv(DESIGN)
DATA = 1 + 2 * TIMES + 0.04 * (TIMES - 3) ** 2 + np.random.default_rng(0).normal(0, 0.2, len(TIMES))


@pytest.fixture(scope="module")
def residuals():
    """Of a straight line through bent data, in shuffled rows."""
    table = pd.DataFrame({"time": TIMES, "x": DATA}).sample(frac=1, random_state=0)
    bounds = dict.fromkeys("ab", (-1000, 1000))
    problem = sensifit.define("x' = b; x = a; a = 1; b = 1", table, estimate=bounds, sigma=0.2)
    slope, offset = np.polyfit(TIMES, DATA, 1)
    return Residuals.at(problem, np.array([offset, slope]), np.zeros(2, bool))


def test_chi_square_has_n_minus_p_degrees_of_freedom(residuals):
    total = ((RESIDUAL_MAKER @ DATA / 0.2) ** 2).sum()
    assert residuals.has_known_noise.all()
    assert residuals.chi_square(ALL) == pytest.approx((total, stats.chi2.sf(total, 14), 14), 1e-4)


def test_lack_of_fit_is_the_f_test_of_the_analysis_of_variance(residuals):
    pure = (np.diff(DATA.reshape(8, 2)) ** 2).sum() / 2
    ratio = (((RESIDUAL_MAKER @ DATA) ** 2).sum() - pure) / 6 / (pure / 8)
    assert residuals.lack_of_fit(ALL) == pytest.approx((ratio, stats.f.sf(ratio, 6, 8), 6), 1e-4)


def test_a_trend_has_the_chance_that_simulated_regressions_give(residuals):
    def ratios(data):
        means = (data @ RESIDUAL_MAKER).reshape(-1, 8, 2).mean(axis=2)
        return (means[:, 1:] * means[:, :-1]).sum(axis=1) / (means**2).sum(axis=1)

    simulated = ratios(np.random.default_rng(1).normal(size=(200_000, len(TIMES))))
    assert residuals.trend(ALL).chance == pytest.approx((simulated >= ratios(DATA)).mean(), rel=0.1)


@pytest.mark.parametrize(("m", "n", "ratio"), [(1, 5, 40), (4, 9, 8), (30, 100, 2.5)])
def test_the_saddlepoint_formula_gives_the_tail_of_the_f_distribution(m, n, ratio):
    weights = np.concatenate([np.full(m, 1 / m), np.full(n, -ratio / n)])
    assert chance_of_positive(weights) == pytest.approx(stats.f.sf(ratio, m, n), rel=0.1)


@pytest.mark.parametrize(
    ("noise", "sigma", "draw"),
    [
        ("normal", 2, lambda rng, n: rng.normal(3, 2, n)),
        ("log-laplace", 0.5, lambda rng, n: 3 * np.exp(rng.laplace(0, 0.5, n))),
        ("poisson", None, lambda rng, n: rng.poisson(3, n)),
        ("negative-binomial", 0.5, lambda rng, n: rng.negative_binomial(2, 2 / 5, n)),
    ],
)
def test_scores_are_standard_normal_under_each_noise_with_censoring(noise, sigma, draw):
    values = draw(np.random.default_rng(2), 2000)
    cells = ["<2" if one < 2 else ">5" if one > 5 else one for one in values]
    table = pd.DataFrame({"time": 1, "x": cells})
    problem = sensifit.define("x' = 0; x = a; a = 3", table, noise=noise, sigma=sigma)
    y, level = problem.simulator.predictions(np.array([3.0]))
    scores = normal_scores(problem.likelihood, problem.likelihood.transform(y), level)
    assert stats.kstest(scores, "norm").pvalue > 0.01
    assert stats.spearmanr(scores, values).statistic < -0.8
