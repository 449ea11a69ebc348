"""Elementary functions as polynomials that XLA vectorises.

Each reduces its argument to a short interval, exactly or nearly so, and evaluates a polynomial
there. Unless its docstring says otherwise, it is right to a few units in the last place.

Their gain on a CPU shows in a whole kernel. They take longer to compile than XLA's own, so formulas
never call them: `hints.py` puts them into the kernels that are optimised.
"""

import functools
import math
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax._core.arrays import Array, Real

_FRACTION_BITS, _EXPONENT_BIAS = 52, 1023
# log 2 in two parts. The first is short enough for its product with an exponent to be exact.
_LOG_2_HIGH, _LOG_2_LOW = 0.693147180369123816490, 1.90821492927058770002e-10
_WHOLE = 2.0**_FRACTION_BITS  # added to a whole number, it leaves that in the lowest bits

# Chebyshev fits, as `mpmath.chebyfit` gives them: of e^r for |r| <= log(2) / 2, and of
# 2 atanh(s) / s against s², for |s| <= 3 - √8.
_EXP = (
    *(1.0, 1.0, 0.5000000000000019, 0.1666666666666668, 0.04166666666648666, 0.00833333333331949),
    *(0.0013888888952696516, 0.00019841269890340666, 2.4801485074105115e-05),
    *(2.7557240604663896e-06, 2.763279054211718e-07, 2.511015364692893e-08),
)
_ATANH = (
    *(2.0000000000000004, 0.6666666666655292, 0.40000000061741614, 0.2857141602110767),
    *(0.22223434547517906, 0.18121934431215214, 0.16837659970680488),
)
# And of log(sinh(z / 2) / (z / 2)) / z² against z², for z up to 3; and of log(1 - q) / q from there
# on, where q = e^-z.
_LOG_SINH = (
    *(0.04166666666666603, -0.00034722222220814913, 5.51146379292487e-06, -1.0333987258125752e-07),
    *(2.0876210324473724e-09, -4.40116932614204e-11, 9.498132806944536e-13),
    *(-2.017830399777766e-14, 3.718806297649251e-16, -4.164548744095786e-18),
)
_LOG_ONE_LESS = (
    *(-1.0000000000000135, -0.499999999973347, -0.33333334187891767, -0.2499989748941416),
    *(-0.20005835184701498, -0.16497275928337157, -0.16685208659656559),
)
SMALL_Z = 3.0


def _bits(x: float) -> np.uint64:
    """Return the bits of a float as an integer."""
    return np.float64(x).view(np.uint64)


def _real(bits: Array) -> Array:
    """Return the floats that have these bits."""
    return lax.bitcast_convert_type(bits, np.float64)


def _polynomial(coefficients: Sequence[Real], x: Array) -> Real:
    """Evaluate a polynomial whose constant term comes first.

    It uses Horner's scheme in x². In x, twice as many operations would wait for the one before.
    """
    pairs = [
        low + high * x for low, high in zip(coefficients[::2], coefficients[1::2], strict=False)
    ]
    terms, square = [*pairs, *coefficients[2 * len(pairs) :]], x * x
    return functools.reduce(lambda total, term: total * square + term, reversed(terms))


def _exp_parts(x: Array) -> tuple[Array, Array]:
    """Return 2^k / 2 and r, where x = k log 2 + r. 2^k itself would overflow before e^x does."""
    x = lax.clamp(-708.5, x, 710.0)  # here the result has become 0 or inf
    k = jnp.floor(x * math.log2(math.e) + 0.5)
    r = x - k * _LOG_2_HIGH - k * _LOG_2_LOW
    biased = lax.bitcast_convert_type(k + (_WHOLE + _EXPONENT_BIAS - 1), np.int64)
    return _real(biased << _FRACTION_BITS), r


def exp(x: Array) -> Array:
    """Return e^x, as 2^k e^r."""
    half, r = _exp_parts(x)
    return half * _polynomial([2 * coefficient for coefficient in _EXP], r)


