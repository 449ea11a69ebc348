"""The quantities that one can ask about, and `as_quantity`, which reads what a user asked.

A quantity is a parameter, a B-life, a reliability, a hazard or a user's function. `variables.py`
explains the *coordinate* through which each is computed.
"""

import abc
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, cast

import jax.numpy as jnp

from iwjax._core.arrays import Array, Real
from iwjax._core.checks import as_positive, as_probability
from iwjax._core.closure import Closure, argument_names
from iwjax._core.struct import static
from iwjax._numerics.special import safe_log, softplus
from iwjax.families.distribution import Fraction
from iwjax.families.family import Family
from iwjax.families.location_scale import LocationScale
from iwjax.families.log_location_scale import Law, LogLocationScale
from iwjax.families.parameters import Support
from iwjax.models.model import Model, Points
from iwjax.models.variables import NEVER, Function, Quantity


class Comparison(abc.ABC):
    """A comparison as the user names it. With a model it becomes a quantity."""

    @abc.abstractmethod
    def _for(self, model: Any) -> Quantity:
        """Return the quantity, for a `RowModel`."""

    def _check(self, *names: str) -> None:
        """Replace each of these fields by a copy, or raise a ValueError if it is not a dict."""
        for name in names:
            if not isinstance(given := getattr(self, name), Mapping):
                raise ValueError(
                    f'{name} must be conditions such as {{"lot": "A"}}, not {given!r:.80}'
                )
            object.__setattr__(self, name, dict(given))


QuantityLike = str | Quantity | Comparison | Callable[..., Array]


class Parameter(Quantity):
    """A parameter, by name. Its coordinate is its point on the real line."""

    name: str = static()
    range: Support = static(default=Support.POSITIVE)

    @property
    def is_positive(self) -> bool:
        return self.range is not Support.REAL

    def support(self) -> tuple[Real, Real]:
        return self.range.ends

    def coordinate(self, points: Points) -> Array:
        return self.located(points).parameter(self.name)

    def value(self, coordinate: Array) -> Array:
        return self.range.constrain(coordinate)

    def log_value(self, coordinate: Array) -> Array:
        if self.range is Support.FRACTION:
            return -softplus(-coordinate)
        return coordinate if self.is_positive else jnp.log(jnp.abs(coordinate))

    def coordinate_of(self, value: Array) -> Array:
        if self.range is Support.FRACTION:
            return safe_log(value) - safe_log(1 - value)
        return safe_log(value) if self.is_positive else value

    def log_slope(self, coordinate: Array) -> Array:
        return self.range.log_jacobian(coordinate)

    def relative_error(self, coordinate: Array, error: Array) -> Array:
        return error / jnp.maximum(1.0, jnp.abs(coordinate))


class BLife(Quantity):
    """The time by which a given fraction of all units fail.

    Args:
        fraction: that fraction: 0.1 for the B10 life.
    """

    fraction: Real

    is_life = True

    def __post_init__(self) -> None:
        self._set(fraction=as_probability(self.fraction, "fraction (0.1 for B10)"))

    def coordinate(self, points: Points) -> Array:
        distribution = self.located(points).distribution
        log_life = distribution.log_time_at(Fraction.of(self.fraction))
        if isinstance(distribution, LogLocationScale):
            return log_life
        return jnp.clip(log_life, -NEVER, NEVER)  # a search gives ±inf beyond the range of floats

    @property
    def has_atom(self) -> bool:
        return self._model is not None and self._model.is_defective


class Reliability(Quantity):
    """R(time), the probability that a unit survives past a time.

    Args:
        time: in the sample's unit.
    """

    time: Real

    def __post_init__(self) -> None:
        self._set(time=as_positive(self.time, "time"))

    def support(self) -> tuple[Real, Real]:
        return 0.0, 1.0

    def coordinate(self, points: Points) -> Array:
        """Return minus the log cumulative hazard."""
        log_q = self.located(points).distribution.fraction_at(jnp.log(self.time)).log_q
        coordinate = -jnp.log(jnp.clip(-log_q, 1e-300, 1e300))
        return jnp.where(log_q == 0, NEVER, coordinate) if self.has_atom else coordinate

    @property
    def has_atom(self) -> bool:
        return self._model is not None and self._model.has_threshold

    def log_value(self, coordinate: Array) -> Array:
        return -jnp.exp(jnp.minimum(-coordinate, 700.0))

    def log_slope(self, coordinate: Array) -> Array:
        return self.log_value(coordinate) - coordinate

    def coordinate_of(self, value: Array) -> Array:
        return -safe_log(-safe_log(jnp.clip(value, 0.0, 1.0)))

    def relative_error(self, coordinate: Array, error: Array) -> Array:
        # Near R = 1 users read the probability of failure, so that is held to the tolerance.
        return error / jnp.maximum(1.0, coordinate)


