"""The standard normal's tail probability and quantile, in logs, accurate however far out.

JAX's `log_ndtr` evaluates three branches, and its derivative cancels in the far tail.
"""

import math

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import ndtri

from iwjax._core.arrays import Array

LOG_PEAK = -math.log(2 * math.pi) / 2  # the log density at 0
_FAR = 30.0  # beyond this, the series for Mills' ratio is accurate to rounding


def _mills_ratio(x: Array) -> Array:
    """Return Mills' ratio, P(Z > x) over the density at x, by its series for large x."""
    y = 1 / x**2
    return (1 - y * (1 - 3 * y * (1 - 5 * y * (1 - 7 * y * (1 - 9 * y * (1 - 11 * y)))))) / x


def log_pdf(x: Array) -> Array:
    return LOG_PEAK - x**2 / 2


def _upper_half(x: Array) -> tuple[Array, Array, Array]:
    """Return whether x > `_FAR`; P(Z > |x|), for use if not; and Mills' ratio, for use if so."""
    near = jnp.minimum(jnp.abs(x), 38.0)
    return x > _FAR, lax.erfc(near * math.sqrt(0.5)) / 2, _mills_ratio(jnp.maximum(x, _FAR))


@jax.custom_jvp
def log_sf(x: Array) -> Array:
    """Return log P(Z > x)."""
    is_far, tail, ratio = _upper_half(x)
    logarithm = jnp.log(jnp.where(is_far, ratio, jnp.where(x < 0, 1 - tail, tail)))
    # Log(1 - tail) by its series, for a tiny tail.
    nearly_all = -tail * (1 + tail * (1 / 2 + tail / 3))
    return jnp.where(x < -3.7, nearly_all, logarithm + jnp.where(is_far, log_pdf(x), 0.0))


@log_sf.defjvp
def _log_sf_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (x,), (change,) = primals, tangents
    logarithm, is_far = log_sf(x), x > _FAR
    near = jnp.exp(jnp.where(is_far, 0.0, log_pdf(x) - logarithm))
    return logarithm, -change * jnp.where(is_far, 1 / _mills_ratio(jnp.maximum(x, _FAR)), near)


def log_tail(x: Array) -> Array:
    """Return `log_sf(x) - log_pdf(max(x, 0))`, which for x > 0 is the log of Mills' ratio.

    It leaves out the term -x² / 2, so that a caller can take differences of that term exactly.
    """
    near = jnp.minimum(x, _FAR)
    inside = log_sf(near) - log_pdf(jnp.where(near > 0, near, 0.0))
    return jnp.where(x > _FAR, jnp.log(_mills_ratio(jnp.maximum(x, _FAR))), inside)


def beyond(log_q: Array) -> Array:
    """Return the x at which `log_sf(x) = log_q`, for a tail probability of at most a half."""
    is_far = log_q < -(_FAR**2) / 2 - 10
    depth = jnp.clip(LOG_PEAK - log_q, _FAR**2 / 2, 1e300)
    x = jnp.sqrt(2 * depth)
    for _ in range(5):  # a fixed-point iteration; each step gains three digits
        x = jnp.sqrt(2 * (depth + jnp.log(_mills_ratio(x))))
    near = -ndtri(jnp.exp(jnp.where(is_far, -1.0, log_q)))
    return jnp.where(log_q == -jnp.inf, jnp.inf, jnp.where(is_far, x, near))
