"""Binomial and Poisson tails for whole ranks. Every term is positive, so nothing cancels."""

from typing import Literal

import jax.numpy as jnp
from jax import lax
from jax.scipy.special import betainc

from iwjax.numerics.arrays import Array
from iwjax.numerics.elementary import exp

# How to find P(Binomial(m, p) >= k): k is 1, k is m, few terms on one side, or anything.
Plan = Literal["first", "last", "few", "many"]
FEW_TERMS = 64  # a term costs about a hundredth of one incomplete beta function


def at_least(k: Array, m: Array, log_p: Array, log_q: Array, plan: Plan) -> Array:
    """P(Binomial(m, p) >= k) = I_p(k, m - k + 1), where q = 1 - p."""
    if plan == "first":
        return 1 - exp(m * log_q)
    if plan == "last":
        return exp(m * log_p)
    low_side = k <= m - k + 1
    terms = jnp.where(low_side, k, m - k + 1)
    log_a, log_b = jnp.where(low_side, log_p, log_q), jnp.where(low_side, log_q, log_p)
    if plan == "few":
        fewer = _binomial_head(terms, m, jnp.maximum(log_a, -1e100), jnp.maximum(log_b, -1e100))
    else:
        a = jnp.exp(jnp.clip(log_a, -300.0, -1e-15))
        fewer = 1 - betainc(*lax.stop_gradient((terms, m - terms + 1)), a)
    return jnp.where(low_side, 1 - fewer, fewer)


def _binomial_head(terms: Array, m: Array, log_a: Array, log_b: Array) -> Array:
    def add(j: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        total, log_choices = state
        total += exp(log_choices + j * log_a + (m - j) * log_b)
        return total, log_choices + jnp.log((m - j) / (j + 1))

    count = jnp.minimum(terms, FEW_TERMS).astype(int)
    return lax.fori_loop(0, count, add, (jnp.zeros_like(log_a), jnp.zeros_like(m)))[0]


def poisson_head(k: Array, mean: Array) -> Array:
    """P(Poisson(mean) < k), which is P(Gamma(k, 1) > mean)."""
    mean = jnp.clip(mean, 1e-300, 1e100)
    log_mean = jnp.log(mean)

    def add(j: Array, total: Array) -> Array:
        return total + exp(j * log_mean - mean - lax.lgamma(j + 1.0))

    return lax.fori_loop(1, k.astype(int), add, exp(-mean))
