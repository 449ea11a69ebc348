"""Functions of the parameters that one can ask about.

Each works through a *coordinate*: an increasing transform of its value, such as the logarithm,
that ranges over the whole line and is smooth in the parameters.
"""

import abc
import inspect
from collections.abc import Callable
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax.model.families import Family, log_hazard, log_survival, log_z_at_fraction
from iwjax.model.points import Points
from iwjax.numerics.arrays import Array
from iwjax.numerics.checks import as_positive, as_probability
from iwjax.numerics.closure import Closure
from iwjax.numerics.special import safe_log, with_slope
from iwjax.numerics.struct import Struct, replace, static


class Variable(Struct, abc.ABC):
    """Anything with a posterior distribution. Unless it says otherwise, it works in logs."""

    def support(self) -> tuple[Array, Array]:
        return 0.0, jnp.inf

    def value(self, coordinate: Array) -> Array:
        return jnp.exp(self.log_value(coordinate))

    def log_value(self, coordinate: Array) -> Array:
        return coordinate

    def coordinate_of(self, value: Array) -> Array:
        """The inverse of `value`; infinite outside the range."""
        return safe_log(value)

    def log_slope(self, coordinate: Array) -> Array:
        """The logarithm of the derivative of `value`, which may itself overflow."""
        logarithm, slope = with_slope(self.log_value, coordinate)
        return logarithm + jnp.log(slope)

    def relative_error(self, coordinate: Array, error: Array) -> Array:
        """An error in the coordinate as one in log value, relative to that where it exceeds 1."""
        logarithm, slope = with_slope(self.log_value, coordinate)
        return error * slope / jnp.maximum(1.0, jnp.abs(logarithm))


class Quantity(Variable):
    """A function of the parameters."""

    is_linear: ClassVar[bool] = True  # whether the coordinate is linear in u
    is_positive: ClassVar[bool] = True

    @abc.abstractmethod
    def coordinate(self, points: Points) -> Array: ...

    def for_family(self, family: type[Family]) -> Self:
        return self

    def for_points(self, points: Points, weight: Array) -> Self:
        """The same quantity, with a coordinate that suits these weighted points."""
        return self

    def at(self, points: Points) -> Array:
        return self.value(self.coordinate(points))

    def log_at(self, points: Points) -> Array:
        """The logarithm of the value's size."""
        return self.log_value(self.coordinate(points))


class Shape(Quantity):
    def coordinate(self, points: Points) -> Array:
        return points.log_shape

    def at(self, points: Points) -> Array:
        return points.shape


class Rate(Quantity):
    def coordinate(self, points: Points) -> Array:
        return points.log_rate

    def at(self, points: Points) -> Array:
        return points.rate


class Scale(Quantity):
    def coordinate(self, points: Points) -> Array:
        return points.log_time(0.0)


class BLife(Quantity):
    """The time by which `fraction` of all units fail: `BLife(0.1)` is the B10 life."""

    fraction: Array

    def __post_init__(self) -> None:
        self._set(fraction=as_probability(self.fraction, "fraction (0.1 for B10)"))

    def coordinate(self, points: Points) -> Array:
        return points.log_time(log_z_at_fraction(points.sign, self.fraction))


class _AtTime(Quantity):
    time: Array
    _sign: int = static(default=1, init=False)

    def __post_init__(self) -> None:
        self._set(time=as_positive(self.time, "time"), _sign=1)

    def for_family(self, family: type[Family]) -> Self:
        return replace(self, _sign=family.sign)


class Reliability(_AtTime):
    """R(time), the probability that a unit survives past `time`."""

    def support(self) -> tuple[Array, Array]:
        return 0.0, 1.0

    def coordinate(self, points: Points) -> Array:
        return -self._sign * points.log_z(jnp.log(self.time))

    def log_value(self, coordinate: Array) -> Array:
        return log_survival(self._sign, jnp.minimum(-self._sign * coordinate, 700.0))

    def coordinate_of(self, value: Array) -> Array:
        failed = 1 - jnp.clip(value, 0.0, 1.0)
        return -self._sign * log_z_at_fraction(self._sign, failed)

    def log_slope(self, coordinate: Array) -> Array:
        log_z = -self._sign * coordinate
        return log_z - jnp.exp(log_z)

    def relative_error(self, coordinate: Array, error: Array) -> Array:
        # Near R = 1 it is the chance of failure that users read, so hold that to the tolerance.
        return error / jnp.maximum(1.0, self._sign * coordinate)


class Hazard(_AtTime):
    """The hazard rate at `time`."""

    is_linear = False

    def coordinate(self, points: Points) -> Array:
        log_time = jnp.log(self.time)
        log_z = points.log_z(log_time)
        if self._sign < 0:
            log_z = jnp.minimum(log_z, 200.0)
        return log_hazard(self._sign, points.log_shape, log_z, log_time)


