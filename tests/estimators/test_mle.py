import numpy as np
import pytest
from scipy import optimize, stats

import iwjax as iw
from iwjax._core.struct import replace
from tests.cases import FAMILIES, cords, guinea_pigs, mixed

PEERS = {iw.Weibull: stats.weibull_min, iw.InverseWeibull: stats.invweibull}
DROP = stats.chi2(1).ppf(0.95) / 2


def scipy_loglik(sample, family, shape, scale):
    peer, exact = PEERS[family](shape, scale=scale), sample.lower == sample.upper
    entry = 0.0 if sample.entry is None else sample.entry
    chance = peer.sf(sample.lower[~exact]) - peer.sf(sample.upper[~exact])
    seen = sample.count[exact] @ peer.logpdf(sample.lower[exact])
    return seen + sample.count[~exact] @ np.log(chance) - (sample.count * peer.logsf(entry)).sum()


def scipy_maximum(sample, family):
    found = optimize.minimize(
        lambda logs: -scipy_loglik(sample, family, *np.exp(logs)),
        [0.0, np.log(np.median(sample.lower))],
        method="Nelder-Mead",
        options={"xatol": 1e-9, "fatol": 1e-13},
    )
    return *np.exp(found.x), -found.fun


def late_entry():
    lower = [1.1, 1.5, 1.9, 2.4, 3.0, 2.0, 2.8, 0.8]
    return iw.Sample(lower, lower[:5] + [np.inf] * 3, entry=[0, 1, 0.5, 2, 1, 0, 2.5, 0])


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("sample", [cords, guinea_pigs, mixed, late_entry])
def test_the_maximum_matches_scipy(sample, family):
    best = iw.mle(sample(), family)
    expected = scipy_maximum(sample(), family)
    assert (best.shape, best.scale, best.loglik) == pytest.approx(expected, rel=1e-6)


def test_a_known_shape_has_the_closed_form():
    sample = cords()
    best = iw.mle(sample, iw.Weibull, shape=3.0)
    rate = 9 / (sample.count @ sample.lower**3)
    assert (best.rate, best.standard_error("rate")) == pytest.approx((rate, rate / 3), rel=1e-10)
    ratios = np.array(best.interval("rate")) / rate
    np.testing.assert_allclose(9 * (ratios - 1 - np.log(ratios)), DROP, rtol=1e-7)


@pytest.mark.parametrize("family", FAMILIES)
def test_standard_errors_and_wald_intervals_match_a_numerical_hessian(family):
    best, steps = iw.mle(mixed(), family), 1e-4 * np.eye(2)
    top = np.log([best.shape, best.scale])

    def height(offset):
        return scipy_loglik(mixed(), family, *np.exp(top + offset))

    second = [
        [height(a + b) - height(a - b) - height(b - a) + height(-a - b) for a in steps]
        for b in steps
    ]
    spreads = np.sqrt(np.diag(np.linalg.inv(-np.array(second) / 4e-8)))
    for name, log_value, spread in zip(("shape", "scale"), top, spreads, strict=True):
        assert best.standard_error(name) == pytest.approx(np.exp(log_value) * spread, rel=1e-5)
        ends = np.exp(stats.norm(log_value, spread).interval(0.9))
        np.testing.assert_allclose(best.interval(name, 0.9, method="wald"), ends, rtol=1e-5)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_profile_falls_by_chi_squared_at_the_ends(family):
    best = iw.mle(mixed(), family)

    def fall(parameters):
        def negative(x):
            return -scipy_loglik(mixed(), family, *parameters(np.exp(x)))

        return best.loglik + optimize.minimize_scalar(negative, bounds=(-1, 1.5)).fun

    for shape in best.interval("shape"):
        assert fall(lambda scale, a=shape: (a, scale)) == pytest.approx(DROP, abs=1e-6)
    for life in best.interval(iw.BLife(0.1)):
        drop = fall(lambda a, t=life: (a, t / PEERS[family](a).ppf(0.1)))
        assert drop == pytest.approx(DROP, abs=1e-6)


def test_estimates_are_those_of_the_fitted_distribution():
    best = iw.mle(cords(), iw.Weibull)
    peer = stats.weibull_min(best.shape, scale=best.scale)
    assert best.estimate(iw.Reliability(1.2)) == pytest.approx(peer.sf(1.2))
    assert best.estimate(lambda dist: dist.mean()) == pytest.approx(peer.mean())
    assert best.distribution.cdf(1.2) == pytest.approx(peer.cdf(1.2))


def test_inspections_with_no_sign_of_ageing_have_no_maximum():
    fewer_later = iw.Sample([0, 1, 0, 2], [1, np.inf, 2, np.inf], [6, 4, 4, 6])
    with pytest.raises(iw.NoAnswerError, match="keeps rising"):
        iw.mle(fewer_later, iw.Weibull)


@pytest.mark.parametrize("scheme", [iw.Type2(40, 3), iw.Type1(20, 500.0), iw.LowerRecords(5)])
def test_tangent_points_are_the_extremes_around_the_contour(scheme):
    family = iw.InverseWeibull
    best = iw.mle(scheme.simulate(0, family(1.8, scale=600.0), 50), family)
    around = replace(best, _is_concave=False)
    assert best._is_concave
    for quantity in ("scale", iw.BLife(0.1), iw.Reliability(500.0)):
        np.testing.assert_allclose(best.interval(quantity), around.interval(quantity), rtol=1e-6)
