import numpy as np
import pytest
from scipy import optimize, special, stats

import iwjax as iw
from iwjax import Belief
from tests.cases import FAMILIES

SHAPE = Belief.between("shape", 1.5, 3.0, 0.9)


def prior_draws(family, prior, size=400_000):
    """Distributions drawn with SciPy from a gamma shape and a log-normal life."""
    rng = np.random.default_rng(0)
    shape = rng.gamma(prior.shape.a, 1 / prior.shape.b, size)
    life = rng.lognormal(prior.life.mu, prior.life.sigma, size)
    law = stats.weibull_min if family is iw.Weibull else stats.invweibull
    return law(shape, scale=life / law.ppf(prior.fraction, shape))


def assert_share(events, expected):
    assert events.mean() == pytest.approx(expected, abs=4 * (expected / events.size) ** 0.5)


@pytest.mark.parametrize("family", FAMILIES)
def test_beliefs_with_closed_forms(family):
    prior = iw.match_prior(family, [SHAPE, Belief.near(iw.Reliability(1000), 0.9)])
    chances = stats.gamma.cdf([1.5, 3.0], prior.shape.a, scale=1 / prior.shape.b)
    np.testing.assert_allclose(chances, [0.05, 0.95], rtol=1e-9)
    assert_share(prior_draws(family, prior).sf(1000) < 0.9, 0.5)


@pytest.mark.parametrize("family", FAMILIES)
def test_beliefs_that_involve_both_parameters(family):
    prior = iw.match_prior(family, [SHAPE, Belief.between(iw.Reliability(1000), 0.8, 0.97)])
    draws = prior_draws(family, prior)
    assert_share(draws.sf(1000) < 0.8, 0.05)
    assert_share(draws.sf(1000) > 0.97, 0.05)
    assert_share(draws.args[0] < 1.5, 0.05)


def test_beliefs_that_contradict_each_other_are_refused():
    beliefs = [SHAPE, Belief.near(iw.Reliability(1000), 0.9), Belief.near("shape", 4.0)]
    with pytest.raises(iw.NoAnswerError, match="the one about shape"):
        iw.match_prior(iw.Weibull, beliefs)
    with pytest.raises(ValueError, match="R.1000. lies strictly between"):
        iw.match_prior(iw.Weibull, [Belief.near(iw.Reliability(1000), 90)])


def test_empirical_bayes_finds_the_maximum_of_the_conjugate_evidence():
    rates = np.random.default_rng(0).gamma(4.0, 1 / 8.0, 200)
    batch = iw.Type2(12, 9).simulate(0, iw.Weibull(3.0, rate=rates))
    exposure = (batch.count * batch.lower**3).sum(-1)

    def score(logs):
        a, b = np.exp(logs)
        in_a = special.digamma(a + 9) - special.digamma(a) + np.log(b / (b + exposure))
        return in_a.mean(), (a / b - (a + 9) / (b + exposure)).mean()

    found = iw.empirical_bayes(
        batch, iw.Weibull, iw.Prior(iw.Fixed(3.0), iw.Gamma(1, 1)), free=["rate.a", "rate.b"]
    )
    expected = np.exp(optimize.root(score, np.log([4.0, 8.0])).x)
    np.testing.assert_allclose([found.rate.a, found.rate.b], expected, rtol=1e-4)
    assert found.shape.value == 3.0


def test_empirical_bayes_warns_when_the_data_sets_do_not_differ():
    batch = iw.Sample.stack([iw.Type2(12, 9).simulate(0, iw.Weibull(3.0, rate=0.5))] * 20)
    start = iw.Prior(iw.Fixed(3.0), iw.Gamma(1, 1))
    with pytest.warns(iw.AnswerWarning, match="differ in rate no more than by chance"):
        iw.empirical_bayes(batch, iw.Weibull, start, free=["rate.a", "rate.b"])


def test_a_belief_is_met_in_full_or_refused():
    with pytest.raises(ValueError, match="must rise"):
        iw.Belief("shape", (3.0, 1.5), (0.05, 0.95))
    with pytest.raises(ValueError, match="as many chances"):
        iw.Belief("shape", (1.5, 3.0), (0.5,))
    lopsided = iw.Belief("scale", (100.0, 120.0, 5000.0), (0.05, 0.5, 0.95))
    with pytest.raises(iw.NoAnswerError):
        iw.match_prior(iw.Weibull, [lopsided])
