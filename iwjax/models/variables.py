"""Variables: the things that have a posterior distribution, above all functions of the parameters.

Each is computed through a *coordinate*: an increasing transform of its value, such as the
logarithm, that ranges over the whole real line and is smooth in the parameters. Quantiles are found
in the coordinate, where nothing overflows, and are mapped back to values at the end.
"""

import abc
import dataclasses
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
from iwjax.models.model import Model, Points

# Errors in a probability are relative to its smaller tail, down to a tail of this size.
SMALLEST_TAIL = 1e-3
NEVER = 1e4  # a coordinate this far out stands for the end of the range


class Variable(Struct, abc.ABC):
    """Anything with a posterior distribution. By default its coordinate is its logarithm."""

    # For a model with conditions, such as a stress: that model, at the conditions asked about.
    _model: Model | None = dataclasses.field(default_factory=lambda: None, init=False)

    # The coordinate below which the value underflows, if the lower tail is too long to search.
    zero_below: ClassVar[float | None] = None
    # Whether it is a life. That seldom has a variance, so only its logarithm's spread is of use.
    is_life: ClassVar[bool] = False

    def located(self, points: Points) -> Points:
        """Return the points with the distribution that this variable is about."""
        if self._model is None:
            return points
        return Points({}, self._model.distribution(points.parameters))

    @property
    def has_atom(self) -> bool:
        """Whether it may lie at the very end of its range, as a time that never comes does."""
        return False

    def support(self) -> tuple[Real, Real]:
        """Return the two ends of the variable's range."""
        return 0.0, jnp.inf

    def value(self, coordinate: Array) -> Array:
        """Return the value at a coordinate."""
        return jnp.exp(self.log_value(coordinate))

    def log_value(self, coordinate: Array) -> Array:
        """Return the logarithm of the value at a coordinate."""
        return coordinate

    def coordinate_of(self, value: Array) -> Array:
        """Return the coordinate of a value, which is infinite outside the variable's range."""
        return safe_log(value)

    def log_slope(self, coordinate: Array) -> Array:
        """Return the log derivative of `value`, which is finite even where that overflows."""
        logarithm, derivative = with_slope(self.log_value, coordinate)
        return logarithm + jnp.log(derivative)

    def relative_error(self, coordinate: Array, error: Array) -> Array:
        """Convert an error in the coordinate to the error that is held to the tolerance.

        By default that is the error in the log value, divided by |log value| where that exceeds 1.
        """
        logarithm, derivative = with_slope(self.log_value, coordinate)
        return error * derivative / jnp.maximum(1.0, jnp.abs(logarithm))


class Quantity(Variable):
    """A function of the parameters."""

    @property
    def is_positive(self) -> bool:
        """Whether it is known to be positive."""
        return True

    @abc.abstractmethod
    def coordinate(self, points: Points) -> Array:
        """Return the quantity's coordinate at each of the points."""

    def for_points(self, points: Points, weight: Array) -> Self:
        """Return the same quantity, with a coordinate that suits these weighted points."""
        return self

    def at(self, points: Points) -> Array:
        """Return the quantity's value at each of the points."""
        return self.value(self.coordinate(points))

    def log_at(self, points: Points) -> Array:
        """Return the logarithm of the quantity's value at each of the points."""
        return self.log_value(self.coordinate(points))


class Function(Quantity):
    """A user's function of the parameters.

    Its sign is unknown, so its coordinate is asinh(value / unit), which is smooth through 0 and
    logarithmic far from it.

    Attributes:
        function: takes the parameters in `names`, in that order, each on the real line.
        log_unit: the logarithm of the unit, which `for_points` chooses.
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
        return self.function(*map(self.located(points).parameter, self.names))

    def for_points(self, points: Points, weight: Array) -> Self:
        """Take the geometric mean of the finite absolute values as the unit.

        If nearly all the weight is on values of one sign, the unit is made tiny instead. The
        coordinate is then in effect a logarithm.
        """
        values = jnp.broadcast_to(self.at(points), weight.shape)
        log_size = jnp.log(jnp.clip(jnp.abs(values), 1e-200, 1e200))
        typical = jnp.average(
            jnp.nan_to_num(log_size), weights=weight * jnp.isfinite(values) + 1e-300
        )
        either_sign = jnp.minimum((weight * (values > 0)).sum(), (weight * (values < 0)).sum())
        return replace(self, log_unit=without_derivatives(typical - 200 * (either_sign < 1e-9)))

    def coordinate(self, points: Points) -> Array:
        return jnp.clip(self.coordinate_of(self.at(points)), -NEVER, NEVER)

    def coordinate_of(self, value: Array) -> Array:
        size = jnp.minimum(jnp.abs(value), 1e300)
        logarithm = jnp.log(size + jnp.hypot(size, jnp.exp(self.log_unit))) - self.log_unit
        return jnp.where(jnp.isinf(value), value, jnp.where(value < 0, -logarithm, logarithm))

    def value(self, coordinate: Array) -> Array:
        return (jnp.exp(self.log_unit + coordinate) - jnp.exp(self.log_unit - coordinate)) / 2

    def log_slope(self, coordinate: Array) -> Array:
        return self.log_unit + jnp.logaddexp(coordinate, -coordinate) - jnp.log(2.0)

    def relative_error(self, coordinate: Array, error: Array) -> Array:
        return error / jnp.maximum(1.0, jnp.abs(self.log_slope(coordinate)))


class ExtendedFunction(Function):
    """A user's function that has a value even where one of its steps overflows.

    It costs several times as much as a `Function`. See `extended_range.py`.
    """

    @classmethod
    def of(cls, plain: Function) -> "ExtendedFunction":
        """Return the extended form of a user's function."""
        return replace(cls(plain.function, plain.names), _model=plain._model)

    def extended(self, points: Points) -> Extended:
        """Return the function's value at each of the points, with its sign and its logarithm."""
        arguments = jnp.broadcast_arrays(*map(self.located(points).parameter, self.names))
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
    """A term to add to a log density, so that its integral gives an expectation.

    For a quantity g, the term is power * log g if `in_logs`, which gives E[g^power]. Otherwise it
    is power * g, which gives E[exp(power * g)].
    """

    quantity: Quantity
    power: Real
    in_logs: bool = static()

    def base(self, points: Points) -> Array:
        """Return what the power multiplies: log g, or g."""
        return self.quantity.log_at(points) if self.in_logs else self.quantity.at(points)

    def __call__(self, points: Points) -> Array:
        return self.power * self.base(points)
