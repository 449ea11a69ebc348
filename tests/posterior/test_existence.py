"""Moments of users' functions exist, or do not, however the function is written."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import digamma, ndtri
from scipy import special, stats

import iwjax as iw
from experiments.reference import oracle_for
from iwjax.models.extended_range import evaluate
from tests.cases import GAMMAS, cords, mixed

EULER = np.euler_gamma
EXPONENTIAL = iw.Sample([0.3, 0.5, 0.9, 1.1]), iw.Weibull, iw.Prior(iw.Fixed(1.0), iw.Gamma(1, 1))
METHODS = [{}, {"method": "ars", "key": 0}]


def entropy(shape, scale):
    return EULER * (1 - 1 / shape) + jnp.log(scale / shape) + 1


def the_rate(shape, rate):
    return rate


def mean_entropy(sample, a=-1.0, b=0.0):
    """Under a Gamma(a, b) shape and a flat log rate. Given the shape, the rate is gamma."""
    x, is_exact = np.linspace(-30, 5, 5000), sample.lower == sample.upper
    r, shape, log_times = sample.failures, np.exp(x), np.log(sample.lower)
    log_exposure = special.logsumexp(shape[:, None] * log_times, 1, sample.count)
    weight = special.softmax(
        (a + r) * x + shape * (log_times[is_exact].sum() - b) - r * log_exposure
    )
    return weight @ (EULER * (1 - 1 / shape) + (log_exposure - special.psi(r)) / shape - x + 1)


@pytest.mark.parametrize("failures", [3, 9])
def test_an_overflow_of_the_scale_does_not_make_the_entropy_infinite(failures):
    """With three failures the scale overflows at nodes that matter."""
    sample = iw.Type2(12, failures).observe(iw.datasets.appliance_cords()[:failures])
    assert iw.fit(sample, iw.Weibull).mean(entropy) == pytest.approx(mean_entropy(sample), 1e-5)


def test_draws_give_that_entropy_too():
    post = iw.fit(
        cords(), iw.Weibull, iw.Prior(iw.Gamma(2, 1), iw.Gamma(0, 0)), method="ars", key=0
    )
    assert abs(post.mean(entropy) - mean_entropy(cords(), 2, 1)) < 4 * post.monte_carlo_error(
        entropy
    )


def test_a_batch_tells_finite_from_infinite_and_undefined():
    """Near shape 0 the density is shape^(r - 2), and the entropy is ± 1 / shape."""
    times = iw.datasets.appliance_cords()
    batch = iw.Sample.stack(iw.Type2(12, r).observe(times[:r]) for r in (2, 3, 9))
    post = iw.fit(batch, iw.Weibull, iw.Prior(iw.Gamma(-1, 0), iw.Gamma(0, 0)))
    with pytest.warns(iw.AnswerWarning):
        means, variances = post.mean(entropy), post.variance(entropy)
    np.testing.assert_array_equal(np.isnan(means), [True, False, False])
    np.testing.assert_array_equal(variances == np.inf, [True, True, False])


def test_a_function_that_changes_sign_in_the_tails_of_a_defined_family_has_a_mean():
    def burr_entropy(c, k, psi=digamma, log=jnp.log):
        return (1 - 1 / c) * (psi(k) + EULER) + 1 + 1 / k - log(c * k)

    family = iw.families.BurrXII
    batch = iw.Type2(40, 20).simulate(1, family(2.0, 1.5), size=16)
    means, oracle = (
        iw.fit(batch, family).mean(burr_entropy),
        oracle_for(batch[0], iw.fit(batch[0], family)),
    )
    right = oracle.mean(lambda x, v: burr_entropy(np.exp(x), np.exp(v), special.psi, np.log))
    assert np.isfinite(means).all()
    assert means[0] == pytest.approx(right, rel=1e-5)


@pytest.mark.parametrize(
    ("function", "mean"),
    [
        (lambda shape, scale: scale**0.001, np.inf),
        (lambda shape, scale: shape - scale, -np.inf),
        (lambda life: jnp.sqrt(life.variance()) / life.mean(), np.inf),
    ],
)
def test_growth_that_shows_only_far_beyond_the_posterior_is_infinite(function, mean):
    post = iw.fit(iw.Type2(1000, 600).simulate(0, iw.Weibull(2.0, scale=1.0)), iw.Weibull)
    with pytest.warns(iw.AnswerWarning, match="mean is infinite"):
        assert post.mean(function) == mean


@pytest.mark.parametrize("method", METHODS)
def test_a_linex_estimate_exists_only_below_the_gamma_posteriors_rate(method):
    """The rate is Gamma(5, 3.8)."""
    post = iw.fit(*EXPONENTIAL, **method)
    with pytest.raises(iw.NoAnswerError, match="no estimate exists"):
        post.estimate(the_rate, iw.Linex(-4.0))
    if method:  # one draw carries much of this sum
        with pytest.warns(iw.AnswerWarning, match="could not be computed"):
            assert np.isnan(post.estimate(the_rate, iw.Linex(-3.7)))
        return
    c = np.array([-3.7, -1.0, 2.0])
    np.testing.assert_allclose(
        post.estimate(the_rate, iw.Linex(c)), 5 * np.log1p(c / 3.8) / c, 1e-5
    )


def test_a_linex_loss_of_a_log_normal_hazard_outgrows_the_likelihood_at_large_shapes():
    """Far out, the log integrand is (-c - 1.4) z s - 6 z² - 0.61 s², for the shape s and the
    normal score z. That is unbounded for c below -5.2."""
    with pytest.raises(iw.NoAnswerError):
        iw.fit(cords(), iw.families.LogNormal).estimate(iw.Hazard(1.0), iw.Linex(-7.0))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("a", [1.0, -2.0])
def test_an_entropy_loss_needs_a_positive_quantity(method, a):
    post = iw.fit(cords(), iw.Weibull, GAMMAS, **method)
    with pytest.raises(iw.NoAnswerError, match="can be negative"):
        post.estimate(lambda shape, rate: shape - 0.1, iw.GeneralEntropy(a))


def test_a_probability_that_rounds_to_zero_far_out_has_an_entropy_estimate():
    post = iw.fit(cords(), iw.Weibull, GAMMAS)
    found = post.estimate(lambda shape, rate: 1 - jnp.exp(-rate), iw.Entropy())
    right = 1 / oracle_for(cords(), post).mean(lambda x, v: -1 / np.expm1(-np.exp(v)) + 0 * x)
    assert found == pytest.approx(right, rel=1e-5)


def test_a_mean_life_that_is_infinite_for_some_shapes_has_an_infinite_mean():
    with pytest.warns(iw.AnswerWarning, match="mean is infinite"):
        assert (
            iw.fit(mixed(), iw.InverseWeibull, iw.Prior(iw.Uniform(0.5, 4))).mean(
                lambda life: life.mean()
            )
            == np.inf
        )


def test_an_integral_that_quadrature_cannot_resolve_gives_no_number():
    with pytest.warns(iw.AnswerWarning, match="so the result is NaN"):
        assert np.isnan(iw.fit(cords(), iw.Weibull).mean(lambda shape, rate: 1 / (shape - 3)))


def test_under_jit_an_estimate_that_does_not_exist_is_nan():
    with jax.enable_x64(True):
        found = jax.jit(lambda c: iw.fit(*EXPONENTIAL).estimate(the_rate, iw.Linex(c)))(
            np.array([-4.0, 2.0])
        )
    np.testing.assert_allclose(found, [np.nan, 2.5 * np.log1p(2 / 3.8)], rtol=1e-5)


@pytest.mark.parametrize(
    ("function", "sign", "log"),
    [
        (lambda x: jnp.log(jnp.exp(x) / 2), 1, np.log(2000 - np.log(2))),
        (lambda x: 3 * jnp.exp(x) - 5 * jnp.exp(x), -1, 2000 + np.log(2)),
        (lambda x: (-jnp.exp(-x)) ** 3, -1, -6000),
        (lambda x: jnp.sqrt(jnp.expm1(x)) * jnp.log1p(jnp.exp(-x)), 1, -1000),
        (lambda x: jnp.minimum(jnp.exp(x), jnp.exp(x / 2)), 1, 1000),
        (lambda x: jnp.where(x > 0, jnp.inf, x), 1, np.inf),
        (lambda x: jnp.cosh(x), 1, np.nan),
        (lambda x: (1 + 1e-15 * jnp.tanh(x)) - 1, 1, np.nan),
    ],
)
def test_steps_beyond_the_range_of_floats(function, sign, log):
    with jax.enable_x64(True):
        found = evaluate(function, jnp.float64(2000))
    np.testing.assert_allclose([found.sign, found.log], [sign, log], rtol=1e-12)


@pytest.mark.parametrize("a", [1.0, -1.0])
def test_a_defined_familys_life_has_no_moment_of_either_sign(a):
    """B10 is (0.105 / rate)^(1 / shape), and the rate may lie on either side of 0.105."""
    own = iw.families.define("own", ["k", "lam"], logsf=lambda t, k, lam: -lam * t**k)
    post = iw.fit(cords(), own, {"k": iw.Gamma(2, 1), "lam": iw.Gamma(1, 1)})
    with pytest.raises(iw.NoAnswerError, match="no estimate exists"):
        post.estimate(iw.BLife(0.1), iw.GeneralEntropy(a))


def test_a_probability_that_rounds_to_one_does_not_make_its_normal_score_infinite():
    times = np.array([12.0, 31, 40, 55, 61, 77, 90, 104, 130, 171])
    mean = iw.fit(iw.Sample(times), iw.Weibull).mean(lambda life: ndtri(life.sf(50.0)))
    # Under the default prior, a plain sum over the log shape and the log scale.
    shape, scale = np.geomspace(0.1, 12, 300)[:, None], np.geomspace(2, 3000, 400)
    weight = np.prod([stats.weibull_min.pdf(t, shape, scale=scale) for t in times], 0)
    score = special.ndtri_exp(-((50 / scale) ** shape))
    assert mean == pytest.approx((weight * score).sum() / weight.sum(), rel=1e-5)
