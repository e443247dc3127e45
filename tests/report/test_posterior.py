import matplotlib
import numpy as np
from scipy import stats

import sensifit
from sensifit.report.findings import Findings
from sensifit.report.posterior import posterior
from support.posteriors import posterior_of
from support.uncertain import bounded, fitted, static

matplotlib.use("Agg")


def test_the_credible_interval_stands_beside_the_profile_interval(tmp_path):
    result = fitted(static(tmp_path, {"a": (5, 1)}, a=bounded(4, -50, 50)))
    assert posterior(Findings(result)) is None
    sensifit.profile(result, workers=1)
    # These draws never mix, and their ends are 10 -+ 1.96.
    posterior_of(result, stats.norm(10).ppf(np.linspace(0, 1, 20_002)[1:-1]).reshape(2, -1, 1))

    section = posterior(Findings(result))

    cells = section.blocks[0].loc["a"]
    assert list(cells.index[1:3]) == ["95 % credible interval", "95 % profile interval"]
    ends = [float(end) for text in cells.iloc[1:3] for end in text.split(" to ")]
    np.testing.assert_allclose(ends, [8.04, 11.96, 3.04, 6.96], atol=0.005)
    assert section.warnings[0].startswith("Posterior: The chains are in 2 different modes")
