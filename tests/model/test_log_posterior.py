import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import iwjax as iw
from tests.cases import GAMMAS, mixed

PEERS = {iw.Weibull: stats.weibull_min, iw.InverseWeibull: stats.invweibull}
SHAPES, SCALES = np.array([0.6, 1.5, 2.4]), np.array([2.0, 1.1, 1.4])


def textbook(sample, peer):
    exact = sample.lower == sample.upper
    terms = np.where(
        exact, peer.pdf(sample.lower + ~exact), peer.cdf(sample.upper) - peer.cdf(sample.lower)
    )
    return sample.count @ np.log(terms)


@pytest.mark.parametrize("family", PEERS)
def test_every_kind_of_row_matches_scipy(family):
    peers = [PEERS[family](a, scale=s) for a, s in zip(SHAPES, SCALES, strict=True)]
    ours = iw.log_likelihood(mixed(), family(SHAPES, scale=SCALES))
    np.testing.assert_allclose(ours, [textbook(mixed(), peer) for peer in peers], rtol=1e-12)


@pytest.mark.parametrize("family", PEERS)
def test_truncation_divides_by_the_chance_of_being_seen(family):
    entry, limit = np.array([0.5, 0.0, 0.3, 0.2]), np.array([np.inf, 3.0, 4.0, 2.5])
    sample = iw.Sample([1.0, 2.0, 1.5, 0.0], [1.0, 2.0, np.inf, 1.2], entry=entry, limit=limit)
    peer = PEERS[family](1.5, scale=1.1)
    inside = iw.Sample([1.0, 2.0, 1.5, 0.2], [1.0, 2.0, 4.0, 1.2])
    expected = textbook(inside, peer) - np.log(peer.cdf(limit) - peer.cdf(entry)).sum()
    assert iw.log_likelihood(sample, family(1.5, scale=1.1)) == pytest.approx(expected, rel=1e-12)


def test_lower_records_have_the_classical_likelihood():
    values, peer = np.array([3.0, 1.2, 0.7]), stats.invweibull(1.5, scale=1.1)
    expected = peer.logpdf(values).sum() - peer.logcdf(values[:-1]).sum()
    ours = iw.log_likelihood(iw.LowerRecords(3).observe(values), iw.InverseWeibull(1.5, scale=1.1))
    assert ours == pytest.approx(expected, rel=1e-12)


def on_logarithm(peer, x):
    return peer.logpdf(x) + np.log(x)


@pytest.mark.parametrize(
    ("prior", "log_prior"),
    [
        (None, lambda d: -np.log(d.shape)),
        (
            GAMMAS,
            lambda d: on_logarithm(stats.gamma(2), d.shape) + on_logarithm(stats.expon, d.rate),
        ),
        (
            # log life moves by 1 / shape for each unit of log rate.
            iw.Prior(iw.Uniform(0.5, 3), life=iw.LogNormal(0, 2), fraction=0.1),
            lambda d: on_logarithm(stats.lognorm(2), d.quantile(0.1)),
        ),
    ],
)
def test_the_posterior_is_a_density_of_both_logarithms(prior, log_prior):
    dist = iw.Weibull(SHAPES, scale=SCALES)
    constant = iw.log_posterior(mixed(), dist, prior) - iw.log_likelihood(mixed(), dist)
    assert np.ptp(constant - log_prior(dist)) < 1e-11


@pytest.mark.parametrize(
    ("build", "complaint"),
    [
        (lambda: iw.Gamma(1, -1), "b must be finite and not negative, not -1"),
        (lambda: iw.LogNormal(0, 0), "sigma must be positive"),
        (lambda: iw.Uniform(3, 2), "lower 3 and upper 2"),
        (lambda: iw.Prior(iw.Fixed(0)), "fixed shape must be positive"),
        (lambda: iw.Prior(shape=2.0), "such as Gamma"),
        (lambda: iw.Prior(rate=iw.Fixed(1.0)), "for the shape, not for the rate"),
        (lambda: iw.Prior(rate=iw.Gamma(1, 1), scale=iw.Gamma(1, 1)), "only one of"),
        (lambda: iw.Prior(life=iw.Gamma(1, 1)), "life and fraction go together"),
        (lambda: iw.Prior(shape=lambda x: np.log(x)), "jax.numpy"),
        (lambda: iw.Prior(iw.Gamma([1, 2], 1), iw.Gamma([1, 2, 3], 1)), "do not broadcast"),
    ],
)
def test_bad_priors_are_named(build, complaint):
    with pytest.raises(ValueError, match=complaint):
        build()


def test_a_prior_that_jumps_within_the_posterior_gives_no_answer():
    cords = iw.Type2(12, 9).observe(iw.datasets.appliance_cords() / 100)
    with pytest.raises(iw.NoAnswerError, match="give that range"):
        iw.fit(cords, iw.Weibull, iw.Prior(lambda x: jnp.where(x < 5, 0.0, -np.inf)))
