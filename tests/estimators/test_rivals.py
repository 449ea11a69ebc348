"""Each rival against the papers' own formulas, in the natural parameters, with mpmath and SciPy."""

import itertools

import mpmath
import numpy as np
import pytest
from scipy import optimize, stats

import iwjax as iw
from tests.cases import GAMMAS, cords

TIMES = [float(time) for time in iw.datasets.appliance_cords() / 100]


def loglik(shape, rate):
    exposure = sum(t**shape for t in TIMES) + 3 * TIMES[-1] ** shape
    return (
        9 * mpmath.log(shape * rate) + (shape - 1) * sum(map(mpmath.log, TIMES)) - rate * exposure
    )


def log_prior(shape, rate):
    return mpmath.log(shape) - shape - rate


def slope(function, point, *axes):
    return float(mpmath.diff(function, point, (axes.count(0), axes.count(1))))


def peak(function):
    """The mode, and minus the inverse Hessian there."""
    point = tuple(
        mpmath.findroot(
            lambda *x: [mpmath.diff(function, x, n) for n in ((1, 0), (0, 1))], (2.8, 0.45)
        )
    )
    return point, -np.linalg.inv([[slope(function, point, i, j) for j in (0, 1)] for i in (0, 1)])


def by_lindley(g):
    (x, cov), pairs = peak(loglik), list(itertools.product((0, 1), repeat=2))
    first = sum(
        (slope(g, x, i, j) + 2 * slope(g, x, i) * slope(log_prior, x, j)) * cov[i, j]
        for i, j in pairs
    )
    second = sum(
        slope(loglik, x, i, j, k) * cov[i, j] * cov[k, n] * slope(g, x, n)
        for i, j in pairs
        for k, n in pairs
    )
    return float(g(*x)) + (first + second) / 2


def by_laplace(g):
    def integral(function):
        point, covariance = peak(function)
        return float(mpmath.exp(function(*point))) * np.sqrt(np.linalg.det(covariance))

    above = integral(lambda *x: loglik(*x) + log_prior(*x) + mpmath.log(g(*x)))
    return above / integral(lambda *x: loglik(*x) + log_prior(*x))


@pytest.mark.parametrize(
    ("method", "expect"), [(iw.lindley, by_lindley), (iw.tierney_kadane, by_laplace)]
)
def test_the_approximations_are_the_papers_formulas(method, expect):
    found = method(cords(), iw.Weibull, GAMMAS)
    mean = expect(lambda shape, _: shape)
    assert found.mean("shape") == pytest.approx(mean, rel=1e-8)
    assert found.variance("shape") == pytest.approx(expect(lambda a, _: a**2) - mean**2, rel=1e-7)
    linex = -np.log(expect(lambda _, rate: mpmath.exp(-rate / 2))) * 2
    assert found.estimate("rate", iw.Linex(0.5)) == pytest.approx(linex, rel=1e-8)
    entropy = 1 / expect(lambda shape, rate: mpmath.exp(rate * 0.8**shape))
    assert found.estimate(iw.Reliability(0.8), iw.Entropy()) == pytest.approx(entropy, rel=1e-8)


def test_tierney_and_kadane_take_a_signed_quantity_through_its_generating_function():
    step = 1e-4
    above, below = (np.log(by_laplace(lambda _, rate, s=s: rate**s)) for s in (step, -step))
    found = iw.tierney_kadane(cords(), iw.Weibull, GAMMAS).mean("log_rate")
    assert found == pytest.approx((above - below) / (2 * step), rel=1e-5)


def test_tierney_and_kadane_warn_of_a_unit_that_spoils_them():
    times = iw.Complete(30).simulate(0, iw.Weibull(3.0, scale=1.0)).lower
    near = iw.tierney_kadane(iw.Sample(times), iw.Weibull).mean("shape")
    with pytest.warns(iw.AnswerWarning, match="unit of time"):
        far = iw.tierney_kadane(iw.Sample(1e6 * times), iw.Weibull).mean("shape")
    assert near == pytest.approx(iw.fit(iw.Sample(times), iw.Weibull).mean("shape"), rel=0.01)
    assert far < near / 2
    batch = iw.Sample(np.stack([times, 1e6 * times, np.ones(30)]))
    with pytest.warns(iw.AnswerWarning, match="For 1 of 3 results: In this unit of time"):
        each = iw.tierney_kadane(batch, iw.Weibull).mean("shape")
    np.testing.assert_allclose(each, [near, far, np.nan])


