import numpy as np
import pytest
from scipy import stats

import sensifit
from sensifit import plot
from support.posteriors import posterior_of, priors_alone
from support.uncertain import bounded, fitted

SHARES = np.random.default_rng(0).permutation((np.arange(1000) + 0.5) / 1000)


@pytest.fixture(scope="module")
def posterior(tmp_path_factory):
    """The draws are the priors' quantiles. Draw 7 of the second chain had a divergence."""
    prior = {"objectivePriorType": "normal", "objectivePriorParameters": "5;1"}
    rows = {"k": bounded(1, 0.01, 100, "log10"), "a": bounded(5, -50, 50) | prior}
    result = fitted(priors_alone(tmp_path_factory.mktemp("plots"), 1, rows))
    values = np.transpose([stats.loguniform(0.01, 100).ppf(SHARES), stats.norm(5).ppf(SHARES)])
    return posterior_of(result, values.reshape(2, 500, 2), divergent=[(1, 7)])


def labelled(ax, label):
    return [one for one in ax.get_children() if one.get_label() == label]


def test_a_marginal_lies_on_its_prior_if_the_draws_do(posterior):
    k, a = plot.marginals(posterior)
    assert [(ax.get_xlabel(), ax.get_xscale()) for ax in (k, a)] == [("k", "log"), ("a", "linear")]
    for ax in (k, a):
        drawn, prior = (labelled(ax, name)[0].get_data().values for name in ("posterior", "prior"))
        np.testing.assert_allclose(drawn, prior, atol=0.0015)
    assert [line.get_xdata()[0] for line in labelled(k, "bound")] == [0.01, 100]
    assert labelled(a, "bound") == []


def test_pairs_and_chains_show_the_draws_and_the_divergences(posterior):
    _, cloud, _ = plot.pairs(posterior)
    assert (cloud.get_xlabel(), cloud.get_ylabel()) == ("k", "a")
    np.testing.assert_array_equal(cloud.lines[0].get_xydata(), posterior.draws[["k", "a"]])
    np.testing.assert_array_equal(cloud.lines[1].get_xydata(), posterior.array[1, 7:8])
    (ax,) = plot.chains(posterior, "a")
    np.testing.assert_array_equal([line.get_ydata() for line in ax.lines], posterior.array[..., 1])
    assert labelled(ax, "divergence")[0].get_segments()[0][0, 0] == 7


def test_a_wrong_argument_is_named(posterior):
    with pytest.raises(sensifit.InputError, match="Unknown parameter 'kk'"):
        plot.marginals(posterior, ["kk"])
    with pytest.raises(sensifit.InputError, match="what `sample` returns, not a FitResult"):
        plot.pairs(posterior.result)
