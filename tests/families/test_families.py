import mpmath
import numpy as np
import pytest
from scipy import stats

import iwjax as iw
from experiments.models import sign_of

PEERS = {iw.Weibull: stats.weibull_min, iw.InverseWeibull: stats.invweibull}
TIMES = np.array([0.9, 1.7, 3.0, 8.0])
pytestmark = pytest.mark.parametrize("family", PEERS)


@pytest.mark.parametrize("name", ["pdf", "cdf", "sf", "logpdf", "logcdf", "logsf"])
def test_functions_match_scipy(family, name):
    ours, theirs = family(2.6, scale=3.0), PEERS[family](2.6, scale=3.0)
    np.testing.assert_allclose(getattr(ours, name)(TIMES), getattr(theirs, name)(TIMES), rtol=1e-9)


def test_hazard_quantile_and_moments_match_scipy(family):
    ours, theirs = family(3.6, scale=3.0), PEERS[family](3.6, scale=3.0)
    np.testing.assert_allclose(ours.hazard(TIMES), theirs.pdf(TIMES) / theirs.sf(TIMES), rtol=1e-9)
    p = np.array([0.0, 1e-9, 0.5, 1.0])
    np.testing.assert_allclose(ours.quantile(p), theirs.ppf(p), rtol=1e-12)
    moments = ours.mean(), ours.variance(), ours.moment(3)
    np.testing.assert_allclose(moments, (theirs.mean(), theirs.var(), theirs.moment(3)), rtol=1e-12)


def test_rate_scale_and_log_rate_name_one_distribution(family):
    rate = 3.0 ** (-2.0 * sign_of(family))
    for given in ({"scale": 3.0}, {"rate": rate}, {"log_rate": np.log(rate)}):
        same = family(2.0, **given)
        assert (same.scale, same.rate) == pytest.approx((3.0, rate))


def test_logarithms_hold_in_the_far_tails(family):
    times = np.array([1e-150, 1e-3, 1e3, 1e150])
    z = [mpmath.mpf(time) ** (2 * sign_of(family)) for time in times]
    plain = [float(-one) for one in z]
    other = [float(mpmath.log(-mpmath.expm1(-min(one, 1e4)))) for one in z]
    dist = family(2.0, scale=1.0)
    logs = dist.logsf(times), dist.logcdf(times)
    np.testing.assert_allclose(logs[:: sign_of(family)], (plain, other), rtol=1e-12)


def test_the_ends_of_the_support(family):
    dist, times = family(2.0, scale=1.0), np.array([-1.0, 0.0, np.inf, np.inf])
    np.testing.assert_array_equal(dist.cdf(times), [0, 0, 1, 1])
    np.testing.assert_array_equal(dist.pdf(times), 0)


def test_draws_have_the_right_law(family):
    draws = family(0.7, scale=5.0).draw(3, 20_000)
    assert draws.dtype == np.float64
    assert stats.kstest(draws, PEERS[family](0.7, scale=5.0).cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"shape": 2.0}, "exactly one of rate=, scale="),
        ({"shape": 2.0, "rate": 1.0, "scale": 1.0}, "exactly one of rate=, scale="),
        ({"shape": -2.0, "rate": 1.0}, "shape must be positive and finite, not -2"),
        ({"shape": 2.0, "scale": [1.0, np.nan]}, "index 1: scale must be positive"),
        ({"shape": "two", "scale": 1.0}, "shape must be a real number"),
    ],
)
def test_bad_parameters_are_named(family, arguments, complaint):
    with pytest.raises(ValueError, match=complaint):
        family(**arguments)


def test_an_override_that_would_be_ignored_is_refused(family):
    class Shifted(family):
        def sf(self, t):
            return super().sf(t - 1)

    with pytest.raises(ValueError, match="Shifted overrides sf"):
        iw.Complete(5).simulate(0, Shifted(2.0, rate=1.0))
    with pytest.raises(ValueError, match="Shifted"):
        iw.fit(iw.Complete(3).observe([2.0, 3.0, 5.0]), Shifted)