def test_an_approximation_that_leaves_the_range_is_counted():
    priors = iw.Prior(iw.Gamma(2, [1.0, 30.0]), GAMMAS.rate)
    with pytest.warns(iw.AnswerWarning, match="For 1 of 2 results.*leaves the range"):
        assert np.isnan(iw.lindley(cords(), iw.Weibull, priors).mean("shape")).tolist() == [0, 1]
    with pytest.raises(iw.NoAnswerError, match="leaves the range"):
        iw.lindley(cords(), iw.Weibull, iw.Prior(iw.Uniform(5, 9)))
    with pytest.raises(ValueError, match="no estimate under Absolute"):
        iw.lindley(cords(), iw.Weibull, GAMMAS).estimate("shape", iw.Absolute())


def test_the_product_of_spacings_is_scipys_with_ties():
    times = np.array([0.4, 0.7, 0.9, 1.3, 1.6, 2.2, 3.5])
    bounds = {"c": (0.5, 5), "scale": (0.5, 5), "loc": (0, 0)}
    peer = stats.fit(stats.weibull_min, times, bounds, method="mse", optimizer=polished).params
    best = iw.mps(iw.Sample(times[::-1]), iw.Weibull)
    np.testing.assert_allclose([best.shape, best.scale], [peer.c, peer.scale], 1e-5)

    def loss(x):
        law = stats.lognorm(x[1], scale=np.exp(x[0]))
        spacings = np.diff(law.cdf([0, 1, 2, 4, np.inf]))
        return -np.log(spacings).sum() - law.logpdf(2) - 3 * law.logsf(1) - 2 * law.logsf(4)

    best = iw.mps(
        iw.ProgressiveType2([3, 0, 0, 2]).observe([1.0, 2.0, 2.0, 4.0]), iw.families.LogNormal
    )
    np.testing.assert_allclose([best.mu, best.sigma], polished(loss, x0=[1.0, 1.0]).x, 1e-5)
    with pytest.raises(ValueError, match="not defined for truncated"):
        iw.mps(iw.UpperRecords(2).observe([1.0, 2.0]), iw.Weibull)


def polished(function, x0=(1.5, 0.0, 1.5), bounds=None, **_):
    options = {"xatol": 1e-9, "fatol": 1e-13}
    return optimize.minimize(function, x0, method="Nelder-Mead", bounds=bounds, options=options)


@pytest.mark.usefixtures("interpreted")
def test_the_bootstrap_of_a_complete_log_normal_sample_has_closed_forms():
    logs, count = np.log(TIMES), 4000
    found = iw.bootstrap(
        iw.Sample(TIMES), iw.families.LogNormal, iw.Complete(9), key=0, resamples=count
    )
    error = 4 * np.sqrt(0.025 * 0.975 / count)
    chances = {
        ("mu", "percentile"): stats.norm(logs.mean(), logs.std() / 3).cdf,
        ("mu", "t"): stats.t(8, logs.mean(), logs.std(ddof=1) / 3).cdf,
        ("sigma", "percentile"): lambda x: stats.chi2(8).cdf(9 * x**2 / logs.var()),
        ("sigma", "t"): lambda x: stats.chi2(8).sf(9 * logs.var() / x**2),
    }
    for (quantity, method), cdf in chances.items():
        ends = np.array(found.interval(quantity, method=method))
        np.testing.assert_allclose(cdf(ends), [0.025, 0.975], atol=error)
    assert found.standard_error("mu") == pytest.approx(logs.std() / 3, rel=4 / np.sqrt(2 * count))