class StandardReliability(Reliability):
    """The reliability in a location-scale family.

    Its coordinate is -log z, or for the inverse Weibull log z. Either is linear in the log rate.
    """

    law: Law = static()

    def __post_init__(self) -> None:
        """Skip the check. The time passed it as a `Reliability`, and may be batched since."""

    def coordinate(self, points: Points) -> Array:
        distribution = self.located(points).distribution
        assert isinstance(distribution, LogLocationScale)
        return -self.law.direction * distribution.log_z(jnp.log(self.time))

    def _log_z(self, coordinate: Array) -> Array:
        return jnp.minimum(-self.law.direction * coordinate, 700.0)

    def value(self, coordinate: Array) -> Array:
        return self.law.sf(self._log_z(coordinate))

    def log_value(self, coordinate: Array) -> Array:
        return self.law.log_sf(self._log_z(coordinate))

    def log_slope(self, coordinate: Array) -> Array:
        return self.law.log_pdf(-self.law.direction * coordinate)

    def coordinate_of(self, value: Array) -> Array:
        surviving = jnp.clip(value, 0.0, 1.0)
        failed = Fraction(jnp.log1p(-surviving), jnp.log(surviving))
        return -self.law.direction * self.law.log_z_at(failed)

    def relative_error(self, coordinate: Array, error: Array) -> Array:
        return error / jnp.maximum(1.0, self.law.direction * coordinate)


class Hazard(Quantity):
    """The hazard rate at a time.

    Args:
        time: in the sample's unit.
    """

    time: Real

    zero_below = -746.0  # the log hazard at which float64 underflows

    def __post_init__(self) -> None:
        self._set(time=as_positive(self.time, "time"))

    def coordinate(self, points: Points) -> Array:
        log_time, distribution = jnp.log(self.time), self.located(points).distribution
        return jnp.maximum(distribution.log_hazard_at(log_time), -1e87) - log_time

    @property
    def has_atom(self) -> bool:
        return self._model is not None and self._model.has_threshold


class MeanLife(Quantity):
    """The mean time to failure. It is infinite for an inverse Weibull of shape 1 or less."""

    is_life = True

    @property
    def has_atom(self) -> bool:
        return True

    def coordinate(self, points: Points) -> Array:
        logarithm, is_infinite = self.located(points).distribution.log_moment_at(1.0)
        return jnp.where(is_infinite, NEVER, jnp.minimum(logarithm, NEVER))


@dataclasses.dataclass(frozen=True)
class ShannonEntropy:
    """The Shannon entropy of the lifetime's distribution, in nats. It may be negative."""

    def __call__(self, life: Family) -> Array:
        return life.entropy()


def as_quantity(quantity: Any, family: Any) -> Quantity:
    """Return what the user asked of a family or a `RowModel` as a `Quantity`, or raise an error."""
    if isinstance(family, Model):
        return cast(Any, family).quantity(quantity)
    if isinstance(quantity, str) and quantity in family._supports:
        return Parameter(quantity, family._supports[quantity])
    if isinstance(quantity, Reliability) and issubclass(family, LocationScale):
        return StandardReliability(quantity.time, family._law)
    if isinstance(quantity, Quantity):
        return quantity
    if callable(quantity) and not isinstance(quantity, type):
        # Closures are compared by identity, and all entropies can share their kernels.
        quantity = Family.entropy if isinstance(quantity, ShannonEntropy) else quantity
        return Function(_of_parameters(quantity, family), family._names)
    raise ValueError(
        f"Expected {', '.join(map(repr, family._supports))}, BLife(fraction), Reliability(time), "
        f"Hazard(time) or a function, not {quantity!r}"
    )


def _of_parameters(function: Callable[..., Array], family: type[Family]) -> Closure:
    """Wrap a user's function as one of the family's own parameters, each on the real line.

    The user's function takes either one distribution, or one argument for each parameter.
    """
    arguments, usual = argument_names(function), family.parameters
    if len(arguments) not in (1, len(usual)):
        either_way = f"({', '.join(usual)}), or " if len(usual) > 1 else ""
        raise ValueError(f"The function must take {either_way}one distribution.")
    if len(arguments) == 1 and (name := arguments[0]) in family._supports:
        raise ValueError(f"One argument is the distribution: write lambda life: life.{name}.")
    names = _parameters_for(arguments, family) if len(arguments) > 1 else ()

    def on_real_line(*values: Array) -> Array:
        life = family._from_parameters(dict(zip(family._names, values, strict=True)))
        return function(*(getattr(life, name) for name in names)) if names else function(life)

    return Closure.of(on_real_line, len(family._names), identity=function)


def _parameters_for(arguments: list[str], family: type[Family]) -> Sequence[str]:
    """Return the name of the parameter to pass for each argument of a user's function.

    An argument that is named after a parameter gets that one. Any other gets the parameter in its
    position, or raises a ValueError if the user may well have meant another.
    """
    pairs = list(zip(arguments, family.parameters, strict=True))
    is_standard = issubclass(family, LocationScale)
    # Of a log-normal's two, (a, b) could be (mu, sigma) as well as the usual (shape, rate).
    has_one_order = family.parameters == ("shape", "rate") or not is_standard
    is_in_order = all(name == usual for name, usual in pairs if name in family._supports)
    is_in_order |= is_standard and arguments[1] in ("scale", "log_rate")
    unclear = [name for name in arguments if name not in family._supports]
    if unclear and not (has_one_order and is_in_order):
        raise ValueError(
            f"It is not clear which parameter {unclear[0]!r} is. Name each argument of the "
            f"function after one of {', '.join(family._supports)}."
        )
    if "eta" in unclear and is_standard:
        raise ValueError(
            "eta usually means the scale, but in its place the function would be given the "
            f"{dict(pairs)['eta']}. Name the arguments shape and scale, or shape and rate."
        )
    return [name if name in family._supports else usual for name, usual in pairs]
