"""The quantities that one can ask about, by name or as an object."""

import abc
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self, cast

import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array, Real
from iwjax._core.checks import as_positive, as_probability
from iwjax._core.closure import Closure, argument_names
from iwjax._core.flags import Flag, either, maybe, pick, surely
from iwjax._core.struct import replace
from iwjax._numerics.special import safe_log
from iwjax.families.family import Family
from iwjax.families.law import Fraction, Points
from iwjax.families.location_scale import LocationScale
from iwjax.families.standard_law import StandardLaw
from iwjax.families.weibull import Weibull
from iwjax.model.variables import Function, Logarithm, Quantity

_ONE = np.ones(())


class Kind(NamedTuple):
    """Which of the named quantities it is: with no flag, the rate.

    `number` is the time of a reliability, or the fraction of a B-life.
    """

    number: Real = _ONE
    law: StandardLaw = Weibull._law
    is_shape: Flag = Flag.NO
    is_life: Flag = Flag.NO
    has_fraction: Flag = Flag.NO  # a life without one is the scale
    is_reliability: Flag = Flag.NO
    is_logarithm: Flag = Flag.NO  # of any but a reliability
    is_inverse: Flag = Flag.NO  # of the shape


class _Formulas(Quantity, abc.ABC):
    """Those of all the named quantities but the hazard, so that one kernel serves them all.

    Each is constant along straight lines in (shape, u). Its coordinate is its logarithm, except
    that a reliability's is ± log z.
    """

    @property
    @abc.abstractmethod
    def _kind(self) -> Kind: ...

    @property
    def is_linear(self) -> bool:
        return True

    def for_family(self, family: type[Family]) -> Quantity:
        return as_quantity(self, family)

    @property
    def _is_signed(self) -> Flag:
        return self._kind.is_logarithm

    def support(self) -> tuple[Real, Real]:
        return pick(self._is_signed, -np.inf, 0.0), pick(self._kind.is_reliability, 1.0, np.inf)

    def coordinate(self, points: Points) -> Array:
        """offset + slope * (u - root), each of which depends on the shape alone."""
        kind, law = self._kind, self._kind.law
        of_shape = pick(kind.is_inverse, -points.log_shape, points.log_shape)
        if surely(kind.is_shape):
            return of_shape
        fraction = pick(kind.has_fraction, kind.number, 0.5)
        life = pick(kind.has_fraction, law.log_z_at_fraction(fraction), 0.0)
        root = pick(kind.is_life, life, -points.shift_to(jnp.log(kind.number)))
        slope = pick(kind.is_reliability, -law.direction, 1.0)
        slope = pick(kind.is_shape, 0.0, pick(kind.is_life, -points.log_time_slope, slope))
        offset = pick(kind.is_shape, of_shape, pick(kind.is_life, points.centre, 0.0))
        return offset + slope * (points.u - pick(kind.is_shape, 0.0, root))

    def _log_z(self, coordinate: Array) -> Array:
        return jnp.minimum(-self._kind.law.direction * coordinate, 700.0)

    def log_value(self, coordinate: Array) -> Array:
        law, is_reliability = self._kind.law, self._kind.is_reliability
        return either(
            is_reliability, lambda: law.log_sf(self._log_z(coordinate)), lambda: coordinate
        )

    def value(self, coordinate: Array) -> Array:
        def other() -> Array:
            return either(self._is_signed, lambda: coordinate, lambda: jnp.exp(coordinate))

        kind = self._kind
        return either(kind.is_reliability, lambda: kind.law.sf(self._log_z(coordinate)), other)

    def log_at(self, points: Points) -> Array:
        logarithm = super().log_at(points)
        return either(self._is_signed, lambda: jnp.log(jnp.abs(logarithm)), lambda: logarithm)

    def coordinate_of(self, value: Array) -> Array:
        kind, value = self._kind, jnp.asarray(value)

        def of_reliability() -> Array:
            surviving = jnp.clip(value, 0.0, 1.0)
            failed = Fraction(jnp.log1p(-surviving), jnp.log(surviving))
            return -kind.law.direction * kind.law.log_z_at(failed)

        positive = either(kind.is_reliability, of_reliability, lambda: safe_log(value))
        return pick(self._is_signed, value, positive)

    def log_slope(self, coordinate: Array) -> Array:
        kind, log_slope = self._kind, pick(self._is_signed, 0 * coordinate, coordinate)
        if not maybe(kind.is_reliability):
            return log_slope
        log_z = cast(Array, pick(kind.is_reliability, -kind.law.direction * coordinate, 0.0))
        return pick(kind.is_reliability, kind.law.log_pdf(log_z), log_slope)

    def relative_error(self, coordinate: Array, error: Array) -> Array:
        # Near R = 1 it is the chance of failure that users read, so hold that to the tolerance.
        size = pick(
            self._kind.is_reliability, self._kind.law.direction * coordinate, jnp.abs(coordinate)
        )
        return error / jnp.maximum(1.0, size)


