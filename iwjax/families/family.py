"""A lifetime distribution with a shape and a rate, as users meet it."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from iwjax._batching.run import elementwise
from iwjax._core.arrays import Array, Axes, Real, as_float, is_traced, namespace
from iwjax._core.checks import Rule, as_number, as_positive, as_whole, enforce, finite
from iwjax._core.derivatives import without_derivatives
from iwjax._core.flags import Flag, pick
from iwjax._core.keys import key_data
from iwjax._core.struct import Struct, brief, replace, static
from iwjax._core.threefry import as_uniform, threefry
from iwjax._numerics.special import log1mexp
from iwjax.families.law import Fraction, Law

Size = int | tuple[int, ...] | None
# What a fit, a simulation and a likelihood take from the law, and never from a subclass.
_FROM_THE_LAW = ("logpdf", "logcdf", "logsf", "loghazard", "pdf", "cdf", "sf", "hazard", "quantile")


class Family(Struct, abc.ABC, init=False):
    """A lifetime distribution. Give its shape, and one of its rate, scale and log rate.

    The parameters may be arrays, which broadcast with each other and with every argument.
    """

    _law: ClassVar[Law]
    sign: ClassVar[int]
    formula: ClassVar[str]

    shape: Array
    _level: Array
    _given: str = static()

    def __init_subclass__(cls, init: bool = False) -> None:
        super().__init_subclass__(init)  # a subclass keeps the constructor below

    def __init__(
        self,
        shape: ArrayLike,
        *,
        rate: ArrayLike | None = None,
        scale: ArrayLike | None = None,
        log_rate: ArrayLike | None = None,
    ) -> None:
        levels = {"rate": rate, "scale": scale, "log_rate": log_rate}
        given = [name for name, value in levels.items() if value is not None]
        if len(given) != 1:
            raise ValueError(f"Give exactly one of rate=, scale= and log_rate=. {self.formula}")
        name = given[0]
        level = (as_float if name == "log_rate" else as_positive)(levels[name], name)
        enforce([finite(level, name)])
        self._set(shape=as_positive(shape, "shape")[()], _level=level[()], _given=name)
        _ = self.batch_shape

    @classmethod
    def _unchecked(cls, shape: Array, log_rate: Array) -> Self:
        """For results, which are NaN where there is none."""
        return replace(cls(1.0, log_rate=0.0), shape=shape, _level=log_rate)

    def __repr__(self) -> str:
        level = f"{self._given}={brief(self._level)}"
        return f"{type(self).__name__}(shape={brief(self.shape)}, {level})"

    @property
    def log_rate(self) -> Array:
        """The logarithm of the rate, which stays finite where the rate underflows."""
        if self._given == "log_rate":
            return self._level
        logarithm = namespace(self).log(self._level)
        return logarithm if self._given == "rate" else -self.sign * self.shape * logarithm

    @property
    def rate(self) -> Array:
        return self._level if self._given == "rate" else namespace(self).exp(self.log_rate)

    @property
    def scale(self) -> Array:
        if self._given == "scale":
            return self._level
        return namespace(self).exp(-self.sign * self.log_rate / self.shape)

    def logpdf(self, time: ArrayLike) -> Array:
        """The logarithm of the density."""
        return _at_time(_logpdf, self, time)

    def logcdf(self, time: ArrayLike) -> Array:
        """The logarithm of the probability of failing by `time`."""
        return _at_time(_logcdf, self, time)

    def logsf(self, time: ArrayLike) -> Array:
        """The logarithm of the probability of surviving past `time`."""
        return _at_time(_logsf, self, time)

    def loghazard(self, time: ArrayLike) -> Array:
        """The logarithm of the hazard rate."""
        return _at_time(_loghazard, self, time)

    def pdf(self, time: ArrayLike) -> Array:
        """The density."""
        return _exp(self.logpdf(time))

    def cdf(self, time: ArrayLike) -> Array:
        """The probability of failing by `time`."""
        return _exp(self.logcdf(time))

    def sf(self, time: ArrayLike) -> Array:
        """The probability of surviving past `time`: the reliability."""
        return _exp(self.logsf(time))

    def hazard(self, time: ArrayLike) -> Array:
        """The density over the survival function."""
        return _exp(self.loghazard(time))

    def quantile(self, p: ArrayLike) -> Array:
        """The time by which a fraction `p` has failed."""
        fraction = as_float(p, "p")
        in_range = (fraction >= 0) & (fraction <= 1)
        enforce([Rule(in_range, "p must lie between 0 and 1, not {}", (fraction,))])
        return _quantile(self, fraction)

    def moment(self, order: ArrayLike) -> Array:
        """E[T^order] = scale^order Γ(1 + sign order / shape), or inf where that diverges."""
        return _moment(self, as_number(order, "order"))

    def mean(self) -> Array:
        """The mean life. The inverse Weibull's is infinite for shape <= 1."""
        return self.moment(1.0)

    def variance(self) -> Array:
        """The variance. The inverse Weibull's is infinite for shape <= 2."""
        return _variance(self)

    def draw(self, key: Any, size: Size = None) -> Array:
        """Independent lifetimes. `size` broadcasts with the parameters' axes."""
        axes, words = self.batch_of(size), key_data(key)
        places = np.arange(np.prod(axes, dtype=int), dtype=np.uint32).reshape(axes)
        times = _drawn(self, as_uniform(threefry((words[0], words[1]), (0 * places, places))))
        require_representable(times)
        return times

    def batch_of(self, size: Size) -> Axes:
        """The axes of `size` draws from this distribution."""
        sizes = () if size is None else size if isinstance(size, tuple | list) else (size,)
        axes = tuple(as_whole(length, "size", 0) for length in sizes)
        try:
            return np.broadcast_shapes(axes, self.batch_shape)
        except ValueError:
            raise ValueError(
                f"size {axes} does not broadcast with the parameters' axes {self.batch_shape}"
            ) from None

    def _log_z(self, log_time: Array) -> Array:
        return self.log_rate + self.sign * self.shape * log_time

    def _time(self, log_z: Array) -> Array:
        return jnp.exp(self.sign * (log_z - self.log_rate) / self.shape)

    @abc.abstractmethod
    def _log_hazard_at(self, end: int) -> Real:
        """Its limit at time 0 (`end` -1) or infinity (+1)."""


