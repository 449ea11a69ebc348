"""Adaptive rejection against SciPy's distributions."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import iwjax as iw
from iwjax.inference.samplers.rejection.hull import CAPACITY

DRAWS = 20_000
FORMULAS = {
    "normal": lambda x: -(x**2) / 2,
    "gamma": lambda x: 2 * jnp.log(x) - x,
    "exponential": lambda x: -x,
    "level": lambda x: 0 * x,
    "beta": lambda x: 0.5 * jnp.log(x) + 4 * jnp.log1p(-x),
    "laplace": lambda x: -jnp.abs(x),
    "gumbel": lambda x: -x - jnp.exp(-x),
    "log gamma": lambda x: 0.001 * x - jnp.exp(x),
    "cauchy": lambda x: -jnp.log1p(x**2),
    "student": lambda x: -15.5 * jnp.log1p(x**2 / 30),
    "near modes": lambda x: jnp.logaddexp(-((x - 1.3) ** 2) / 2, -((x + 1.3) ** 2) / 2),
    "far modes": lambda x: jnp.logaddexp(-(x**2) / 2, -((x - 60) ** 2) / 2),
    "spike": lambda x: -0.5 * jnp.log(x) - x,
}
# One function for all cases, with the choice as data, so that they share one compilation.
CHOICE = np.zeros(3)


def chosen(x):
    index, location, scale = jnp.asarray(CHOICE)
    return jax.lax.switch(index.astype(int), list(FORMULAS.values()), (x - location) / scale)


def draw(name, *bounds, location=0.0, scale=1.0, key=0, draws=DRAWS):
    CHOICE[:] = list(FORMULAS).index(name), location, scale
    return iw.adaptive_rejection(chosen, *bounds, key=key, draws=draws)


@pytest.mark.parametrize(
    ("name", "law", "location", "scale"),
    [
        ("normal", stats.norm, 0, 1),
        ("normal", stats.norm, 1e6, 1e-3),
        ("normal", stats.norm, -3e12, 1e11),
        ("normal", stats.truncnorm(30, np.inf), 0, 1),
        ("normal", stats.truncnorm(-np.inf, -2), 0, 1),
        ("normal", stats.truncnorm(-0.5, 3), 0, 1),
        ("gamma", stats.gamma(3), 0, 1),
        ("gamma", stats.gamma(3), 0, 1e-12),
        ("exponential", stats.expon, 0, 1),
        ("level", stats.uniform, 5, 1e-4),
        ("beta", stats.beta(1.5, 5), 0, 1),
        ("laplace", stats.laplace, 0, 1),
        ("laplace", stats.laplace, 7, 2),
        ("gumbel", stats.gumbel_r, 1000, 1),
        ("gumbel", stats.gumbel_r, -1e7, 1e-2),
        ("normal", stats.norm, 0, 1e40),
        ("normal", stats.norm, 0, 1e-40),
        ("level", stats.uniform, -1e9, 1e12),
        ("log gamma", stats.loggamma(0.001), 0, 1),
    ],
)
def test_draws_follow_the_density(name, law, location, scale):
    bounds = location + scale * np.array(law.support())
    result = draw(name, *bounds, location=location, scale=scale)
    assert result.draws.dtype == np.float64
    shares = law.cdf((result.draws - location) / scale)
    assert stats.kstest(shares, "uniform").pvalue > 1e-3
    in_tails = np.count_nonzero(np.abs(shares - 0.5) > 0.498)
    assert stats.binomtest(in_tails, DRAWS, 0.004).pvalue > 1e-3
    assert abs(np.corrcoef(shares[1:], shares[:-1])[0, 1]) < 4 / np.sqrt(DRAWS)


def test_the_first_draws_are_exact_while_the_hull_is_still_rough():
    firsts = np.array([draw("normal", key=key, draws=40).draws for key in range(150)])
    assert stats.kstest(firsts.ravel(), "norm").pvalue > 1e-3
    assert stats.kstest(firsts[:, 0], "norm").pvalue > 1e-3


def test_the_hull_adapts_and_the_squeeze_spares_the_density():
    # Three tangents can accept at most 89% of the proposals.
    result = draw("normal")
    assert result.acceptance > 0.99
    assert CAPACITY < result.evaluations < 0.02 * DRAWS


@pytest.mark.parametrize("name", ["cauchy", "student", "near modes", "far modes", "spike"])
def test_a_density_that_is_not_log_concave_is_refused(name):
    with pytest.raises(iw.NoAnswerError, match="log-concave"):
        draw(name, 0.0 if name == "spike" else -np.inf)


@pytest.mark.parametrize("name", ["level", "exponential", "gamma"])
def test_a_density_that_is_improper_or_undefined_on_the_line_is_refused(name):
    with pytest.raises(iw.NoAnswerError, match="no envelope"):
        draw(name)


def test_in_a_batch_of_bounds_only_the_improper_one_fails():
    result = draw("exponential", [0.0, -np.inf, 2.0])
    assert result.status.tolist() == [0, iw.Status.NO_ENVELOPE, 0]
    assert np.isnan(result.draws[1]).all()
    np.testing.assert_array_equal(result.draws[0], draw("exponential", 0.0).draws)
    assert stats.kstest(result.draws[2] - 2, "expon").pvalue > 1e-3


def test_a_batch_of_densities_under_jit_and_vmap(x64):
    def gamma(a, key):
        return iw.adaptive_rejection(lambda x: (a - 1) * jnp.log(x) - x, 0.0, key=key)

    shapes = np.array([1.0, 0.5, 2.5, 400.0])
    result = jax.jit(jax.vmap(gamma))(shapes, jax.random.split(jax.random.key(0), 4))
    assert result.status.tolist() == [0, iw.Status.NOT_LOG_CONCAVE, 0, 0]
    for index in (0, 2, 3):
        assert stats.kstest(result.draws[index], stats.gamma(shapes[index]).cdf).pvalue > 1e-3
    with pytest.raises(ValueError, match="cannot be differentiated"):
        jax.grad(lambda a: gamma(a, 0).draws.mean())(2.0)


@pytest.mark.parametrize(
    ("arguments", "options", "complaint"),
    [
        ((3.0,), {}, "must be a function"),
        ((jnp.negative, 2.0, 1.0), {}, "must be below"),
        ((jnp.negative, np.nan), {}, "must be below"),
        ((jnp.negative, 0.0), {"draws": 0}, "draws must be"),
        ((np.log, 0.0), {}, "jax.numpy"),
    ],
)
def test_bad_arguments(arguments, options, complaint):
    with pytest.raises(ValueError, match=complaint):
        iw.adaptive_rejection(*arguments, key=0, **options)
