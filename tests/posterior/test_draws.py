"""Estimates, predictions and exports of a posterior that is made of draws."""

import functools

import numpy as np
import pytest
from scipy import stats

import iwjax as iw
from experiments.models import Gumbel, sign_of
from experiments.oracle import failure_by
from experiments.reference import oracle_for
from tests.cases import GAMMAS, cords, right_censored

COUNT = 4000
ONE_SURVIVOR = right_censored([0.5, 0.7, 0.8, 1.0, 1.1, 1.4, 1.9], [2.0])


@functools.cache
def exact():
    return iw.fit(cords(), iw.Weibull, GAMMAS, method="ars", key=0)


def lightly_censored(method, key=0):
    return iw.fit(ONE_SURVIVOR, iw.InverseWeibull, GAMMAS, method=method, key=key)


def test_estimates_are_those_of_the_draws():
    post = exact()
    shape = np.sort(post.draws["shape"], axis=None)
    assert post.mean("shape") == pytest.approx(shape.mean(), 1e-12)
    assert post.monte_carlo_error("shape") == pytest.approx(shape.std() / np.sqrt(COUNT), 1e-9)
    assert post.quantile("shape", 0.25) == pytest.approx(shape[999], 1e-12)
    first = np.argmin(shape[3599:] - shape[:401])
    assert post.interval("shape", 0.9, hpd=True) == pytest.approx(shape[[first, first + 3599]])


def test_the_named_draws_are_one_distribution():
    for post in (exact(), lightly_censored("ars")):
        draws = post.draws
        assert list(draws) == ["shape", "rate", "scale", "log_rate"]
        np.testing.assert_allclose(draws["rate"], np.exp(draws["log_rate"]))
        power = -sign_of(post.family) / draws["shape"]
        np.testing.assert_allclose(draws["scale"], draws["rate"] ** power)
    with pytest.raises(KeyError, match="'shape', 'rate'"):
        exact().draws["alpha"]


def test_a_mean_that_is_infinite_is_not_estimated_from_draws():
    with pytest.warns(iw.AnswerWarning, match="mean is infinite"):
        assert exact().mean("scale") == np.inf


@pytest.mark.parametrize("method", ["rwmh", "importance"])
def test_the_monte_carlo_error_is_the_spread_between_runs(method):
    posts = [lightly_censored(method, key) for key in range(60)]
    truth = oracle_for(ONE_SURVIVOR, posts[0]).mean(lambda x, log_rate: np.exp(x + 0 * log_rate))
    errors = np.array([post.monte_carlo_error("shape") for post in posts])
    scores = (np.array([post.mean("shape") for post in posts]) - truth) / errors
    assert stats.kstest(scores, "norm").pvalue > 1e-3
    assert 1e-3 < stats.chi2(60).cdf(scores @ scores) < 1 - 1e-3


def test_importance_draws_are_resampled_to_the_posterior():
    post = lightly_censored("importance")
    for p in (0.1, 0.5, 0.9):
        share = np.mean(post.draws["log_rate"] <= post.quantile("log_rate", p))
        assert share == pytest.approx(p, abs=4 * np.sqrt(p * (1 - p) / COUNT))


def test_predictions_and_their_draws_agree_with_the_oracle():
    post, oracle = exact(), oracle_for(cords(), exact())
    predictive, levels = post.predict(iw.Remaining(2)), np.array([0.05, 0.5, 0.95])
    times = predictive.draw(0)
    assert times.shape == (4, 1000)
    for values in (predictive.quantile(levels), np.quantile(times, levels)):
        reached = [oracle.probability(failure_by(Gumbel(1), 2, 3, value, 1.48)) for value in values]
        assert (np.abs(reached - levels) < 4 * np.sqrt(levels * (1 - levels) / COUNT)).all()


def test_each_predicted_time_follows_its_own_parameters():
    post = lightly_censored("ars")
    times = post.predict(iw.Future(3, 10)).draw(0)
    failed = np.exp(-post.draws["rate"] * times ** -post.draws["shape"])
    assert stats.kstest(failed.ravel(), stats.beta(3, 8).cdf).pvalue > 1e-3


def test_each_predicted_count_follows_its_own_parameters():
    post = exact()
    counts = post.predict(iw.FailuresWithin(0.3)).draw(0)
    shape, rate = post.draws["shape"], post.draws["rate"]
    law = stats.binom(3, -np.expm1(-rate * (1.78**shape - 1.48**shape)))
    jitter = np.random.default_rng(0).uniform(size=counts.shape)
    shares = law.cdf(counts - 1) + jitter * law.pmf(counts)
    assert stats.kstest(shares.ravel(), "uniform").pvalue > 1e-3


def test_records_have_exact_draws_and_predicted_ones():
    values = np.array([0.654, 0.613, 0.315, 0.297, 0.269, 0.265])
    prior = iw.Prior(iw.Fixed(3.0), iw.Gamma(1, 1))
    sample = iw.LowerRecords(n=6).observe(values)
    post = iw.fit(sample, iw.InverseWeibull, prior, method="ars", key=0)
    rate, last = post.draws["rate"].ravel(), values[-1] ** -3
    assert stats.kstest(rate * (1 + last), stats.gamma(7).cdf).pvalue > 1e-3
    step = rate * (post.predict(iw.NextRecord(2)).draw(0).ravel() ** -3.0 - last)
    assert stats.kstest(step, stats.gamma(2).cdf).pvalue > 1e-3


def test_arviz_gets_the_chains_and_agrees_with_the_diagnostics():
    arviz = pytest.importorskip("arviz")
    post = lightly_censored("rwmh")
    data = post.to_arviz()
    assert data.posterior["shape"].dims == ("chain", "draw")
    np.testing.assert_array_equal(data.posterior["rate"], post.draws["rate"])
    sizes = arviz.ess(data, var_names=["shape", "rate"])
    least = min(float(sizes[name]) for name in ("shape", "rate"))
    assert post.diagnostics.ess == pytest.approx(least, 0.03)


def test_what_only_the_other_kind_of_method_has_is_refused():
    with pytest.raises(ValueError, match="default method"):
        exact().pdf("shape", 2.0)
    with pytest.raises(ValueError, match="default method"):
        _ = exact().log_marginal_likelihood
    post = iw.fit(cords(), iw.Weibull, GAMMAS)
    for ask in (
        lambda: post.draws,
        lambda: post.diagnostics,
        lambda: post.monte_carlo_error("shape"),
        lambda: post.predict(iw.Future()).draw(0),
        post.to_arviz,
    ):
        with pytest.raises(ValueError, match="needs a sampler"):
            ask()
