"""Special functions in log space."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from iwjax.numerics.arrays import Array

# Below this, 1 - exp(-e^v) equals e^v to rounding; above the other, it equals 1.
_LINEAR_BELOW, _SATURATED_ABOVE = -36.0, 6.6


def log_gumbel_cdf(v: Array) -> Array:
    """log(1 - exp(-e^v)) for any v, with a small absolute error. This is the hot path."""
    linear = v < _LINEAR_BELOW
    z = jnp.exp(jnp.where(linear, 0.0, jnp.minimum(v, _SATURATED_ABOVE)))
    return jnp.where(linear, v, jnp.log(-jnp.expm1(-z)))


def precise_log_gumbel_cdf(v: Array) -> Array:
    """The same with a small relative error, also where the result is nearly 0."""
    near_one = -jnp.exp(-jnp.exp(jnp.clip(v, -1.0, 7.0)))
    return jnp.where(v < 0, log_gumbel_cdf(v), jnp.log1p(near_one))


def log1mexp(x: Array) -> Array:
    """log(1 - exp(-x)) for x > 0."""
    return precise_log_gumbel_cdf(jnp.log(x))


def log_neg_log1mexp(x: Array) -> Array:
    """log(-log(1 - exp(-x))) for x > 0, which tends to -x."""
    far = x > -_LINEAR_BELOW
    return jnp.where(far, -x, jnp.log(-log1mexp(jnp.where(far, 1.0, x))))


def logit(p: Array) -> Array:
    """log(p / (1 - p)), finite even where rounding has pushed p to 0 or 1 or past them."""
    return jnp.log(jnp.maximum(p, 1e-300) / jnp.maximum(1 - p, 1e-17))


def safe_log(x: Array) -> Array:
    """log x for x in [0, inf], with a zero derivative at both ends."""
    inside = (x > 0) & (x < jnp.inf)
    at_end = jnp.where(x > 0, jnp.inf, -jnp.inf)
    return jnp.where(inside, jnp.log(jnp.where(inside, x, 1.0)), at_end)


def with_slope(function: Callable[[Array], Array], x: Array) -> tuple[Array, Array]:
    """An elementwise function's value and derivative."""
    return jax.jvp(function, (x,), (jnp.ones_like(x),))
