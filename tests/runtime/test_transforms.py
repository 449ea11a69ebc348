"""The same calls under the user's jit, vmap and grad."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import iwjax as iw
from tests.cases import cords, mixed, right_censored

HYPER = np.array([2.0, 1.0, 1.5, 0.8])


def posterior(hyper, sample):
    prior = iw.Prior(iw.Gamma(hyper[0], hyper[1]), iw.Gamma(hyper[2], hyper[3]))
    return iw.fit(sample, iw.InverseWeibull, prior)


def stretched(power):
    """A sample that changes smoothly, and not by a mere change of unit."""
    return iw.Type2(12, 9).observe(cords().lower[:9] ** power)


QUESTIONS = {
    "mean": lambda post: post.mean("rate"),
    "linex": lambda post: post.estimate("shape", iw.Linex(0.5)),
    "quantile": lambda post: post.quantile("rate", 0.1),
    "hpd": lambda post: post.interval("shape", 0.9, hpd=True)[0],
    "marginal likelihood": lambda post: post.log_marginal_likelihood,
    "remaining": lambda post: post.predict(iw.Remaining(2, age=2.0)).quantile(0.9),
    "count": lambda post: post.predict(iw.FailuresWithin(0.5)).cdf(2),
}


def central_difference(function, x, step=1e-3):
    return (function(x + step) - function(x - step)) / (2 * step)


def test_a_transform_without_x64_says_how_to_turn_it_on():
    with pytest.raises(RuntimeError, match="jax_enable_x64"):
        jax.jit(lambda times: iw.mle(iw.Sample(times), iw.Weibull).shape)(jnp.arange(1.0, 5.0))


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("name", QUESTIONS)
def test_gradients_in_the_prior_match_differences(name):
    def answer(hyper):
        return QUESTIONS[name](posterior(hyper, mixed()))

    way = np.array([0.5, -0.3, 0.2, 0.7])
    expected = central_difference(lambda step: answer(HYPER + step * way), 0.0)
    assert jax.grad(answer)(HYPER) @ way == pytest.approx(expected, rel=1e-4)


@pytest.mark.usefixtures("x64")
def test_gradients_in_the_data_follow_from_a_power_of_the_times():
    best = iw.mle(stretched(1.0), iw.Weibull)
    slope = jax.grad(lambda power: iw.mle(stretched(power), iw.Weibull).shape)(1.0)
    assert slope == pytest.approx(-best.shape, rel=1e-9)
    mean, slope = jax.value_and_grad(lambda p: iw.fit(stretched(p), iw.Weibull).mean("shape"))(1.0)
    assert slope == pytest.approx(-float(mean), rel=1e-5)


@pytest.mark.usefixtures("x64")
def test_under_jit_and_vmap_a_bad_data_set_spoils_only_itself():
    tied, invalid = right_censored([2.0, 2.0]), jax.tree.map(np.negative, cords())
    batch = iw.Sample.stack([cords(), tied, mixed(), invalid])

    @jax.jit
    @jax.vmap
    def summary(sample):
        post, best = iw.fit(sample, iw.Weibull, tolerance=1e-4), iw.mle(sample, iw.Weibull)
        return post.status, jnp.stack([post.quantile("shape", 0.5), best.shape], -1)

    status, values = summary(batch)
    assert list(status) == [iw.Status.OK, iw.Status.ONE_TIME, iw.Status.OK, iw.Status.INVALID]
    assert np.isnan(values[1::2]).all()
    for row, sample in zip(values[::2], (cords(), mixed()), strict=True):
        plain = iw.fit(sample, iw.Weibull).quantile("shape", 0.5), iw.mle(sample, iw.Weibull).shape
        np.testing.assert_allclose(row, plain, rtol=1e-4)


@pytest.mark.usefixtures("x64")
def test_a_bad_data_set_that_is_masked_leaves_a_shared_gradient_alone():
    def total(b, sample):
        means = iw.fit(sample, iw.Weibull, iw.Prior(iw.Gamma(0, 0), iw.Gamma(0, b))).mean("shape")
        return jnp.nansum(means)

    batch = iw.Sample.stack([cords(), right_censored([], [1.0])])
    np.testing.assert_allclose(jax.grad(total)(1.0, batch), jax.grad(total)(1.0, cords()), 1e-12)


@pytest.mark.usefixtures("x64")
@pytest.mark.filterwarnings("ignore::iwjax.AnswerWarning")
@pytest.mark.parametrize("derivative", [jax.grad, jax.jacfwd])
def test_an_infinite_mean_has_no_derivative_and_never_zero(derivative):
    assert np.isnan(derivative(lambda hyper: posterior(hyper, mixed()).mean("scale"))(HYPER)).all()


@pytest.mark.usefixtures("x64")
def test_simulation_and_the_log_posterior_are_ordinary_jax_functions():
    def height(key, log_shape):
        sample = iw.Type1(20, 1.0).simulate(key, iw.Weibull(2.0, scale=1.0))
        return iw.log_posterior(sample, iw.Weibull(jnp.exp(log_shape), rate=1.0))

    keys = jax.random.split(jax.random.key(0), 3)
    slopes = jax.jit(jax.vmap(jax.grad(height, 1), (0, None)))(keys, 0.5)
    expected = [central_difference(lambda x, key=key: height(key, x), 0.5, 1e-5) for key in keys]
    np.testing.assert_allclose(slopes, expected, rtol=1e-7)


@pytest.mark.usefixtures("x64")
def test_under_jit_a_prediction_from_two_failures_is_the_plain_one():
    """It is too sharp for a weighted sum, so it needs a second method."""

    def limit(times):
        post = iw.fit(iw.Type2(9, 2).observe(times), iw.Weibull)
        return post.predict(iw.Future(100, 5000)).quantile(0.5)

    times = np.array([310.0, 870.0])
    assert jax.jit(limit)(times) == pytest.approx(limit(times), rel=1e-5)
