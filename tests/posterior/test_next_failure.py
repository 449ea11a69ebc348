"""Failures among survivors of several ages, against closed forms and direct simulation."""

import jax
import numpy as np
import pytest
from scipy import stats

import iwjax as iw
from iwjax.io.notation import parse_target, spell_target
from iwjax.posterior.nodes import nodes_of
from tests.cases import GAMMAS, cords, mixed

LEVELS, FUTURES = np.array([0.05, 0.5, 0.95]), 40_000
FAILED, AGES, UNITS = [0.4, 0.7, 0.9, 1.1, 1.3, 1.6], [0.0, 0.5, 1.0, 1.5], [2, 5, 3, 2]


def fleet(limits=None):
    limit = None if limits is None else [np.inf] * 6 + limits
    return iw.Sample(FAILED + AGES, FAILED + [np.inf] * 4, [1] * 6 + UNITS, limit=limit)


def simulated_further_lives(post, law):
    """Every survivor's further life, in order, in many futures. SciPy draws the lives."""
    rng, sample = np.random.default_rng(0), post.sample
    named, weight = nodes_of(post)
    log_shape, log_rate, weight = (x.ravel() for x in (*map(named.get, post.family._names), weight))
    drawn = rng.choice(len(weight), (FUTURES, 1), p=weight / weight.sum())
    life = law(np.exp(log_shape[drawn]), np.exp(log_rate[drawn]))
    units = np.where(sample.upper == np.inf, sample.count, 0).astype(int)
    age, limit = (np.repeat(x, units) for x in sample.bounds())
    return np.sort(life.isf(rng.uniform(life.sf(limit), life.sf(age))) - age, axis=1)


def assert_levels(values, quantiles):
    shares = (np.ravel(values)[:, None] <= quantiles).mean(0)
    assert (np.abs(shares - LEVELS) < 4 * np.sqrt(LEVELS * (1 - LEVELS) / np.size(values))).all()


def weibull(shape, rate):
    return stats.weibull_min(shape, scale=rate ** (-1 / shape))


@pytest.mark.parametrize(
    ("family", "law", "limits"),
    [
        (iw.Weibull, weibull, None),
        (iw.Weibull, weibull, [0.8, 0.9, np.inf, 4.0]),
        (iw.InverseWeibull, lambda a, b: stats.invweibull(a, scale=b ** (1 / a)), None),
        (iw.families.BurrXII, stats.burr12, None),
    ],
)
def test_the_further_time_agrees_with_simulated_fleets(family, law, limits):
    post = iw.fit(fleet(limits), family)
    lives = simulated_further_lives(post, law)
    for k in (1, 4):
        assert_levels(lives[:, k - 1], post.predict(iw.NextFailure(k)).quantile(LEVELS))


def test_under_a_constant_hazard_the_next_failure_is_lomax():
    ages = np.linspace(0.01, 3.0, 150)  # more than are summed in one pass
    sample = iw.Sample([*FAILED, *ages], FAILED + [np.inf] * 150)
    found = iw.fit(sample, iw.Weibull, iw.Prior(iw.Fixed(1.0))).predict(iw.NextFailure())
    right = stats.lomax(6, scale=sample.lower.sum() / 150)
    np.testing.assert_allclose(found.quantile(LEVELS), right.ppf(LEVELS), rtol=1e-6)
    np.testing.assert_allclose(found.pdf([0.1, 0.5]), right.pdf([0.1, 0.5]), rtol=1e-5)
    np.testing.assert_allclose(found.interval(0.9, hpd=True), [0, right.ppf(0.9)], rtol=1e-5)


def test_survivors_of_one_age_give_the_remaining_time_less_that_age():
    batch = iw.Type2(200, 30).simulate(0, iw.Weibull(2.0, rate=1.0), 3)
    post, ranks = iw.fit(batch, iw.Weibull), np.array([[1], [3], [140]])
    ages = post.predict(iw.Remaining(ranks)).quantile(0.9)
    further = post.predict(iw.NextFailure(ranks)).quantile(0.9)
    np.testing.assert_allclose(further, ages - batch.lower[:, -1], rtol=1e-5)


def test_it_is_the_other_side_of_the_count_of_failures():
    post = iw.fit(fleet([0.8, 0.9, np.inf, 4.0]), iw.Weibull)
    time = post.predict(iw.NextFailure(3))
    assert time.cdf(0.2) == pytest.approx(post.predict(iw.FailuresWithin(0.2)).sf(2), abs=1e-6)
    # Five survivors aged 0.5 must fail by 0.9.
    assert time.interval(0.9, side="lower")[1] == pytest.approx(0.4)
    np.testing.assert_array_equal(time.cdf([0.0, 0.41]), [0, 1])