def test_resamples_without_a_maximum_are_counted():
    scheme = iw.Type1(12, 1.0)
    with pytest.warns(iw.AnswerWarning, match="resamples have no MLE"):
        found = iw.bootstrap(scheme.observe([0.3, 0.8]), iw.Weibull, scheme, key=0)
    none_fail = found.mle.distribution.sf(1.0) ** 12
    assert found.failed / 1000 == pytest.approx(none_fail, abs=4 * np.sqrt(none_fail / 1000))
    assert np.isnan(found.estimates("shape")).sum() == found.failed
    with pytest.raises(ValueError, match="has 12 units"):
        iw.bootstrap(scheme.observe([0.3, 0.8]), iw.Weibull, iw.Type1(20, 1.0), key=0)
    with pytest.raises(ValueError, match="has 2 failures"):
        iw.bootstrap(iw.Type2(12, 2).observe([0.3, 0.8]), iw.Weibull, iw.Type2(12, 9), key=0)
    with pytest.raises(ValueError, match="is truncated"):
        iw.bootstrap(iw.Sample([0.3, 0.8], entry=0.1), iw.Weibull, iw.Complete(2), key=0)
    with pytest.raises(ValueError, match="is of upper records"):
        iw.bootstrap(iw.UpperRecords(2).observe([0.3, 0.8]), iw.Weibull, iw.Complete(2), key=0)


def test_each_rival_is_a_method_in_a_study(tmp_path):
    (tmp_path / "rivals.toml").write_text(
        """
        seed = 2
        replicates = 40
        resamples = 50
        family = "weibull"
        truths = [{ shape = 2.0, rate = 1.0 }]
        methods = ["lindley", "tierney-kadane", "mps", "bootstrap"]
        quantities = ["shape"]
        priors.paper = { shape = "gamma:2,1", rate = "gamma:1,1" }
        [[schemes]]
        kind = "adaptive-progressive"
        removals = [3, 0, 2]
        threshold = 0.3
        stop = 0.5
        """
    )
    result = iw.study(tmp_path / "rivals.toml")
    batch = iw.AdaptiveProgressive([3, 0, 2], 0.3, 0.5).simulate(2, iw.Weibull(2.0, rate=1.0), 40)
    with pytest.warns(iw.AnswerWarning):
        direct = {
            "lindley mean": iw.lindley(batch, iw.Weibull, GAMMAS).mean("shape"),
            "tierney-kadane mean": iw.tierney_kadane(batch, iw.Weibull, GAMMAS).mean("shape"),
            "mps": iw.mps(batch, iw.Weibull).shape,
            "bootstrap mean": iw.bootstrap(
                batch, iw.Weibull, iw.AdaptiveProgressive([3, 0, 2], 0.3, 0.5), key=2, resamples=50
            ).mean("shape"),
        }
    for name, values in direct.items():
        (row,) = result.select(estimator=name, measure="mean")
        assert (row.value, row.failed) == (
            pytest.approx(np.nanmean(values)),
            np.isnan(values).sum(),
        )
    flagged = {key[3:] for key in result.flagged}
    assert {("lindley", "OUT_OF_RANGE"), ("bootstrap resamples", "NO_FAILURES")} <= flagged
    covered = {row.estimator for row in result.select(measure="coverage")}
    assert {"lindley normal", "mps wald", "bootstrap t", "bootstrap percentile"} <= covered
    (failures,), (duration,) = (result.select(measure=name) for name in ("failures", "duration"))
    assert failures.value == pytest.approx(batch.failures.mean())
    assert duration.value == pytest.approx(batch.lower.max(-1).mean())


@pytest.mark.parametrize("family", [iw.Weibull, iw.InverseWeibull])
def test_tierney_and_kadanes_interval_for_a_fixed_shape_is_that_shape(family):
    shapes = np.linspace(0.5, 3.0, 11)
    sample = iw.Type2(12, 9).observe(iw.datasets.appliance_cords() / 100)
    found = iw.tierney_kadane(sample, family, iw.Prior(iw.Fixed(shapes), iw.Gamma(1, 1)))
    np.testing.assert_allclose(found.interval("shape"), [shapes] * 2, 1e-12)
    np.testing.assert_allclose(found.interval(lambda shape, rate: -shape), [-shapes] * 2, 1e-9)