class Named(_Formulas):
    """Any named quantity, as kernels take it."""

    kind: Kind

    @property
    def _kind(self) -> Kind:
        return self.kind

    def as_data(self) -> Self:
        if self.kind.is_shape:  # it has kernels of its own, on the shape's marginal
            return self
        flags = (np.bool_(bool(flag)) for flag in self.kind[3:])
        return replace(self, kind=Kind._make((*self.kind[:3], *flags)))

    @property
    def is_rate(self) -> bool:
        return not any(self.kind[2:])


class BLife(_Formulas):
    """The time by which a share of all units fail.

    Args:
        fraction: that share: 0.1 for the B10 life.
    """

    fraction: Real

    def __post_init__(self) -> None:
        self._set(fraction=as_probability(self.fraction, "fraction (0.1 for B10)"))

    @property
    def _kind(self) -> Kind:
        return Kind(self.fraction, is_life=Flag.YES, has_fraction=Flag.YES)


class Reliability(_Formulas):
    """R(time), the probability that a unit survives past a time.

    Args:
        time: in the sample's unit.
    """

    time: Real

    def __post_init__(self) -> None:
        self._set(time=as_positive(self.time, "time"))

    @property
    def _kind(self) -> Kind:
        return Kind(self.time, is_reliability=Flag.YES)


class Hazard(Quantity):
    """The hazard rate at a time.

    Args:
        time: in the sample's unit.
    """

    time: Real

    is_linear, _is_signed, zero_below = False, Flag.NO, -746.0

    def __post_init__(self) -> None:
        self._set(time=as_positive(self.time, "time"))

    def coordinate(self, points: Points) -> Array:
        log_time = jnp.log(self.time)
        return jnp.maximum(points.law.log_hazard_at(points, log_time), -1e87) - log_time


class DefinedLife(Quantity):
    """A B-life of a defined family."""

    fraction: Real

    is_linear, _is_signed = False, Flag.NO

    def coordinate(self, points: Points) -> Array:
        return jnp.clip(points.law.log_time_at(points, Fraction.of(self.fraction)), -1e4, 1e4)


class DefinedReliability(Quantity):
    """A reliability of a defined family. Its coordinate is minus the log cumulative hazard."""

    time: Real

    is_linear, _is_signed = False, Flag.NO

    def support(self) -> tuple[Real, Real]:
        return 0.0, 1.0

    def coordinate(self, points: Points) -> Array:
        log_q = points.law.fraction_at(points, jnp.log(self.time)).log_q
        return -jnp.log(jnp.clip(-log_q, 1e-300, 1e300))

    def log_value(self, coordinate: Array) -> Array:
        return -jnp.exp(jnp.minimum(-coordinate, 700.0))

    def log_slope(self, coordinate: Array) -> Array:
        return self.log_value(coordinate) - coordinate

    def coordinate_of(self, value: Array) -> Array:
        return -safe_log(-safe_log(jnp.clip(value, 0.0, 1.0)))

    def relative_error(self, coordinate: Array, error: Array) -> Array:
        return error / jnp.maximum(1.0, coordinate)