class _Signed(Quantity):
    """A quantity that may be zero or negative."""

    is_positive = False

    def support(self) -> tuple[Array, Array]:
        return -jnp.inf, jnp.inf

    def log_at(self, points: Points) -> Array:
        return jnp.log(jnp.abs(self.at(points)))


class LogRate(_Signed):
    def coordinate(self, points: Points) -> Array:
        return points.log_rate

    def value(self, coordinate: Array) -> Array:
        return coordinate

    def coordinate_of(self, value: Array) -> Array:
        return value

    def log_slope(self, coordinate: Array) -> Array:
        return jnp.zeros_like(coordinate)

    def relative_error(self, coordinate: Array, error: Array) -> Array:
        return error / jnp.maximum(1.0, jnp.abs(coordinate))


class Logarithm(LogRate):
    """The logarithm of the rate, the scale or a B-life: one kernel for all three.

    With `serves_shape` it is one for the shape too, but only on the careful grids.
    """

    is_shape: Array
    is_life: Array
    fraction: Array  # NaN for the scale
    serves_shape: bool = static()

    @classmethod
    def of(cls, quantity: str | BLife, serves_shape: bool) -> "Logarithm":
        is_shape, is_life = quantity == "shape", quantity not in ("shape", "log_rate")
        fraction = getattr(quantity, "fraction", np.float64(np.nan))
        return cls(np.bool_(is_shape), np.bool_(is_life), fraction, serves_shape or is_shape)

    @property
    def is_linear(self) -> bool:  # type: ignore[override]
        return not self.serves_shape

    def coordinate(self, points: Points) -> Array:
        log_z = jnp.where(
            jnp.isnan(self.fraction), 0, log_z_at_fraction(points.sign, self.fraction)
        )
        level = jnp.where(self.is_life, points.log_time(log_z), points.log_rate)
        return jnp.where(self.is_shape, points.log_shape, level)


class Function(_Signed):
    """A user's function of log shape and log rate, in the coordinate asinh(value / unit)."""

    is_linear = False

    function: Closure
    log_unit: Array = 0.0

    def at(self, points: Points) -> Array:
        return self.function(points.log_shape, points.log_rate)

    def for_points(self, points: Points, weight: Array) -> Self:
        """With a tiny unit the coordinate is a logarithm, which suits values of one sign."""
        values = self.at(points)
        log_size = jnp.log(jnp.clip(jnp.abs(values), 1e-200, 1e200))
        typical = jnp.where(jnp.isnan(values), 0.0, weight * log_size).sum()
        either_sign = jnp.minimum((weight * (values > 0)).sum(), (weight * (values < 0)).sum())
        return replace(self, log_unit=lax.stop_gradient(typical - 200 * (either_sign < 1e-9)))

    def coordinate(self, points: Points) -> Array:
        return self.coordinate_of(self.at(points))

    def coordinate_of(self, value: Array) -> Array:
        size = jnp.minimum(jnp.abs(value), 1e300)
        logarithm = jnp.log(size + jnp.hypot(size, jnp.exp(self.log_unit))) - self.log_unit
        return jnp.where(value < 0, -logarithm, logarithm)

    def value(self, coordinate: Array) -> Array:
        return (jnp.exp(self.log_unit + coordinate) - jnp.exp(self.log_unit - coordinate)) / 2

    def log_slope(self, coordinate: Array) -> Array:
        return self.log_unit + jnp.logaddexp(coordinate, -coordinate) - jnp.log(2.0)

    def relative_error(self, coordinate: Array, error: Array) -> Array:
        return error / jnp.maximum(1.0, jnp.abs(self.log_slope(coordinate)))


QuantityLike = str | Quantity | Callable[..., Array]

NAMED: dict[str, Quantity] = {
    "shape": Shape(),
    "rate": Rate(),
    "scale": Scale(),
    "log_rate": LogRate(),
}


def as_quantity(quantity: Any, family: type[Family]) -> Quantity:
    if isinstance(quantity, Quantity):
        return quantity.for_family(family)
    if isinstance(quantity, str) and quantity in NAMED:
        return NAMED[quantity]
    if callable(quantity) and not isinstance(quantity, type):
        return Function(_of_parameters(quantity, family))
    raise ValueError(
        f"Expected {', '.join(map(repr, NAMED))}, BLife(fraction), Reliability(time), "
        f"Hazard(time) or a function, not {quantity!r}"
    )


def _of_parameters(function: Callable[..., Array], family: type[Family]) -> Closure:
    parameters = inspect.signature(function).parameters.values()
    required = [p for p in parameters if p.default is p.empty and p.kind < p.VAR_POSITIONAL]
    if len(required) not in (1, 2):
        raise ValueError("The function must take (shape, rate), or one distribution.")

    def of_logarithms(log_shape: Array, log_rate: Array) -> Array:
        if len(required) == 1:
            return function(family(jnp.exp(log_shape), log_rate=log_rate))
        return function(jnp.exp(log_shape), jnp.exp(log_rate))

    return Closure.of(of_logarithms, 2, identity=function)
