"""The mean life of an inverse Weibull, which is infinite for a shape of 1 or less."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, special, stats

import iwjax as iw

TIMES = np.array([0.6, 0.9, 1.1, 1.9, 4.2, 7.5])
DATA = iw.Complete(6).observe(TIMES)


def probability(mean, a=2.0):
    """P(mean life <= mean), under a Gamma(a, 1) shape and a Gamma(1, 1) rate."""

    def exposure(shape):
        return 1 + np.sum(TIMES**-shape)

    def density(shape):
        return shape ** (a + 5) * np.exp(-shape * (1 + np.log(TIMES).sum())) / exposure(shape) ** 7

    def below(shape):
        rate = (mean / special.gamma(1 - 1 / shape)) ** shape
        return density(shape) * stats.gamma.cdf(rate * exposure(shape), 7)

    options = {"epsabs": 0, "epsrel": 1e-10, "points": [1.001, 1.01, 1.1]}
    part = integrate.quad(below, 1, 30, **options)[0]
    return part / integrate.quad(density, 0, 30, **options)[0]


def fitted(shape, data=DATA, **options):
    return iw.fit(data, iw.InverseWeibull, iw.Prior(shape, iw.Gamma(1.0, 1.0)), **options)


@pytest.mark.parametrize("copies", [1, 20])
def test_quantiles_are_infinite_beyond_the_probability_of_a_shape_above_one(copies):
    post = fitted(iw.Gamma(2.0, 1.0), iw.Sample.stack([DATA] * copies))
    finite = probability(1e9)
    p = np.array([0.025, 0.5, finite - 0.01, finite + 0.001])
    *ends, beyond = post.quantile(iw.MeanLife(), p[:, None])[:, -1]
    np.testing.assert_allclose(list(map(probability, ends)), p[:-1], 1e-5)
    assert beyond == np.inf
    assert post.cdf(iw.MeanLife(), 5.0)[0] == pytest.approx(probability(5.0), rel=1e-5)


def test_a_prior_that_allows_no_shape_above_one_gives_an_infinite_mean_life():
    for shape in iw.Uniform(0.2, 0.9), iw.Fixed(0.8):
        assert fitted(shape).interval(iw.MeanLife()) == (np.inf, np.inf)


def test_the_derivative_in_the_prior_includes_that_of_the_probability_of_a_finite_mean(x64):
    found = jax.grad(lambda a: fitted(iw.Gamma(a, 1.0)).cdf(iw.MeanLife(), 5.0))(2.0)
    assert found == pytest.approx((probability(5.0, 2.001) - probability(5.0, 1.999)) / 0.002, 1e-5)


@pytest.mark.parametrize("quantity", [iw.MeanLife(), lambda life: life.mean()], ids=["ours", "own"])
def test_infinite_values_do_not_disturb_the_finite_quantiles_from_sobol_points(quantity):
    lower, median, upper = fitted(iw.Gamma(2.0, 1.0), method="sobol").quantile(
        quantity, [0.025, 0.5, 0.975]
    )
    # The tolerance of 0.03 standard deviations is 0.012 in probability, at a normal's median.
    np.testing.assert_allclose([probability(lower), probability(median)], [0.025, 0.5], atol=0.012)
    assert upper == np.inf


def test_the_shortest_interval_ends_at_infinity_if_no_finite_one_is_probable_enough():
    lower, upper = fitted(iw.Gamma(2.0, 1.0), method="sobol").interval(iw.MeanLife(), hpd=True)
    assert probability(lower) == pytest.approx(0.05, abs=0.003)
    assert upper == np.inf


def test_sobol_points_withhold_a_quantile_that_far_off_values_would_blur():
    post = fitted(iw.Gamma(2.0, 1.0), method="sobol")
    with pytest.warns(iw.AnswerWarning):
        assert np.isnan(post.quantile(lambda life: jnp.minimum(life.mean(), 1e100), 0.5))
