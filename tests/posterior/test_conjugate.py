"""Every kind of answer in closed form: with a known shape, the Weibull's rate is gamma."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import iwjax as iw
from tests.cases import cords

SHAPE = 3.0
A, B = 2 + 9, 5 + cords().count @ cords().lower ** SHAPE
RATE = stats.gamma(A, scale=1 / B)
LAST = cords().lower[-1]


@pytest.fixture(scope="module")
def post():
    return iw.fit(cords(), iw.Weibull, iw.Prior(iw.Fixed(SHAPE), iw.Gamma(2, 5)))


def close(expected):
    return pytest.approx(expected, rel=3e-6)


def shortest(quantile, level):
    found = optimize.minimize_scalar(
        lambda p: quantile(p + level) - quantile(p), bounds=(0, 1 - level), options={"xatol": 1e-12}
    )
    return quantile(found.x), quantile(found.x + level)


def test_the_rate_is_gamma(post):
    values = np.array([0.15, 0.4, 0.7])
    assert (post.mean("rate"), post.variance("rate")) == close(RATE.stats())
    assert post.cdf("rate", values) == close(RATE.cdf(values))
    assert post.pdf("rate", values) == close(RATE.pdf(values))
    assert post.interval("rate", 0.9) == close(RATE.interval(0.9))
    assert post.interval("rate", 0.9, hpd=True) == close(shortest(RATE.ppf, 0.9))
    assert post.interval("rate", 0.9, side="lower") == close((RATE.ppf(0.1), np.inf))
    assert post.interval("rate", 0.9, side="upper") == close((0, RATE.ppf(0.9)))


def test_the_known_shape_is_certain(post):
    assert (post.mean("shape"), post.variance("shape")) == close((SHAPE, 0))
    assert post.interval("shape") == close((SHAPE, SHAPE))
    with pytest.raises(ValueError, match="no density"):
        post.pdf("shape", SHAPE)


def test_other_quantities(post):
    z = 1.2**SHAPE
    assert post.mean("scale") == close(B ** (1 / SHAPE) * special.poch(A, -1 / SHAPE))
    assert post.mean(iw.Reliability(1.2)) == close((B / (B + z)) ** A)
    assert post.quantile(iw.Reliability(1.2), 0.1) == close(np.exp(-z * RATE.ppf(0.9)))
    assert post.quantile(iw.Hazard(1.2), 0.1) == close(SHAPE * z / 1.2 * RATE.ppf(0.1))


@pytest.mark.parametrize(
    ("loss", "exact"),
    [
        (iw.Squared(), A / B),
        (iw.Absolute(), RATE.median()),
        (iw.AsymmetricLinear(under=3, over=1), RATE.ppf(0.75)),
        (iw.Linex(2.5), A / 2.5 * np.log1p(2.5 / B)),
        (iw.Linex(-4.0), A / -4 * np.log1p(-4 / B)),
        (iw.Entropy(), (A - 1) / B),
        (iw.GeneralEntropy(6.0), special.poch(A, -6) ** (-1 / 6) / B),
        (iw.GeneralEntropy(-2.0), np.sqrt(A * (A + 1)) / B),
    ],
    ids=repr,
)
def test_each_estimate_has_its_closed_form_and_the_least_loss(post, loss, exact):
    assert post.estimate("rate", loss) == close(exact)
    truths = RATE.ppf((np.arange(100_000) + 0.5) / 100_000)
    below, at, above = (loss(exact * factor, truths).mean() for factor in (0.97, 1, 1.03))
    assert at < min(below, above)


@pytest.mark.parametrize("loss", [iw.GeneralEntropy(A + 0.5), iw.Linex(-B - 1)], ids=repr)
def test_an_estimate_that_does_not_exist_is_refused(post, loss):
    with pytest.raises(iw.NoAnswerError, match="no estimate exists"):
        post.estimate("rate", loss)


def test_the_first_of_new_units_is_burr(post):
    exact = stats.burr12(SHAPE, A, scale=(B / 10) ** (1 / SHAPE))
    first, times = post.predict(iw.Future(1, 10)), np.array([0.3, 0.6, 1.1])
    assert first.cdf(times) == close(exact.cdf(times))
    assert first.sf(times) == close(exact.sf(times))
    assert first.pdf(times) == close(exact.pdf(times))
    assert first.interval(0.9, hpd=True) == close(shortest(exact.ppf, 0.9))


def test_the_shortest_interval_for_the_next_failure_starts_now(post):
    upper = (LAST**SHAPE + B / 3 * (0.1 ** (-1 / A) - 1)) ** (1 / SHAPE)
    assert post.predict(iw.Remaining(1)).interval(0.9, hpd=True) == close((LAST, upper))


def test_the_count_of_failures(post):
    step, counts = (LAST + 0.3) ** SHAPE - LAST**SHAPE, np.arange(4)
    mass = np.array(
        [RATE.expect(lambda x, k=k: stats.binom.pmf(k, 3, -np.expm1(-x * step))) for k in counts]
    )
    failures = post.predict(iw.FailuresWithin(0.3))
    assert failures.pmf(counts) == close(mass)
    assert failures.cdf(counts + 0.5) == close(np.cumsum(mass))
    assert failures.quantile(0.5) == np.searchsorted(np.cumsum(mass), 0.5)
    pairs = mass[:-1] + mass[1:]
    best = pairs.argmax()
    assert failures.interval(pairs[best] - 0.01, hpd=True) == (best, best + 1)
