"""The Weibull and the inverse Weibull, from one kernel.

With z(t) = rate * t^(sign * shape), exp(-z) is the Weibull's survival function (sign +1) and the
inverse Weibull's CDF (sign -1).
"""

from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from numpy.typing import ArrayLike

from iwjax.numerics.arrays import Array, Shape, as_float, is_traced, namespace, plain
from iwjax.numerics.checks import Rule, as_number, as_positive, as_whole, enforce, finite
from iwjax.numerics.keys import as_key, key_data
from iwjax.numerics.special import log_neg_log1mexp, precise_log_gumbel_cdf, safe_log
from iwjax.numerics.struct import Struct, brief, static

Size = int | tuple[int, ...] | None


def log_z_at_fraction(sign: Array, fraction: Array) -> Array:
    """log z at the time by which `fraction` of all units have failed."""
    return safe_log(-jnp.where(sign > 0, jnp.log1p(-fraction), jnp.log(fraction)))


def log_hazard(sign: int, log_shape: Array, log_z: Array, log_time: Array) -> Array:
    weibull = log_shape + log_z - log_time
    return weibull if sign > 0 else weibull - jnp.exp(log_z) - precise_log_gumbel_cdf(log_z)


def log_survival(sign: int, log_z: Array) -> Array:
    """log S at log z. With the sign reversed it is log F."""
    return -jnp.exp(log_z) if sign > 0 else precise_log_gumbel_cdf(log_z)


class Family(Struct, init=False):
    """A lifetime distribution. Give its shape, and one of its rate, scale and log rate.

    The parameters may be arrays, which broadcast with each other and with every argument.
    """

    sign: ClassVar[int]
    formula: ClassVar[str]

    shape: Array
    _level: Array
    _given: str = static()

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
        template = np.broadcast_to(False, self.batch_of(size))
        times = _draw(self, key_data(key), template)
        require_representable(times)
        return times

    def batch_of(self, size: Size) -> Shape:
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


class Weibull(Family, init=False):
    """F(t) = 1 - exp(-rate * t^shape) = 1 - exp(-(t / scale)^shape)."""

    sign = 1
    formula = "F(t) = 1 - exp(-rate * t^shape) = 1 - exp(-(t / scale)^shape)"


class InverseWeibull(Family, init=False):
    """F(t) = exp(-rate * t^-shape) = exp(-(t / scale)^-shape)."""

    sign = -1
    formula = "F(t) = exp(-rate * t^-shape) = exp(-(t / scale)^-shape)"


def check_family(family: Any) -> None:
    if not (isinstance(family, type) and Family in family.__bases__):
        raise ValueError(f"family must be the class Weibull or InverseWeibull, not {family!r}")


def check_distribution(distribution: Any) -> None:
    if not isinstance(distribution, Family):
        raise ValueError(
            f"Expected a distribution such as Weibull(shape=2, scale=1), not {distribution!r}"
        )


def require_representable(times: Array) -> None:
    if not is_traced(times) and not np.all((times > 0) & (times < np.inf)):
        raise ValueError(
            "A simulated time is beyond the range of float64 (1e-308 to 1e308): the shape is too "
            "small or the scale too extreme. Simulate with shape 1 and scale 1, and use that "
            "log time = log scale + log(those times) / shape."
        )


def time_at_hazard(distribution: Family, hazard: Array, *, from_above: bool = False) -> Array:
    """The time at which -log S(t), or `from_above` -log F(t), equals `hazard`."""
    is_z = (distribution.sign > 0) != from_above
    return distribution._time(jnp.log(hazard) if is_z else log_neg_log1mexp(hazard))


def _exp(x: Array) -> Array:
    with np.errstate(over="ignore"):
        return namespace(x).exp(x)


def _at_time(function: Callable[[Family, Array], Array], family: Family, time: ArrayLike) -> Array:
    return function(family, as_number(time, "time"))


def _with_limits(
    time: Array, formula: Callable[[Array], Array], before: Array, at_zero: Array, at_inf: Array
) -> Array:
    """The formula of log time, kept away from the ends so that gradients stay finite there."""
    ends = [time < 0, time == 0, time == jnp.inf]
    inside = formula(jnp.log(jnp.where(ends[0] | ends[1] | ends[2], 1.0, time)))
    return jnp.select(ends, [before, at_zero, at_inf], inside)


def _hazard_limit(family: Family, end: int) -> Array:
    """The log hazard at time 0 (`end` -1) or infinity (+1)."""
    if family.sign < 0:
        return -jnp.inf
    return jnp.where(family.shape == 1, family.log_rate, jnp.sign(family.shape - 1) * end * jnp.inf)


@plain
def _logpdf(family: Family, time: Array) -> Array:
    def formula(log_time: Array) -> Array:
        log_z = family._log_z(log_time)
        return jnp.log(family.shape) + log_z - log_time - jnp.exp(log_z)

    at_zero = _hazard_limit(jax.lax.stop_gradient(family), -1)
    return _with_limits(time, formula, -jnp.inf, at_zero, -jnp.inf)


@plain
def _logcdf(family: Family, time: Array) -> Array:
    def formula(log_time: Array) -> Array:
        return log_survival(-family.sign, family._log_z(log_time))

    return _with_limits(time, formula, -jnp.inf, -jnp.inf, 0.0)


@plain
def _logsf(family: Family, time: Array) -> Array:
    def formula(log_time: Array) -> Array:
        return log_survival(family.sign, family._log_z(log_time))

    return _with_limits(time, formula, 0.0, 0.0, -jnp.inf)


@plain
def _loghazard(family: Family, time: Array) -> Array:
    def formula(log_time: Array) -> Array:
        return log_hazard(family.sign, jnp.log(family.shape), family._log_z(log_time), log_time)

    frozen = jax.lax.stop_gradient(family)
    limits = _hazard_limit(frozen, -1), _hazard_limit(frozen, 1)
    return _with_limits(time, formula, -jnp.inf, *limits)


@plain
def _quantile(family: Family, fraction: Array) -> Array:
    time = family._time(log_z_at_fraction(family.sign, fraction))
    return jnp.where((fraction >= 0) & (fraction <= 1), time, jnp.nan)


def _log_moment(family: Family, order: Array) -> tuple[Array, Array]:
    power = family.sign * order / family.shape
    exists = power > -1
    return gammaln(1 + jnp.where(exists, power, 0.0)) - power * family.log_rate, exists


@plain
def _moment(family: Family, order: Array) -> Array:
    logarithm, exists = _log_moment(family, order)
    return jnp.where(exists, jnp.exp(logarithm), jnp.inf)


@plain
def _variance(family: Family) -> Array:
    (first, _), (second, exists) = _log_moment(family, 1.0), _log_moment(family, 2.0)
    return jnp.where(exists, jnp.exp(2 * first) * jnp.expm1(second - 2 * first), jnp.inf)


@plain
def _draw(family: Family, words: Array, template: Array) -> Array:
    return family._time(-jax.random.gumbel(as_key(words), template.shape, dtype=np.float64))
