"""Binomial and Poisson tail probabilities.

A *head* is the lower tail P(X < k). For a small whole k it is summed directly, which is far cheaper
than the incomplete beta or gamma function. Every term is positive, so nothing cancels.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import betainc

from iwjax._core.arrays import Array
from iwjax._numerics.roots import with_slope
from iwjax._numerics.special import whole_power

MOST_TERMS = 128  # a term costs under a hundredth of one incomplete beta function
_TERMS_IN_A_PASS = 4  # loading and storing the arrays costs more than computing one term
_LARGEST_MEAN = 1000.0  # with a larger mean, the first `MOST_TERMS` terms all underflow


@jax.custom_jvp
def binomial_head(k: Array, m: Array, log_q: Array) -> Array:
    """Return P(Binomial(m, 1 - q) < k), for a whole k up to `MOST_TERMS`.

    It has no derivative in k or m.
    """
    return _head_and_last_term(k, m, log_q)[0]


@binomial_head.defjvp
def _binomial_head_jvp(
    primals: tuple[Array, Array, Array], tangents: tuple[Array, Array, Array]
) -> tuple[Array, Array]:
    k, m, _ = primals
    head, last = _head_and_last_term(*primals)
    return head, (m - k + 1) * last * tangents[2]


@jax.custom_jvp
def polynomial_binomial_head(k: Array, m: Array, q: Array) -> Array:
    """Return `binomial_head` from q itself, with no exponential, for m up to `MOST_POWER`."""
    return whole_power(q, m - k + 1) * _horner_sum(k, m, 1 - q)[0]


@polynomial_binomial_head.defjvp
def _polynomial_binomial_head_jvp(
    primals: tuple[Array, Array, Array], tangents: tuple[Array, Array, Array]
) -> tuple[Array, Array]:
    k, m, q = primals
    shared, derivative = with_slope(lambda q: whole_power(q, m - k + 1), q)
    total, last = _horner_sum(k, m, 1 - q)
    return shared * total, derivative * last * tangents[2]


def _head_and_last_term(k: Array, m: Array, log_q: Array) -> tuple[Array, Array]:
    """Return P(X < k) and P(X = k - 1), for X ~ Binomial(m, 1 - q)."""
    log_q = jnp.maximum(log_q, -1e100)
    total, last = _horner_sum(k, m, jnp.minimum(-jnp.expm1(log_q), _LARGEST_MEAN / m))
    shared = jnp.exp((m - k + 1) * log_q)
    return shared * total, shared * last


def _horner_sum(k: Array, m: Array, p: Array) -> tuple[Array, Array]:
    """Return P(X < k) and P(X = k - 1) for X ~ Binomial(m, p), each over (1 - p)^(m - k + 1).

    All the terms share that factor. What remains is a polynomial, summed by Horner's rule.
    """

    def add(j: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        term = state[1] * p * ((m - j + 1) / j)
        return state[0] * (1 - p) + term, term

    def add_several(index: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        for j in range(1, _TERMS_IN_A_PASS + 1):
            state = add(_TERMS_IN_A_PASS * index + j, state)
        return state

    passes = lax.div(k.astype(int) - 1, _TERMS_IN_A_PASS)
    state = lax.fori_loop(0, passes, add_several, (jnp.ones_like(p),) * 2)
    return lax.fori_loop(_TERMS_IN_A_PASS * passes + 1, k.astype(int), add, state)


def at_least(k: Array, m: Array, log_p: Array, log_q: Array) -> Array:
    """Return P(Binomial(m, p) >= k) for any k, as the incomplete beta I_p(k, m - k + 1).

    The caller gives the logarithms of both p and q = 1 - p.
    """
    low_side = k <= m - k + 1
    terms = jnp.where(low_side, k, m - k + 1)
    nearer = jnp.exp(jnp.clip(jnp.where(low_side, log_p, log_q), -300.0, -1e-15))
    fewer = 1 - betainc(*lax.stop_gradient((terms, m - terms + 1)), nearer)
    return jnp.where(low_side, 1 - fewer, fewer)


def poisson_head(k: Array, mean: Array) -> Array:
    """Return P(Poisson(mean) < k), which is also P(Gamma(k, 1) > mean)."""
    mean = jnp.clip(mean, 1e-300, 1e100)
    log_mean = jnp.log(mean)

    def add(j: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        total, log_factorial = state
        log_factorial += jnp.log(j)
        return total + jnp.exp(j * log_mean - mean - log_factorial), log_factorial

    return lax.fori_loop(1, k.astype(int), add, (jnp.exp(-mean), jnp.zeros(())))[0]