def expm1(x: Array) -> Array:
    """Return e^x - 1, as (2^k - 1) + 2^k (e^r - 1), which loses no digits near 0."""
    half, r = _exp_parts(x)
    rest = r + r * r * _polynomial(_EXP[2:], r)
    return 2 * ((half - 0.5) + half * rest)


def log(x: Array) -> Array:
    """Return log x, as k log 2 + 2 atanh(s), where x = 2^k (1 + s) / (1 - s) and s is small."""
    # k is read from the bits in this way because AVX2 can neither convert 64-bit integers to
    # floats nor shift them with their sign.
    bits = lax.bitcast_convert_type(x, np.uint64) + (_bits(1.0) - _bits(0.5**0.5))
    k = _real(bits >> _FRACTION_BITS | _bits(_WHOLE)) - (_WHOLE + _EXPONENT_BIAS)
    near_one = _real((bits & (1 << _FRACTION_BITS) - 1) + _bits(0.5**0.5))
    s = (near_one - 1) / (near_one + 1)
    twice_atanh = s * _polynomial(_ATANH, s * s)
    inside = k * math.log(2) + twice_atanh
    # At 0 this is -inf, at inf it is inf, and below 0 it is NaN.
    return jnp.where((x > 0) & (x < jnp.inf), inside, jnp.where(x < 0, jnp.nan, (x - 1) * jnp.inf))


def log1p(x: Array) -> Array:
    """Return log(1 + x), with a correction for the rounding of 1 + x."""
    rounded = lax.optimization_barrier(1 + x)  # or XLA would cancel the correction
    is_usual = (rounded > 0) & (rounded < jnp.inf)
    return log(rounded) + jnp.where(is_usual, (x - (rounded - 1)) / rounded, 0.0)


def log_gumbel_cdf(v: Array, z: Array, rest: Array | None = None) -> Array:
    """Return log(1 - e^-z), where z = e^v, with an absolute error of 1e-14.

    Since log z is at hand, it takes no logarithm. `rest` is `log_gumbel_rest(z)`, if that is known.
    """
    return jnp.where(z < SMALL_Z, v, 0.0) + (log_gumbel_rest(z) if rest is None else rest)


def log_gumbel_rest(z: Array) -> Array:
    """Return log(1 - e^-z), less log z where z is below `SMALL_Z`."""
    q = exp(-z)
    return jnp.where(z < SMALL_Z, small_log_gumbel_rest(z), q * _polynomial(_LOG_ONE_LESS, q))


def small_log_gumbel_rest(z: Array) -> Array:
    """Return log((1 - e^-z) / z), for z below `SMALL_Z`."""
    return z * z * _polynomial(_LOG_SINH, z * z) - z / 2


def pow(x: Array, y: Array) -> Array:
    """Return x^y, as exp(y log |x|). The relative error grows with the result's logarithm."""
    is_one = (y == 0) | (x == 1) | ((x == -1) & (jnp.abs(y) == jnp.inf))
    size = jnp.where(is_one, 1.0, exp(y * log(jnp.abs(x))))
    is_whole, is_even = y == jnp.floor(y), y / 2 == jnp.floor(y / 2)
    signed = jnp.where(jnp.signbit(x) & is_whole & ~is_even, -size, size)
    return jnp.where((x < 0) & (x > -jnp.inf) & ~is_whole, jnp.nan, signed)


def sin(x: Array) -> Array:
    """Return sin x, for moderate angles only: the absolute error grows in proportion to |x|."""
    turns = jnp.floor(x / math.pi + 0.5)
    r = x - turns * math.pi
    near = r * _polynomial([(-1) ** n / math.factorial(2 * n + 1) for n in range(11)], r * r)
    return near * (1 - 2 * (turns - 2 * jnp.floor(turns / 2)))


def cos(x: Array) -> Array:
    """Return cos x, with the error of `sin`."""
    return sin(x + math.pi / 2)
