"""The regularised incomplete gamma functions P(a, x) and Q(a, x), with derivatives of any order.

They stand in for JAX's inside a user's function: JAX's have no second derivative in a, and a loop
with no cap. Each tail is x^a e^-x / Γ(a) times a sum of a fixed number of terms.

- For x < 4 the lower tail's sum is the series Σ x^n / (a (a + 1) ... (a + n)).
- Otherwise, with t = x e^(±s), the smaller tail's sum is ∫ exp(±a s - x (e^(±s) - 1)) ds over
  s > 0. The integrand falls from 1 and is log-concave, so 32 Gauss-Legendre nodes suffice.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero

from iwjax._core.arrays import Array

_SERIES_BELOW, _TERMS = 4.0, 32
# B_2k / 2k for k = 7, ..., 1: the terms of the digamma function's asymptotic series.
_DIGAMMA_TERMS = (1 / 12, -691 / 32760, 1 / 132, -1 / 240, 1 / 252, -1 / 120, 1 / 12)
_DEPTH = 42.0  # the integral ends where the integrand is below e^-42


@jax.jit
def gammainc(a: Array, x: Array) -> Array:
    """Return P(a, x), the CDF of the gamma distribution."""
    return _tail(1, *jnp.broadcast_arrays(a, x))


@jax.jit
def gammaincc(a: Array, x: Array) -> Array:
    """Return Q(a, x) = 1 - P(a, x)."""
    return _tail(-1, *jnp.broadcast_arrays(a, x))


@jax.jit
def log_gammaincc(a: Array, log_x: Array) -> Array:
    """Return log Q(a, x), with a small relative error in both tails, even where x underflows."""
    a, log_x = jnp.broadcast_arrays(a, jnp.minimum(log_x, 600.0))
    x = jnp.exp(log_x)
    total, is_lower = _sums(a, x)
    log_tail = jnp.minimum(a * log_x - x - log_gamma(a + 1) + jnp.log(total), -1e-16)
    return jnp.where(is_lower, jnp.log1p(-jnp.exp(log_tail)), log_tail)


@functools.partial(jax.jit, static_argnums=0)  # so that each of its derivatives is traced once
def _by_sums(sign: int, a: Array, x: Array) -> Array:
    """Return the lower tail for a `sign` of 1, and the upper for -1."""
    is_inside = (x > 0) & (x < jnp.inf)
    # The tail's value at x = 0 and at x = inf.
    at_ends = jnp.where(x >= 0, (x > 0) == (sign > 0), jnp.nan)
    x = jnp.where(is_inside, x, 1.0)
    total, is_lower = _sums(a, x)
    summed = jnp.minimum(jnp.exp(a * jnp.log(x) - x - log_gamma(a + 1)) * total, 1.0)
    tail = jnp.where(is_lower == (sign > 0), summed, 1 - summed)
    return jnp.where(a >= 0, jnp.where(is_inside, tail, at_ends), jnp.nan)


def _sums(a: Array, x: Array) -> tuple[Array, Array]:
    """Return a times the sum above, and whether it is that of the lower tail."""
    is_small = x < _SERIES_BELOW
    small, large = jnp.where(is_small, x, 1.0), jnp.where(is_small, _SERIES_BELOW, x)
    # Integrate over the smaller tail: upwards from x if x is above the mean a, else downwards.
    direction = jnp.where(large >= a, 1.0, -1.0)
    end = lax.stop_gradient(direction * _length(a, large, direction))

    def add(sums: Any, row: Any) -> tuple[Any, None]:
        (series, integral), (n, node, weight) = sums, row
        s = end * (1 + node) / 2
        height = jnp.exp(a * s - large * jnp.expm1(s))
        return (1 + series * small / (a + n), integral + weight * height), None

    rows = np.arange(_TERMS, 0.0, -1), *np.polynomial.legendre.leggauss(_TERMS)
    series, integral = lax.scan(add, (jnp.ones_like(x), jnp.zeros_like(x)), rows)[0]
    total = jnp.where(is_small, series, integral * a * jnp.abs(end) / 2)
    return total, is_small | (direction < 0)


def _length(a: Array, x: Array, direction: Array) -> Array:
    """Return the length of the range of integration, in the given direction.

    At that distance the log integrand has fallen by a little more than `_DEPTH`.
    """
    decay = jnp.abs(x - a)
    # The root if the fall were quadratic.
    s = 2 * _DEPTH / (decay + jnp.sqrt(decay**2 + 2 * _DEPTH * x))
    s = jnp.where(direction > 0, jnp.minimum(s, jnp.log1p((_DEPTH + a * s) / x)), s)
    for _ in range(2):  # the fall is convex, so Newton's steps end beyond the root
        growth = x * jnp.expm1(direction * s)
        s -= (growth - direction * a * s - _DEPTH) / (decay + direction * growth)
    return s


@jax.custom_jvp
def log_gamma(a: Array) -> Array:
    """Return log Γ(a) for a > 0, with derivatives in elementary operations.

    Only XLA can run the second derivative of JAX's own, and compiling would make a first fit
    several times as slow.
    """
    return lax.lgamma(a)


@log_gamma.defjvp
def _log_gamma_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    # The asymptotic series is accurate at a + 10, and ψ(a) = ψ(a + 1) - 1 / a leads back to a.
    (a,), z = primals, primals[0] + 10
    series = jnp.polyval(np.array([*_DIGAMMA_TERMS, 0.0]), z**-2)
    digamma = jnp.log(z) - 0.5 / z - series - (1 / (a[..., None] + np.arange(10))).sum(-1)
    return log_gamma(a), digamma * tangents[0]


_tail = jax.custom_jvp(_by_sums, nondiff_argnums=(0,))


@functools.partial(_tail.defjvp, symbolic_zeros=True)
def _tail_jvp(sign: int, primals: tuple[Array, Array], tangents: Any) -> tuple[Array, Array]:
    """Differentiate the sums in a. In x use the density, as the sums would lose it to rounding."""
    (a, x), (of_a, of_x) = primals, tangents
    value, change = _tail(sign, a, x), jnp.zeros_like(x)
    if not isinstance(of_a, SymbolicZero):
        change += jax.jvp(lambda a: _by_sums(sign, a, x), (a,), (of_a,))[1]
    if not isinstance(of_x, SymbolicZero):
        change += sign * of_x * jnp.exp((a - 1) * jnp.log(x) - x - log_gamma(a))
    return value, change
