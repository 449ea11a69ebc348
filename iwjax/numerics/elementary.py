"""Elementary functions of tables, as polynomials that XLA vectorises.

On a CPU they are two to four times as fast as XLA's own, and as right to a few units in the last
place. They take longer to compile, so a small array or a brief kernel gets XLA's.
"""

import functools
import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax.numerics.arrays import Array
from iwjax.numerics.compiler import runs_briefly, stored

Elementwise = Callable[[Array], Array]

POWER_BITS = 6
_SMALLEST_TABLE = 16
_FRACTION_BITS, _EXPONENT_BIAS = 52, 1023
# log 2 in two parts. The first is short enough for its product with an exponent to be exact.
_LOG_2_HIGH, _LOG_2_LOW = 0.693147180369123816490, 1.90821492927058770002e-10
_ROOT_HALF_BITS = int(np.sqrt(0.5).view(np.int64))


def _is_worthwhile(x: Array) -> bool:
    return jnp.size(x) >= _SMALLEST_TABLE and not runs_briefly.value


def _for_tables(native: Elementwise, slope: Callable[[Array, Array], Array]) -> Callable:
    """`slope` maps the argument and the value to the derivative."""

    def decorate(formula: Elementwise) -> Elementwise:
        # Unless it is stored, XLA takes a polynomial for cheap and repeats it in every use.
        fast = jax.custom_jvp(jax.jit(lambda x: stored(formula(x))))
        fast.defjvps(lambda change, value, x: change * slope(x, value))

        @functools.wraps(formula)
        def function(x: Array) -> Array:
            return fast(x) if _is_worthwhile(x) else native(x)

        return function

    return decorate


def _polynomial(coefficients: Sequence[Array], x: Array) -> Array:
    """By Estrin's scheme: with Horner's, each step would wait for the one before."""
    if len(coefficients) == 1:
        return coefficients[0]
    pairs = [
        low + high * x for low, high in zip(coefficients[::2], coefficients[1::2], strict=False)
    ]
    return _polynomial([*pairs, *coefficients[2 * len(pairs) :]], x * x)


def _exp_parts(x: Array) -> tuple[Array, Array]:
    """2^k and e^r - 1, where x = k log 2 + r."""
    x = lax.clamp(-709.0, x, 710.0)  # here 2^k has become 0 or inf
    k = jnp.floor(x * math.log2(math.e) + 0.5)
    r = x - k * _LOG_2_HIGH - k * _LOG_2_LOW
    biased = lax.bitcast_convert_type(k + (2.0**_FRACTION_BITS + _EXPONENT_BIAS), np.int64)
    power = lax.bitcast_convert_type(biased << _FRACTION_BITS, np.float64)
    return power, r + r * r * _polynomial([1 / math.factorial(n) for n in range(2, 13)], r)


@_for_tables(jnp.exp, lambda _, value: value)
def exp(x: Array) -> Array:
    """e^x. It overflows from 709.4 on, a little early."""
    power, rest = _exp_parts(x)
    return power * (1 + rest)


@_for_tables(jnp.expm1, lambda _, value: value + 1)
def expm1(x: Array) -> Array:
    """e^x - 1, for x below 709."""
    power, rest = _exp_parts(x)
    return (power - 1) + power * rest


@_for_tables(jnp.log, lambda x, _: 1 / x)
def log(x: Array) -> Array:
    """log x, for x that is positive and finite, or NaN."""
    bits = lax.bitcast_convert_type(x, np.int64)
    k = (bits - _ROOT_HALF_BITS) >> _FRACTION_BITS
    near_one = lax.bitcast_convert_type(bits - (k << _FRACTION_BITS), np.float64)
    s = (near_one - 1) / (near_one + 1)
    twice_atanh = s * _polynomial([2 / n for n in range(1, 21, 2)], s * s)
    return jnp.where(x > 0, k.astype(np.float64) * math.log(2) + twice_atanh, jnp.nan)


def log1p(x: Array) -> Array:
    """log(1 + x), for x above -1."""
    rounded = stored(1 + x)
    return log(rounded) + (x - (rounded - 1)) / rounded


@jax.custom_jvp
def whole_power(x: Array, n: Array) -> Array:
    """x^n by squaring, for a whole n from 1 to 2^POWER_BITS. It has no derivative in n."""
    return x * _one_power_less(x, n)


@whole_power.defjvp
def _whole_power_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> Array:
    x, n = primals
    lower = _one_power_less(x, n)
    return x * lower, n * lower * tangents[0]


def _one_power_less(x: Array, n: Array) -> Array:
    bits, product = n.astype(np.int64) - 1, jnp.ones_like(x)
    for bit in range(POWER_BITS):
        product, x = product * jnp.where(bits >> bit & 1, x, 1.0), x * x
    return stored(product)


@jax.jit
def sine(x: Array) -> Array:
    """sin x, for |x| up to π/2. It serves arrays of any size, since XLA's is a slow call."""
    return x * _polynomial([(-1) ** n / math.factorial(2 * n + 1) for n in range(11)], x * x)
