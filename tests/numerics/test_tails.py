import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from iwjax._numerics.binomial_sum import BinomialSum
from iwjax._numerics.roots import with_slope
from iwjax._numerics.tails import (
    MOST_TERMS,
    at_least,
    binomial_head,
    poisson_head,
    polynomial_binomial_head,
)

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize(
    ("k", "m", "is_few"),
    [(1, 5000, True), (9, 9, True), (40, 5000, True), (4990, 5000, True), (128, 10**6, True)]
    + [(2500, 5000, False), (4000, 5000, False)],
)
def test_binomial_tail_matches_scipy(k, m, is_few):
    levels = np.array([1e-6, 0.025, 0.5, 0.975])
    p = stats.beta(k, m - k + 1).ppf(levels)
    log_p, log_q, units = jnp.log(p), jnp.log1p(-p), jnp.float64(m)
    if not is_few:
        tail = at_least(jnp.float64(k), units, log_p, log_q)
    elif k <= MOST_TERMS:
        tail = 1 - binomial_head(jnp.uint8(k), units, log_q)
    else:
        tail = binomial_head(jnp.uint8(m - k + 1), units, log_p)
    np.testing.assert_allclose(tail, levels, rtol=1e-9, atol=1e-11)


def test_the_binomial_heads_slope_is_a_beta_density_and_nothing_overflows():
    p = np.array([1e-9, 1e-4, 1.3e-4, 0.5, 1 - 1e-12])
    head, slope = with_slope(lambda x: binomial_head(jnp.uint8(128), 1e6, jnp.log1p(-x)), p)
    np.testing.assert_allclose(head, stats.binom.cdf(127, 10**6, p), atol=1e-11)
    np.testing.assert_allclose(-slope, stats.beta.pdf(p, 128, 10**6 - 127), rtol=1e-9, atol=1e-100)


@pytest.mark.parametrize(("k", "m"), [(1, 1), (1, 64), (3, 20), (13, 25), (16, 16), (32, 64)])
def test_the_head_for_a_few_units_and_its_slope_match_scipy(k, m):
    p = np.array([0.0, 1e-9, 0.1, 0.5, 0.9, 1.0])
    head, slope = with_slope(
        lambda q: polynomial_binomial_head(jnp.uint8(k), jnp.float64(m), q), 1 - p
    )
    np.testing.assert_allclose(head, stats.binom.cdf(k - 1, m, p), atol=1e-14)
    np.testing.assert_allclose(slope, stats.beta.pdf(p, k, m - k + 1), atol=1e-12)


def test_poisson_head_matches_scipy():
    mean = np.array([1e-3, 20.0, 31.0, 80.0])
    head = poisson_head(jnp.float64(30), mean)
    np.testing.assert_allclose(head, stats.poisson.cdf(29, mean), rtol=1e-11)


@pytest.mark.parametrize("trials", [(3, 1, 7), (4000, 20, 900)])
def test_binomial_sum_matches_a_convolution(trials):
    chances = (0.3, 0.97, 0.002)
    mass = [1.0]
    for n, p in zip(trials, chances, strict=True):
        mass = np.convolve(mass, stats.binom.pmf(np.arange(n + 1), n, p))
    parts = jnp.array([trials, chances])
    total = BinomialSum.of(lambda i: (parts[0, i], parts[1, i, None]), 3, jnp.zeros(1))
    np.testing.assert_allclose(total.cdf(np.arange(len(mass))), np.cumsum(mass), atol=1e-11)
