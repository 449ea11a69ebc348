"""What has a posterior distribution: above all, a function of the parameters.

Each works through a *coordinate*: an increasing transform of its value, such as the logarithm,
that ranges over the whole line and is smooth in the parameters.
"""

import abc
from typing import ClassVar, Self

import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array, Real
from iwjax._core.closure import Closure
from iwjax._core.derivatives import without_derivatives
from iwjax._core.struct import Struct, replace, static
from iwjax._numerics.roots import with_slope
from iwjax._numerics.special import safe_log
from iwjax.models.extended_range import Extended, evaluate, is_in_range
from iwjax.models.model import Points

# Errors in a probability are relative to its smaller tail, down to a tail of this size.
SMALLEST_TAIL = 1e-3


class Variable(Struct, abc.ABC):
    """Anything with a posterior distribution. Unless it says otherwise, it works in logs."""

    # For one whose tail is too long to search: the coordinate below which its value underflows.
    zero_below: ClassVar[float | None] = None

    def support(self) -> tuple[Real, Real]:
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

    @property
    def is_positive(self) -> bool:
        """Whether it is known to be positive."""
        return True

    @abc.abstractmethod
    def coordinate(self, points: Points) -> Array: ...

    def for_points(self, points: Points, weight: Array) -> Self:
        """The same quantity, with a coordinate that suits these weighted points."""
        return self

    def at(self, points: Points) -> Array:
        return self.value(self.coordinate(points))

    def log_at(self, points: Points) -> Array:
        """The logarithm of the value."""
        return self.log_value(self.coordinate(points))


class Function(Quantity):
    """A user's function of the parameters with these `names`, each on the real line.

    Its coordinate is asinh(value / unit), which is smooth through 0 and logarithmic far from it.
    """

    function: Closure
    names: tuple[str, ...] = static()
    log_unit: Real = 0.0

    @property
    def is_positive(self) -> bool:
        return False

    def support(self) -> tuple[Real, Real]:
        return -np.inf, np.inf

    def log_at(self, points: Points) -> Array:
        return jnp.log(self.at(points))

    def at(self, points: Points) -> Array:
        return self.function(*map(points.parameter, self.names))

    def for_points(self, points: Points, weight: Array) -> Self:
        """With a tiny unit the coordinate is a logarithm, which suits values of one sign."""
        values = self.at(points)
        log_size = jnp.log(jnp.clip(jnp.abs(values), 1e-200, 1e200))
        typical = jnp.where(jnp.isnan(values), 0.0, weight * log_size).sum()
        either_sign = jnp.minimum((weight * (values > 0)).sum(), (weight * (values < 0)).sum())
        return replace(self, log_unit=without_derivatives(typical - 200 * (either_sign < 1e-9)))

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


class ExtendedFunction(Function):
    """The same function, at several times the cost, with a value where a step of it overflows."""

    @classmethod
    def of(cls, plain: Function) -> "ExtendedFunction":
        """Return the extended form of a user's function."""
        return cls(plain.function, plain.names)

    def extended(self, points: Points) -> Extended:
        arguments = jnp.broadcast_arrays(*map(points.parameter, self.names))
        return evaluate(self.function, *arguments)

    def at(self, points: Points) -> Array:
        plain = super().at(points)
        return jnp.where(is_in_range(plain), plain, self.extended(points).value)

    def log_at(self, points: Points) -> Array:
        _, sign, log = self.extended(points)
        return jnp.where(sign > 0, log, jnp.nan)


class Logarithm(Quantity):
    """The logarithm of a positive quantity, for its moments."""

    quantity: Quantity

    @property
    def is_positive(self) -> bool:
        return False

    def coordinate(self, points: Points) -> Array:
        return self.quantity.log_at(points)

    def value(self, coordinate: Array) -> Array:
        return coordinate


class Tilt(Struct):
    """The logarithm of g^power, or if not `in_logs` of exp(power * g), for a quantity g."""

    quantity: Quantity
    power: Real
    in_logs: bool = static()

    def base(self, points: Points) -> Array:
        return self.quantity.log_at(points) if self.in_logs else self.quantity.at(points)

    def __call__(self, points: Points) -> Array:
        return self.power * self.base(points)
