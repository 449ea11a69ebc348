"""Special functions, mostly in logs, that stay accurate in the far tails.

Several have their own derivative rules, which reuse the value's exponential or avoid a NaN from a
branch that is not taken.
"""

import functools
import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import lax

from iwjax._core.arrays import Array, Real
from iwjax._core.derivatives import without_derivatives

# To rounding, 1 - exp(-z) equals z if log z is below the first, and 1 if z is above the second.
_LINEAR_BELOW, _SATURATED_ABOVE = -36.0, 700.0
_POWER_BITS = 6
MOST_POWER = 2**_POWER_BITS


def log_gumbel_cdf(v: Array, *factors: Array) -> Array:
    """Return log(1 - exp(-e^v)), the smallest extreme value's log CDF, for any v.

    The absolute error is small; for a small relative error use `precise_log_gumbel_cdf`. This one
    is in the innermost loops. If e^v is already known as a product, pass its `factors` to save an
    exponential.
    """
    return _log_gumbel_cdf(v, *(factors or [jnp.exp(jnp.minimum(v, 700.0))]))


def gumbel_cdf_parts(v: Array, *factors: Array) -> tuple[Array, Array]:
    """Return (a, b) such that `log_gumbel_cdf(v)` is a + log b.

    A product of a dozen b does not underflow, so a sum of a dozen terms needs only one logarithm.
    """
    factors = factors or (jnp.exp(jnp.minimum(v, 700.0)),)
    return jnp.minimum(v - _LINEAR_BELOW, 0.0), _gumbel_parts(*factors)[1]


def _gumbel_parts(*factors: Array) -> tuple[Array, Array]:
    """Return the product z of the factors, clipped to where it matters, and 1 - exp(-z)."""
    z = jnp.clip(functools.reduce(jnp.multiply, factors), math.exp(_LINEAR_BELOW), _SATURATED_ABOVE)
    return z, -jnp.expm1(-z)


@jax.custom_jvp
@jax.jit  # the hints to XLA know it by this name
def _log_gumbel_cdf(v: Array, *factors: Array) -> Array:
    return jnp.where(v < _LINEAR_BELOW, v, jnp.log(_gumbel_parts(*factors)[1]))


@_log_gumbel_cdf.defjvp
def _log_gumbel_cdf_jvp(
    primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    v, *factors = primals
    z, cdf = _gumbel_parts(*factors)
    return jnp.where(v < _LINEAR_BELOW, v, jnp.log(cdf)), z * (1 - cdf) / cdf * tangents[0]


@jax.jit
def precise_log_gumbel_cdf(v: Array) -> Array:
    """Return `log_gumbel_cdf(v)` with a small relative error, even where it is nearly 0."""
    near_one = -jnp.exp(-jnp.exp(jnp.clip(v, -1.0, 7.0)))
    return jnp.where(v < 0, log_gumbel_cdf(v), jnp.log1p(near_one))


@jax.custom_jvp
def exponential_cdf(z: Array) -> Array:
    """Return 1 - exp(-z), with derivatives that need no further exponential."""
    return -jnp.expm1(-z)


@exponential_cdf.defjvp
def _exponential_cdf_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    value = exponential_cdf(*primals)
    return value, (1 - value) * tangents[0]


def log1mexp(x: Array) -> Array:
    """Return log(1 - exp(-x)) for x > 0."""
    return precise_log_gumbel_cdf(jnp.log(x))


@jax.jit
def log_neg_log1mexp(x: Array) -> Array:
    """Return log(-log(1 - exp(-x))) for x > 0. For large x it tends to -x."""
    far = x > -_LINEAR_BELOW
    return jnp.where(far, -x, jnp.log(-log1mexp(jnp.where(far, 1.0, x))))


@jax.custom_jvp
def softplus(x: Array) -> Array:
    """Return log(1 + e^x), with a derivative that shares the value's exponential."""
    return jnp.maximum(x, 0.0) + jnp.log1p(jnp.exp(-jnp.abs(x)))


@softplus.defjvp
def _softplus_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (x,), (change,) = primals, tangents
    small = jnp.exp(jnp.where(x > 0, -x, x))
    value = jnp.where(x > 0, x, 0.0) + jnp.log1p(small)
    return value, change * (jnp.where(x > 0, 1.0, small) / (1 + small))


def logit(p: Array) -> Array:
    """Return log(p / (1 - p)), finite even where rounding has pushed p to 0 or 1 or past them."""
    return jnp.log(jnp.maximum(p, 1e-300) / jnp.maximum(1 - p, 1e-17))


@jax.jit
def safe_log(x: Array) -> Array:
    """Return log x for x in [0, inf], with a derivative of 0 at both ends."""
    inside = (x > 0) & (x < jnp.inf)
    at_end = jnp.where(x > 0, jnp.inf, -jnp.inf)
    return jnp.where(inside, jnp.log(jnp.where(inside, x, 1.0)), at_end)


def log_sum(logs: Sequence[Array], allowed: Sequence[Array] | None = None) -> Array:
    """Return the logarithm of the sum of the allowed terms, given their logarithms."""
    flags: Sequence[Real] = allowed or [1.0] * len(logs)
    terms = [jnp.where(flag > 0, x, -1e300) for flag, x in zip(flags, logs, strict=True)]
    top = without_derivatives(jnp.stack(jnp.broadcast_arrays(*terms)).max(0))
    return top + jnp.log(sum(jnp.exp(term - top) for term in terms))


def rough_normal_quantile(p: Array) -> Array:
    """Approximate the standard normal quantile by that of Tukey's lambda distribution.

    The error is under 0.05 for p from 0.001 to 0.999, and the result always lies within ±5.
    """
    return 4.91 * (p**0.14 - (1 - p) ** 0.14)


def log_gamma_height(a: Real, offset: Array) -> Array:
    """Return the log density of log G at an offset from its mode, less that at the mode.

    G is a gamma variable with the shape a. Its rate only moves the mode.
    """
    return a * (offset - jnp.expm1(offset))


def log_gamma_cumulants(a: Array) -> Array:
    """Approximate the first three cumulants of log G, for G ~ Gamma(a, 1).

    Each is accurate to a few hundredths for a >= 1.
    """
    return jnp.stack([jnp.log(a - 0.44), 1 / (a - 0.4), -1 / (a - 0.36) ** 2])


def log_gamma_moment(a: Real, power: Array) -> tuple[Array, Array]:
    """Return log E[G^power] for G ~ Gamma(a, 1), and whether that moment is infinite.

    Where it is infinite, the first result is 0.
    """
    infinite = a + power <= 0
    return lax.lgamma(a + jnp.where(infinite, 0.0, power)) - lax.lgamma(a), infinite


def whole_power(x: Array, n: Array) -> Array:
    """Return x^n by repeated squaring, for a probability x and a whole n from 1 to `MOST_POWER`.

    It has no derivative in n. The derivative in x divides by x, so x is kept above 0.
    """
    return _whole_power(x + 1e-100, n)


@jax.custom_jvp
@jax.jit  # the hints to XLA know it by this name
def _whole_power(x: Array, n: Array) -> Array:
    product = x
    for bit in range(_POWER_BITS):
        product, x = product * jnp.where((n - 1).astype(int) & 2**bit > 0, x, 1.0), x * x
    return product


@_whole_power.defjvp
def _whole_power_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    (x, n), power = primals, _whole_power(*primals)
    return power, power * (n * tangents[0] / x)