def check_family(family: Any) -> None:
    if not (isinstance(family, type) and Family in family.__bases__):
        raise ValueError(f"family must be the class Weibull or InverseWeibull, not {family!r}")


def check_distribution(distribution: Any) -> None:
    if not isinstance(distribution, Family):
        raise ValueError(
            f"Expected a distribution such as Weibull(shape=2, scale=1), not {distribution!r}"
        )
    kind = type(distribution)
    if changed := [n for n in _FROM_THE_LAW if getattr(kind, n) is not getattr(Family, n)]:
        raise ValueError(
            f"{kind.__name__} overrides {', '.join(changed)}, which simulations and likelihoods "
            "never call: they would be those of the class that it derives from."
        )


def require_representable(times: Array) -> None:
    if not is_traced(times) and not np.all((times > 0) & (times < np.inf)):
        raise ValueError(
            "A simulated time is beyond the range of float64 (1e-308 to 1e308): the shape is too "
            "small or the scale too extreme. Simulate with shape 1 and scale 1, and use that "
            "log time = log scale + log(those times) / shape."
        )


@elementwise
def time_at_hazard(distribution: Family, hazard: Array, from_above: Flag) -> Array:
    """The time at which -log S(t), or `from_above` -log F(t), equals `hazard`."""
    beyond, before = -hazard, log1mexp(hazard)
    failed = Fraction(pick(from_above, beyond, before), pick(from_above, before, beyond))
    return distribution._time(distribution._law.log_z_at(failed))


def _exp(x: Array) -> Array:
    with np.errstate(over="ignore"):
        return namespace(x).exp(x)


def _at_time(function: Callable[[Family, Array], Array], family: Family, time: ArrayLike) -> Array:
    return function(family, as_number(time, "time"))


def _with_limits(
    time: Array, formula: Callable[[Array], Array], before: Real, at_zero: Real, at_inf: Real
) -> Array:
    """The formula of log time, kept away from the ends so that gradients stay finite there."""
    ends = [time < 0, time == 0, time == jnp.inf]
    inside = formula(jnp.log(jnp.where(ends[0] | ends[1] | ends[2], 1.0, time)))
    return jnp.select(ends, [before, at_zero, at_inf], inside)


@elementwise
def _logpdf(family: Family, time: Array) -> Array:
    def formula(log_time: Array) -> Array:
        return jnp.log(family.shape) + family._law.log_pdf(family._log_z(log_time)) - log_time

    at_zero = without_derivatives(family)._log_hazard_at(-1)
    return _with_limits(time, formula, -jnp.inf, at_zero, -jnp.inf)


@elementwise
def _logcdf(family: Family, time: Array) -> Array:
    return _with_limits(
        time, lambda x: family._law.log_cdf(family._log_z(x)), -jnp.inf, -jnp.inf, 0.0
    )


@elementwise
def _logsf(family: Family, time: Array) -> Array:
    return _with_limits(time, lambda x: family._law.log_sf(family._log_z(x)), 0.0, 0.0, -jnp.inf)


@elementwise
def _loghazard(family: Family, time: Array) -> Array:
    def formula(log_time: Array) -> Array:
        return jnp.log(family.shape) + family._law.log_hazard(family._log_z(log_time)) - log_time

    limits = map(without_derivatives(family)._log_hazard_at, (-1, 1))
    return _with_limits(time, formula, -jnp.inf, *limits)


@elementwise
def _quantile(family: Family, fraction: Array) -> Array:
    time = family._time(family._law.log_z_at_fraction(fraction))
    return jnp.where((fraction >= 0) & (fraction <= 1), time, jnp.nan)


def _log_moment(family: Family, order: Real) -> tuple[Array, Array]:
    power = family.sign * order / family.shape
    logarithm, infinite = family._law.log_moment(power)
    return logarithm - power * family.log_rate, infinite


@elementwise
def _moment(family: Family, order: Array) -> Array:
    logarithm, infinite = _log_moment(family, order)
    return jnp.where(infinite, jnp.inf, jnp.exp(logarithm))


@elementwise
def _variance(family: Family) -> Array:
    (first, _), (second, infinite) = _log_moment(family, 1.0), _log_moment(family, 2.0)
    return jnp.where(infinite, jnp.inf, jnp.exp(2 * first) * jnp.expm1(second - 2 * first))


@elementwise
def _drawn(family: Family, uniform: Array) -> Array:
    """The uniform is the chance of a greater z."""
    beyond = jnp.maximum(uniform, np.finfo(float).tiny)
    failed = Fraction(jnp.log1p(-beyond), jnp.log(beyond))
    return family._time(family._law.log_z_at(Fraction(*failed[:: family.sign])))
