"""Binomial and Poisson tails for whole ranks. Every term is positive, so nothing cancels."""

import jax.numpy as jnp
from jax import lax
from jax.scipy.special import betainc

from iwjax._core.arrays import Array

FEW_TERMS = 64  # a term costs about a hundredth of one incomplete beta function


def at_least(k: Array, m: Array, log_p: Array, log_q: Array, has_few_terms: bool) -> Array:
    """P(Binomial(m, p) >= k) = I_p(k, m - k + 1), where q = 1 - p.

    With at most `FEW_TERMS` terms on its shorter side, it is their sum.
    """
    low_side = k <= m - k + 1
    terms = jnp.where(low_side, k, m - k + 1)
    log_a, log_b = jnp.where(low_side, log_p, log_q), jnp.where(low_side, log_q, log_p)
    if has_few_terms:
        fewer = _binomial_head(terms, m, jnp.maximum(log_a, -1e100), jnp.maximum(log_b, -1e100))
    else:
        a = jnp.exp(jnp.clip(log_a, -300.0, -1e-15))
        fewer = 1 - betainc(*lax.stop_gradient((terms, m - terms + 1)), a)
    return jnp.where(low_side, 1 - fewer, fewer)


def _binomial_head(terms: Array, m: Array, log_a: Array, log_b: Array) -> Array:
    def add(j: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        total, log_choices = state
        log_choices += jnp.log((m - j + 1) / j)
        return total + jnp.exp(log_choices + j * log_a + (m - j) * log_b), log_choices

    count = jnp.minimum(terms, FEW_TERMS).astype(int)
    return lax.fori_loop(1, count, add, (jnp.exp(m * log_b), jnp.zeros_like(m)))[0]


def poisson_head(k: Array, mean: Array) -> Array:
    """P(Poisson(mean) < k), which is P(Gamma(k, 1) > mean)."""
    mean = jnp.clip(mean, 1e-300, 1e100)
    log_mean = jnp.log(mean)

    def add(j: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        total, log_factorial = state
        log_factorial += jnp.log(j)
        return total + jnp.exp(j * log_mean - mean - log_factorial), log_factorial

    return lax.fori_loop(1, k.astype(int), add, (jnp.exp(-mean), jnp.zeros(())))[0]
