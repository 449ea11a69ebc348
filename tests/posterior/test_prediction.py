"""Predictions with both parameters unknown, against the slow integration."""

import numpy as np
import pytest
from scipy import stats

import iwjax as iw
from experiments.models import Gumbel, model_of, sign_of
from experiments.oracle import failure_by, record_by
from experiments.reference import oracle_for
from iwjax.posterior.nodes import nodes_of
from tests.cases import FAMILIES, cords, mixed


@pytest.fixture(scope="module", params=FAMILIES)
def case(request):
    post = iw.fit(mixed(), request.param)
    return post, oracle_for(mixed(), post)


def assert_interval(predictive, oracle, event):
    chances = [oracle.probability(event(end)) for end in predictive.interval(0.95)]
    np.testing.assert_allclose(chances, [0.025, 0.975], atol=2e-6)


@pytest.mark.parametrize(
    ("k", "m"), [(1, 10), (64, 64), (1, 65), (13, 25), (2500, 5000), (4900, 5000)]
)
def test_new_units(case, k, m):
    post, oracle = case
    sign = sign_of(post.family)
    assert_interval(
        post.predict(iw.Future(k, m)), oracle, lambda t: failure_by(Gumbel(sign), k, m, t)
    )


@pytest.mark.parametrize(
    ("which", "units"),
    [
        ({"age": 2.0}, (3, 2.0, np.inf)),
        ({"row": 7}, (2, 1.5, np.inf)),
        ({"row": 10}, (4, 0.8, 1.4)),
    ],
)
def test_censored_units(case, which, units):
    post, oracle = case
    (m, low, high), sign = units, sign_of(post.family)
    second = post.predict(iw.Remaining(2, **which))
    assert_interval(second, oracle, lambda t: failure_by(Gumbel(sign), 2, m, t, low, high))
    np.testing.assert_array_equal(second.cdf([low, high]), [0, 1])


def test_a_middle_rank_among_thousands_of_survivors():
    scheme, truth = iw.Type2(4020, 20), iw.Weibull(2.0, scale=10.0)
    sample = scheme.simulate(0, truth)
    post, age = iw.fit(sample, iw.Weibull), sample.lower[-1]
    assert_interval(
        post.predict(iw.Remaining(2000)),
        oracle_for(sample, post),
        lambda t: failure_by(Gumbel(1), 2000, 4000, t, age),
    )


def test_failures_among_survivors_of_two_ages(case):
    post, oracle = case

    def at_most_two(x, log_rate):
        def law(units, age):
            logs = (
                model_of(post.family).log_chance(x, log_rate, age, t) for t in (age + 1, np.inf)
            )
            return stats.binom(units, np.exp(np.subtract(*logs)).clip(0, 1))

        young, old = law(2, 1.5), law(3, 2.0)
        return sum(young.pmf(k) * old.cdf(2 - k) for k in range(3))

    failures = post.predict(iw.FailuresWithin(1.0))
    assert failures.cdf(2) == pytest.approx(oracle.mean(at_most_two), rel=3e-6)
    np.testing.assert_array_equal(failures.cdf([-1, 5]), [0, 1])


@pytest.mark.parametrize("family", FAMILIES)
def test_records_to_come(family):
    sample = iw.LowerRecords(6).observe([0.654, 0.613, 0.315, 0.297, 0.269, 0.265])
    post = iw.fit(sample, family)
    assert_interval(
        post.predict(iw.NextRecord(2)),
        oracle_for(sample, post),
        lambda t: record_by(model_of(family), 2, 0.265, t, descends=True),
    )


