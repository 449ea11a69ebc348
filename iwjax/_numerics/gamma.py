"""Gamma draws, many times faster than `jax.random.gamma` on a CPU."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax._core.arrays import Array, Axes, Real

# A round rejects under 5% of its proposals, so in practice no draw needs this many rounds.
_MAX_ROUNDS = 40


def log_gamma_draws(key: jax.Array, a: Real, shape: Axes) -> Array:
    """Return logarithms of Gamma(a, 1) draws, by Marsaglia and Tsang (2000). NaN unless a > 0.

    In logs nothing underflows, though with a = 0.001 half of the draws are below 1e-300.
    """
    a = jnp.broadcast_to(jnp.asarray(a, np.float64), shape)
    boost_key, key = jax.random.split(key)
    d = jnp.where(a < 1, a + 1, a) - 1 / 3
    c = lax.rsqrt(9 * d)

    def propose(state: tuple[Array, ...]) -> tuple[Array, ...]:
        draws, pending, rounds = state
        normal_key, uniform_key = jax.random.split(jax.random.fold_in(key, rounds))
        x = jax.random.normal(normal_key, shape, np.float64)
        log_v = 3 * jnp.log1p(c * x)
        log_ratio = x**2 / 2 + d * (log_v - jnp.expm1(log_v))
        accept = pending & (-jax.random.exponential(uniform_key, shape, np.float64) < log_ratio)
        return jnp.where(accept, jnp.log(d) + log_v, draws), pending & ~accept, rounds + 1

    start: tuple[Array, ...] = (jnp.full(shape, jnp.nan), (a > 0) & (a < jnp.inf), jnp.int32(0))
    draws = lax.while_loop(lambda s: s[1].any() & (s[2] < _MAX_ROUNDS), propose, start)[0]
    # The method needs a >= 1. Below that, Gamma(a) is Gamma(a + 1) times Uniform^(1 / a).
    boost = jax.random.exponential(boost_key, shape, np.float64) / a
    return draws - jnp.where(a < 1, boost, 0.0)