@pytest.mark.parametrize("k", [1, 3])
def test_a_samplers_outcomes_follow_its_prediction(k):
    time = iw.fit(fleet(), iw.Weibull, GAMMAS, method="ars", key=0).predict(iw.NextFailure(k))
    assert_levels(
        time.draw(1),
        iw.fit(fleet(), iw.Weibull, GAMMAS).predict(iw.NextFailure(k)).quantile(LEVELS),
    )


def test_under_jit_the_derivative_in_the_prior_is_that_of_the_closed_form():
    def median(b):
        post = iw.fit(fleet(), iw.Weibull, iw.Prior(iw.Fixed(1.0), iw.Gamma(1.0, b)))
        return post.predict(iw.NextFailure()).quantile(0.5)

    with jax.enable_x64(True):
        found = jax.jit(jax.value_and_grad(median))(2.0)
    slope, exposure = (2 ** (1 / 7) - 1) / sum(UNITS), fleet().count @ fleet().lower
    np.testing.assert_allclose(found, [slope * (exposure + 2), slope], rtol=1e-5)


def test_a_study_judges_it_against_the_future_that_came():
    result = iw.study(
        family=iw.Weibull,
        truths=[GAMMAS],
        priors={"own": GAMMAS},
        schemes=[iw.ProgressiveType2([3, 0, 2, 0, 4])],
        quantities=["shape"],
        predict=[parse_target({"next_failure": 1})],
        level=0.5,
        mle=False,
        replicates=200,
        seed=1,
    )
    (row,) = result.select(measure="coverage", quantity="further time to failure 1")
    assert row.value == pytest.approx(0.5, abs=4 * row.mcse)


@pytest.mark.parametrize("table", [{"next_failure": [2.0]}, {"remaining": [1.0], "age": 1.5}])
def test_spellings(table):
    assert spell_target(parse_target(table)) == table


@pytest.mark.parametrize(
    ("sample", "target", "complaint"),
    [
        (cords(), iw.NextFailure(4), "failure 4 among the sample's 3 survivors"),
        (iw.Sample(FAILED), iw.NextFailure(), "0 survivors"),
        (iw.UpperRecords(6).observe(FAILED), iw.NextFailure(), "Records have no survivors"),
        (iw.UpperRecords(6).observe(FAILED), iw.FailuresWithin(1.0), "Records have no survivors"),
        (iw.Sample([1, 2, 3], [1, 2, np.inf], [1, 1, 2.5]), iw.NextFailure(), "whole counts"),
        (fleet(), iw.Remaining(), r"ages differ.*age=1\.5.*NextFailure"),
        (iw.Sample.stack([cords(), mixed()]), iw.Remaining(), "At index 1: .*ages differ"),
        (fleet(), iw.Remaining(age=0.7), "0 units that survive at age 0.7"),
    ],
)
def test_what_cannot_be_predicted_is_refused(sample, target, complaint):
    with pytest.raises(ValueError, match=complaint):
        iw.fit(sample, iw.Weibull).predict(target)


def test_a_batch_marks_a_data_set_with_too_few_survivors():
    time = iw.fit(iw.Sample.stack([fleet(), cords()]), iw.Weibull).predict(iw.NextFailure(4))
    np.testing.assert_array_equal(time.status, [iw.Status.OK, iw.Status.NOTHING_TO_PREDICT])
    np.testing.assert_array_equal(np.isnan(time.quantile(0.5)), [False, True])


@pytest.mark.parametrize(
    "sample",
    [
        iw.ProgressiveType2([2, 0, 1, 0, 0, 3]).observe(FAILED),
        iw.ProgressiveInterval(30, [0.5, 1.0, 1.6], [0.2, 0.2]).observe([4, 6, 5]),
    ],
)
def test_in_a_life_test_the_remaining_units_are_those_left_at_its_end(sample):
    post = iw.fit(sample, iw.Weibull)
    medians = [post.predict(iw.Remaining(2, age=age)).quantile(0.5) for age in (None, 1.6)]
    assert medians[0] == medians[1] > 1.6


def test_remaining_counts_the_survivors_of_one_age_whatever_their_limits():
    limit = [np.inf] * 6 + [1.8, 5.0, np.inf]
    post = iw.fit(iw.Sample(FAILED + [1.6] * 3, FAILED + [np.inf] * 3, limit=limit), iw.Weibull)
    ages = 1.6 + simulated_further_lives(post, weibull)
    for k in (1, 2):
        assert_levels(ages[:, k - 1], post.predict(iw.Remaining(k)).quantile(LEVELS))