@pytest.mark.parametrize(
    ("target", "complaint"),
    [
        (lambda: iw.Remaining(4), "failure 4 of the 3 units censored last"),
        (lambda: iw.Remaining(1, row=0), "0 units censored in row 0"),
        (lambda: iw.Future(11, 10), "k is 11 and m is 10"),
        (lambda: iw.Future(1.5, 10), "k must be a whole number"),
        (lambda: iw.NextRecord(1), "needs a sample from LowerRecords"),
        (lambda: iw.FailuresWithin(-1), "horizon must be positive"),
        (lambda: 3, "Expected Remaining"),
    ],
)
def test_impossible_targets_are_named(target, complaint):
    with pytest.raises(ValueError, match=complaint):
        iw.fit(cords(), iw.Weibull).predict(target())


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("k", "m"), [(13, 25), (400, 1000)])
def test_a_batch_predicts_a_rank_that_is_sharper_than_the_posterior(family, k, m):
    batch = iw.Type2(30, 5).simulate(2, family(2.0, rate=1.0), 20)
    prior = iw.Prior(iw.Gamma(6, 3), iw.Gamma(2, 2))
    ends = iw.fit(batch, family, prior).predict(iw.Future(k, m)).interval()
    oracle = oracle_for(batch[7], iw.fit(batch[7], family, prior))
    chances = [oracle.probability(failure_by(model_of(family), k, m, end[7])) for end in ends]
    np.testing.assert_allclose(chances, [0.025, 0.975], atol=2e-6)


@pytest.mark.parametrize("family", FAMILIES)
def test_hundreds_of_failures_to_come_after_a_few_that_were_seen(family):
    """At most k fail by a time just when failure k + 1 comes later, which the oracle can judge."""
    batch, units, horizon = iw.Type2(1000, 25).simulate(4, family(2.0, rate=1.0), 17), 975, 0.6
    failures, sample = iw.fit(batch, family).predict(iw.FailuresWithin(horizon)), batch[3]
    oracle, age = oracle_for(sample, iw.fit(sample, family)), sample.lower[-1]

    def at_most(count):
        event = failure_by(model_of(family), count + 1, units, age + horizon, age)
        return 1 - oracle.probability(event)

    for end, p in zip(failures.interval(), (0.025, 0.975), strict=True):
        assert end[3] > 100
        assert at_most(end[3] - 1) < p <= at_most(end[3])
        assert failures.cdf(end)[3] == pytest.approx(at_most(end[3]), abs=2e-6)


@pytest.mark.parametrize(
    ("scheme", "horizon"),
    [
        (iw.Type2(40, 12), 0.3),
        (iw.Type2(40, 12), 6.0),  # all fail, and the chance that none does underflows
        (iw.Type2(3000, 60), 0.02),  # a few among many
        (iw.Type2(3000, 60), 0.3),  # too many to count one by one
        (iw.ProgressiveType2([1, 0, 2, 1, 0, 3, 1, 1, 0, 4]), 0.4),
        (iw.ProgressiveType2([6] * 10), 1.5),  # where the recursion loses its digits
    ],
)
def test_a_batchs_counts_agree_with_a_convolution_at_each_point(scheme, horizon):
    batch = scheme.simulate(3, iw.Weibull(2.0, rate=1.0), 17)
    sample, failures = batch[5], iw.fit(batch, iw.Weibull).predict(iw.FailuresWithin(horizon))
    alive = (sample.upper == np.inf) & (sample.count > 0)
    named, weight = nodes_of(iw.fit(sample, iw.Weibull))
    log_shape, log_rate, weight = (x.ravel() for x in (named["shape"], named["rate"], weight))
    shape, log_rate = (x[weight > 1e-13, None] for x in (np.exp(log_shape), log_rate))
    transform, size = 1.0, int(sample.count[alive].sum()) + 1
    counts = np.arange(min(size, 1500))
    for age, units in zip(sample.lower[alive], sample.count[alive], strict=True):
        p = -np.expm1(np.exp(log_rate) * (age**shape - (age + horizon) ** shape))
        transform = transform * np.fft.rfft(stats.binom.pmf(counts, units, p))
    cdf = np.fft.irfft(weight[weight > 1e-13] @ transform, len(counts)).cumsum()

    ends = np.searchsorted(cdf, [0.025, 0.975])
    np.testing.assert_array_equal([end[5] for end in failures.interval()], ends)
    assert failures.cdf(ends[0])[5] == pytest.approx(cdf[ends[0]], abs=2e-6)