def logarithm_of(quantity: Quantity) -> Quantity:
    if isinstance(quantity, Named) and not quantity.kind.is_reliability:
        return Named(quantity.kind._replace(is_logarithm=Flag.YES))
    return Logarithm(quantity)


QuantityLike = str | Quantity | Callable[..., Array]

NAMED = {
    "shape": Named(Kind(is_shape=Flag.YES)),
    "rate": Named(Kind()),
    "scale": Named(Kind(is_life=Flag.YES)),
    "log_rate": Named(Kind(is_logarithm=Flag.YES)),
    "mu": Named(Kind(is_life=Flag.YES, is_logarithm=Flag.YES)),
    "sigma": Named(Kind(is_shape=Flag.YES, is_inverse=Flag.YES)),
}


def kind_of(quantity: Quantity) -> Kind:
    """For a hazard or a user's function no flag is set."""
    return quantity.kind if isinstance(quantity, Named) else Kind()


def as_quantity(quantity: Any, family: type[Family]) -> Quantity:
    if isinstance(quantity, str) and quantity in family._names:
        quantity = NAMED[family._names[quantity]]
    if isinstance(quantity, _Formulas) and isinstance(family._law, StandardLaw):
        return Named(quantity._kind._replace(law=family._law))
    if isinstance(quantity, BLife):
        return DefinedLife(quantity.fraction)
    if isinstance(quantity, Reliability):
        return DefinedReliability(quantity.time)
    if isinstance(quantity, Quantity):
        return quantity
    if callable(quantity) and not isinstance(quantity, type):
        return Function(_of_parameters(quantity, family))
    raise ValueError(
        f"Expected {', '.join(map(repr, family._names))}, BLife(fraction), Reliability(time), "
        f"Hazard(time) or a function, not {quantity!r}"
    )


def _of_parameters(function: Callable[..., Array], family: type[Family]) -> Closure:
    arguments, usual = argument_names(function), family.parameters
    if len(arguments) not in (1, len(usual)):
        either_way = f"({', '.join(usual)}), or " * (len(usual) == 2)
        raise ValueError(f"The function must take {either_way}one distribution.")
    if len(arguments) == 1 and (name := arguments[0]) in family._names:
        raise ValueError(f"One argument is the distribution: write lambda life: life.{name}.")
    names = _parameters_for(arguments, family) if len(arguments) == 2 else ()

    def of_logarithms(log_shape: Array, log_rate: Array) -> Array:
        life = family._unchecked(jnp.exp(log_shape), log_rate)
        return function(*(getattr(life, name) for name in names)) if names else function(life)

    return Closure.of(of_logarithms, 2, identity=function)


def _parameters_for(arguments: list[str], family: type[Family]) -> Sequence[str]:
    """Each gets the parameter that it names, or else the one in its place, if that is clear."""
    pairs = list(zip(arguments, family.parameters, strict=True))
    is_standard = issubclass(family, LocationScale)
    # Of a log-normal's two, (a, b) could be (mu, sigma) as well as the usual (shape, rate).
    has_one_order = family.parameters == ("shape", "rate") or not is_standard
    is_in_order = all(name == usual for name, usual in pairs if name in family._names)
    is_in_order |= is_standard and arguments[1] in ("scale", "log_rate")
    unclear = [name for name in arguments if name not in family._names]
    if unclear and not (has_one_order and is_in_order):
        raise ValueError(
            f"It is not clear which parameter {unclear[0]!r} is. Name each argument of the "
            f"function after one of {', '.join(family._names)}."
        )
    if "eta" in unclear and is_standard:
        raise ValueError(
            "eta usually means the scale, but in its place the function would be given the "
            f"{dict(pairs)['eta']}. Name the arguments shape and scale, or shape and rate."
        )
    return [name if name in family._names else usual for name, usual in pairs]
