"""Evaluates a user's function where a step of it leaves the range of float64.

At small shapes the scale overflows, though its logarithm is a moderate number. So that
`log(scale / shape)` still has a value there, each step of the traced function also carries the sign
and the logarithm of its result. Where those cannot be told, the logarithm is NaN. An infinite
logarithm therefore means a true infinity or a true zero, never an overflow.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array
from iwjax._core.jaxprs import bind, walk

_LARGEST, _SMALLEST = 1e290, 1e-290
_CANCELLED = 1e-11  # a sum smaller than this share of its terms is mostly rounding error


class Extended(NamedTuple):
    """The number sign * exp(log), and the nearest `value` that a float can hold."""

    value: Array
    sign: Array
    log: Array

    @classmethod
    def exactly(cls, value: Any) -> "Extended":
        """Convert a number whose value is trusted, even if it is 0 or infinite."""
        real = jnp.asarray(value, np.float64)
        return cls(value, jnp.where(real < 0, -1.0, 1.0), jnp.log(jnp.abs(real)))

    @classmethod
    def computed(cls, value: Array) -> "Extended":
        """Convert a result that may have overflowed or underflowed: its logarithm is then NaN."""
        number = cls.exactly(value)
        return number._replace(log=jnp.where(is_in_range(value), number.log, jnp.nan))

    def where(self, condition: Array, other: "Extended") -> "Extended":
        """Return this number where the condition holds, and elsewhere the other."""
        return Extended(*(jnp.where(condition, *both) for both in zip(self, other, strict=True)))


def is_in_range(value: Array) -> Array:
    """Return whether a number is far from both overflow and underflow. 0 and NaN are not."""
    size = jnp.abs(jnp.asarray(value, np.float64))
    return (size > _SMALLEST) & (size < _LARGEST)


def evaluate(function: Callable[..., Array], *args: Array) -> Extended:
    """Trace the function and run it on `Extended` numbers. The arguments are taken as exact."""
    inputs = list(map(Extended.exactly, args))
    traced = jax.make_jaxpr(function)(*args)
    return walk(traced, inputs, _apply, lambda value, _: _constant(value))[0]


def _is_real(value: Any) -> bool:
    return jnp.issubdtype(jnp.result_type(value), jnp.floating)


def _is_number(value: Any) -> bool:
    return any(
        jnp.issubdtype(jnp.result_type(value), kind) for kind in (jnp.floating, jnp.integer, bool)
    )


def _constant(value: Any) -> Extended:
    """Convert an exact value. One that is no number, such as a random key, is only carried."""
    return Extended.exactly(value) if _is_number(value) else Extended(value, value, value)


def _apply(equation: Any, inputs: list[Extended]) -> list[Extended]:
    """Run one step of the traced function, and find the signs and logarithms of its results.

    A step without a rule keeps JAX's own result, whose logarithm is known only if it is in range.
    """
    name, plain = equation.primitive.name, bind(equation, [x.value for x in inputs])
    if equation.primitive.multiple_results:
        return [Extended.computed(x) if _is_real(x) else _constant(x) for x in plain]
    if name == "eq" and _is_real(inputs[0].value):
        # Two computed numbers are equal only by rounding, as a probability is to 0 or 1. A NaN
        # logarithm marks the condition, so that an infinity that it selects is not trusted.
        return [_constant(plain)._replace(log=jnp.where(plain, jnp.nan, -jnp.inf))]
    if not (_is_real(plain) and any(_is_real(x.value) for x in inputs)):
        return [_constant(plain)]
    if plain.dtype != np.float64:
        return [Extended.computed(plain)]
    if name in _REARRANGING:
        parts = ([x[n] if _is_real(x.value) else x.value for x in inputs] for n in (1, 2))
        sign, log = (bind(equation, part) for part in parts)
        is_rounded = name == "select_n" and jnp.isnan(inputs[0].log) & jnp.isinf(plain)
        return [Extended(plain, sign, jnp.where(is_rounded, jnp.nan, log))]
    if name == "integer_pow":
        name, inputs = "pow", [*inputs, Extended.exactly(np.float64(equation.params["y"]))]
    return [_RULES[name](plain, *inputs) if name in _RULES else Extended.computed(plain)]


def _from_logarithm(plain: Array, sign: Array, log: Array, *inputs: Extended) -> Extended:
    """Return the number sign * exp(log), given also JAX's own result, `plain`.

    If `plain` and all its inputs are in range, it is kept to the last digit.
    """
    is_usual = is_in_range(plain)
    for number in inputs:
        is_usual &= is_in_range(number.value) | jnp.isinf(number.log) | jnp.isnan(log)
    value = jnp.where(jnp.isnan(log), plain, sign * jnp.exp(log))
    return Extended.exactly(plain).where(is_usual, Extended(value, sign, log))


def _negative(x: Extended) -> Extended:
    return Extended(-x.value, -x.sign, x.log)


def _sum(plain: Array, x: Extended, y: Extended) -> Extended:
    """Add two numbers in logs. If they cancel, the sum is 0 with an unknown logarithm."""
    larger, smaller = x.where(x.log >= y.log, y), y.where(x.log >= y.log, x)
    ratio = jnp.where(smaller.log == -jnp.inf, 0.0, jnp.exp(smaller.log - larger.log))
    share = 1 + x.sign * y.sign * ratio
    total = _from_logarithm(plain, larger.sign, larger.log + jnp.log(share), x, y)
    return Extended.computed(jnp.zeros_like(plain)).where(share < _CANCELLED, total)


def _power(plain: Array, x: Extended, y: Extended) -> Extended:
    """Return x^y. Its logarithm is unknown if x is negative and y is not whole, or if y is huge."""
    is_whole, is_odd = y.value == jnp.floor(y.value), y.value / 2 != jnp.floor(y.value / 2)
    log = jnp.where((x.sign > 0) | is_whole, y.value * x.log, jnp.nan)
    log = jnp.where(y.log > np.log(_LARGEST), jnp.nan, log)
    return _from_logarithm(plain, jnp.where(is_odd, x.sign, 1.0), log, x)


def _exp(plain: Array, x: Extended) -> Extended:
    is_known = jnp.isfinite(x.value) | jnp.isinf(x.log)
    return Extended(plain, jnp.ones_like(plain), jnp.where(is_known, x.value, jnp.nan))


def _log(plain: Array, x: Extended) -> Extended:
    is_usual = is_in_range(x.value) | (x.sign < 0) | jnp.isnan(x.log)
    return Extended.computed(jnp.where(is_usual, plain, x.log))


def _near_identity(rule: Callable[[Array, Extended], Extended]) -> Callable[..., Extended]:
    """Return the rule for expm1 or log1p: x itself for a tiny x, and `rule` for a huge one."""

    def apply(plain: Array, x: Extended) -> Extended:
        huge = rule(plain, x).where(x.value > 100, Extended.computed(plain))
        return x.where(x.log < np.log(_SMALLEST), huge)

    return apply


def _larger(x: Extended, y: Extended) -> Extended:
    """Return the larger of two numbers, by their logarithms if their values are tied."""
    is_tied = x.value == y.value  # as are any two that overflow
    return y.where(
        (y.value > x.value) | (is_tied & (y.sign * y.log > x.sign * x.log)) | (y.value != y.value),
        x,
    )


def _constant_power(exponent: float) -> Callable[..., Extended]:
    return lambda plain, x: _power(plain, x, Extended.exactly(np.float64(exponent)))


# Each rule takes JAX's own result, and then the inputs.
_RULES: dict[str, Callable[..., Extended]] = {
    "neg": lambda plain, x: _negative(x),
    "abs": lambda plain, x: Extended(plain, jnp.ones_like(plain), x.log),
    "add": _sum,
    "sub": lambda plain, x, y: _sum(plain, x, _negative(y)),
    "mul": lambda plain, x, y: _from_logarithm(plain, x.sign * y.sign, x.log + y.log, x, y),
    "div": lambda plain, x, y: _from_logarithm(plain, x.sign * y.sign, x.log - y.log, x, y),
    "pow": _power,
    "square": _constant_power(2.0),
    "sqrt": _constant_power(0.5),
    "rsqrt": _constant_power(-0.5),
    "exp": _exp,
    "log": _log,
    "expm1": _near_identity(_exp),
    "log1p": _near_identity(_log),
    "max": lambda plain, x, y: _larger(x, y),
    "min": lambda plain, x, y: _negative(_larger(_negative(x), _negative(y))),
}
# These only move numbers about, and so move their signs and logarithms in the same way.
_REARRANGING = {
    *("broadcast_in_dim", "concatenate", "convert_element_type", "copy", "reshape"),
    *("select_n", "slice", "squeeze", "stop_gradient", "transpose"),
}
