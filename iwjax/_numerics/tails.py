"""Binomial and Poisson tails for whole ranks. Every term is positive, so nothing cancels."""

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import betainc

from iwjax._core.arrays import Array
from iwjax._numerics.roots import with_slope
from iwjax._numerics.special import whole_power

MOST_TERMS = 128  # a term costs under a hundredth of one incomplete beta function
_TERMS_IN_A_PASS = 4  # over the tables, whose loads and stores cost more than one term does
_LARGEST_MEAN = 1000.0  # past it those terms all underflow


@jax.custom_jvp
def binomial_head(k: Array, m: Array, log_q: Array) -> Array:
    """P(Binomial(m, 1 - q) < k), for an integer k up to `MOST_TERMS`. It has no derivative in m."""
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
    """The same from q itself, for m up to `MOST_POWER`. It takes no exponential."""
    return whole_power(q, m - k + 1) * _horner_sum(k, m, 1 - q)[0]


@polynomial_binomial_head.defjvp
def _polynomial_binomial_head_jvp(
    primals: tuple[Array, Array, Array], tangents: tuple[Array, Array, Array]
) -> tuple[Array, Array]:
    k, m, q = primals
    shared, slope = with_slope(lambda q: whole_power(q, m - k + 1), q)
    total, last = _horner_sum(k, m, 1 - q)
    return shared * total, slope * last * tangents[2]


def _head_and_last_term(k: Array, m: Array, log_q: Array) -> tuple[Array, Array]:
    log_q = jnp.maximum(log_q, -1e100)
    total, last = _horner_sum(k, m, jnp.minimum(-jnp.expm1(log_q), _LARGEST_MEAN / m))
    shared = jnp.exp((m - k + 1) * log_q)
    return shared * total, shared * last


def _horner_sum(k: Array, m: Array, p: Array) -> tuple[Array, Array]:
    """The head and its last term, over the power of q that all terms share; by Horner's rule."""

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
    """P(Binomial(m, p) >= k) = I_p(k, m - k + 1), where q = 1 - p, for any k."""
    low_side = k <= m - k + 1
    terms = jnp.where(low_side, k, m - k + 1)
    nearer = jnp.exp(jnp.clip(jnp.where(low_side, log_p, log_q), -300.0, -1e-15))
    fewer = 1 - betainc(*lax.stop_gradient((terms, m - terms + 1)), nearer)
    return jnp.where(low_side, 1 - fewer, fewer)


def poisson_head(k: Array, mean: Array) -> Array:
    """P(Poisson(mean) < k), which is P(Gamma(k, 1) > mean)."""
    mean = jnp.clip(mean, 1e-300, 1e100)
    log_mean = jnp.log(mean)

    def add(j: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        total, log_factorial = state
        log_factorial += jnp.log(j)
        return total + jnp.exp(j * log_mean - mean - log_factorial), log_factorial

    return lax.fori_loop(1, k.astype(int), add, (jnp.exp(-mean), jnp.zeros(())))[0]
