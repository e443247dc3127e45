import numpy as np
from scipy import stats

from sensifit.uncertainty.sampling.frames import Frame

SHARES = stats.qmc.Sobol(3, seed=0).random(128)


def test_a_wall_is_bent_and_a_narrow_valley_stays_straight():
    """The first coordinate has the density exp(u - exp(u)). The others correlate by 0.9999."""
    wall = np.log(stats.expon.ppf(SHARES[:, :1]))
    covariance = np.array([[1, 0.9999], [0.9999, 1]])
    valley = stats.norm.ppf(SHARES[:, 1:]) @ np.linalg.cholesky(covariance).T
    u = np.hstack([wall, valley])
    frame = Frame.fitted(u, np.hstack([np.exp(wall) - 1, valley @ np.linalg.inv(covariance)]))

    assert frame.bends.a[0] < 0
    assert list(frame.bends.a[1:]) == [0, 0]
    z = np.array([frame.of(point) for point in u])
    np.testing.assert_allclose(np.cov(z.T), np.eye(3), atol=1e-8)
    np.testing.assert_allclose(frame.at(z)[0], u, atol=1e-10)

    (low, low_slopes, _), (_, slopes, ratios), (high, high_slopes, _) = (
        frame.bends.at(z + step) for step in (-1e-6, 0, 1e-6)
    )
    np.testing.assert_allclose((high - low) / 2e-6, slopes, rtol=1e-7)
    np.testing.assert_allclose(np.log(high_slopes / low_slopes) / 2e-6, ratios, atol=1e-7)


def test_a_chain_that_is_stuck_gives_no_frame():
    assert Frame.fitted(np.tile(SHARES[:4], (32, 1)), SHARES) is None
