"""Under the default prior, intervals have exactly their nominal frequentist coverage."""

import numpy as np
import pytest
from scipy import stats

import iwjax as iw
from tests.cases import FAMILIES

RUNS, N = 4000, 25


def assert_covers(ends, truth):
    """Each tail on its own, to 3.5 Monte Carlo standard errors."""
    assert np.isfinite(ends).all()
    allowed = 3.5 * np.sqrt(0.025 * 0.975 / RUNS)
    assert np.mean(truth < ends[0]) == pytest.approx(0.025, abs=allowed)
    assert np.mean(truth > ends[1]) == pytest.approx(0.025, abs=allowed)


@pytest.mark.usefixtures("interpreted")
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("failures", [3, 10])
def test_intervals_cover_95_percent(family, failures):
    peer = stats.weibull_min if family is iw.Weibull else stats.invweibull
    lives = np.sort(peer(1.7, scale=40.0).rvs((RUNS, N), np.random.default_rng(failures)))
    post = iw.fit(iw.Type2(N, failures).observe(lives), family, tolerance=1e-4)
    assert_covers(post.interval("shape"), 1.7)
    assert_covers(post.interval("scale"), 40.0)
    assert_covers(post.predict(iw.Remaining(1)).interval(), lives[:, failures])
