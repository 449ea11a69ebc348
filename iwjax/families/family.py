"""A lifetime distribution, as users meet it."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from iwjax._core.arrays import Array, Axes, Real, as_float, is_traced, namespace
from iwjax._core.checks import Rule, as_number, as_whole, enforce
from iwjax._core.derivatives import without_derivatives
from iwjax._core.keys import key_data
from iwjax._core.struct import Struct, brief
from iwjax._core.threefry import as_uniform, threefry
from iwjax._numerics.special import log1mexp
from iwjax._runtime import elementwise
from iwjax.families.distribution import Distribution, Fraction
from iwjax.families.gumbel import InverseWeibullDistribution
from iwjax.families.parameters import Parameters, Support

Size = int | tuple[int, ...] | None
# What a fit, a simulation and a likelihood take from the `Distribution`, and never from a subclass.
_FORMULAS = ("logpdf", "logcdf", "logsf", "loghazard", "pdf", "cdf", "sf", "hazard", "quantile")


class Family(Struct, abc.ABC, init=False):
    """A family is a class, and a distribution is an instance of it.

    The parameters may be arrays, which broadcast with each other and with every argument.
    """

    # Every name that a user can ask about, and its range.
    _supports: ClassVar[dict[str, Support]]
    _names: ClassVar[tuple[str, ...]]  # those that `Parameters` of this family hold
    formula: ClassVar[str]
    parameters: ClassVar[tuple[str, ...]]

    def __init_subclass__(cls, init: bool = False) -> None:
        super().__init_subclass__(init)  # a subclass keeps its parent's constructor

    @classmethod
    @abc.abstractmethod
    def _from_parameters(cls, parameters: Parameters) -> Self:
        """Make a distribution without checks, since a result is NaN where there is none."""

    @abc.abstractmethod
    def _parameters(self) -> Parameters:
        """Return the argument of `_from_parameters`."""

    @abc.abstractmethod
    def _arguments(self) -> dict[str, Array]:
        """Keywords that would make it again."""

    @abc.abstractmethod
    def _distribution(self) -> Distribution:
        """Return the distribution as kernels take it."""

    def __repr__(self) -> str:
        shown = (f"{name}={brief(value)}" for name, value in self._arguments().items())
        return f"{type(self).__name__}({', '.join(shown)})"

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
        return _quantile(self._distribution(), fraction)

    def moment(self, order: ArrayLike) -> Array:
        """E[T^order], or inf where that diverges."""
        return _moment(self._distribution(), as_number(order, "order"))

    def mean(self) -> Array:
        """The mean life. The inverse Weibull's and the log-logistic's are inf for shape <= 1."""
        return self.moment(1.0)

    def variance(self) -> Array:
        """The variance. The inverse Weibull's and the log-logistic's are inf for shape <= 2."""
        return _variance(self._distribution())

    def draw(self, key: Any, size: Size = None) -> Array:
        """Independent lifetimes. `size` broadcasts with the parameters' axes."""
        axes, words = self.batch_of(size), key_data(key)
        places = np.arange(np.prod(axes, dtype=int), dtype=np.uint32).reshape(axes)
        uniform = as_uniform(threefry((words[0], words[1]), (0 * places, places)))
        times = _drawn(self._distribution(), uniform)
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


def is_fittable(family: type) -> bool:
    """Return whether the class has formulas of its own, as a user's subclass does not."""
    return "_law" in vars(family) or "_formulas" in vars(family)


def check_family(family: Any) -> None:
    if not (isinstance(family, type) and issubclass(family, Family) and is_fittable(family)):
        raise ValueError(
            "family must be the class Weibull or InverseWeibull, another of iwjax.families, "
            f"or a result of iwjax.families.define, not {family!r}"
        )


def check_distribution(distribution: Any) -> None:
    if not isinstance(distribution, Family):
        raise ValueError(
            f"Expected a distribution such as Weibull(shape=2, scale=1), not {distribution!r}"
        )
    kind = type(distribution)
    if changed := [n for n in _FORMULAS if getattr(kind, n) is not getattr(Family, n)]:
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
def time_at_hazard(distribution: Distribution, hazard: Array) -> Array:
    """Return the time at which the cumulative hazard, -log S(t), has this value."""
    return jnp.exp(distribution.log_time_at(Fraction(log1mexp(hazard), -hazard)))


@elementwise
def time_at_reversed_hazard(distribution: Distribution, hazard: Array) -> Array:
    """Return the time at which the cumulative reversed hazard, -log F(t), has this value."""
    return jnp.exp(distribution.log_time_at(Fraction(-hazard, log1mexp(hazard))))


def _exp(x: Array) -> Array:
    with np.errstate(over="ignore"):
        return namespace(x).exp(x)


def _at_time(
    function: Callable[[Distribution, Array], Array], family: Family, time: ArrayLike
) -> Array:
    return function(family._distribution(), as_number(time, "time"))


def _with_limits(
    time: Array, formula: Callable[[Array], Array], before: Real, at_zero: Real, at_inf: Real
) -> Array:
    """The formula of log time, kept away from the ends so that gradients stay finite there."""
    ends = [time < 0, time == 0, time == jnp.inf]
    inside = formula(jnp.log(jnp.where(ends[0] | ends[1] | ends[2], 1.0, time)))
    return jnp.select(ends, [before, at_zero, at_inf], inside)


@elementwise
def _logpdf(distribution: Distribution, time: Array) -> Array:
    at_zero = without_derivatives(distribution).log_hazard_limit(-1)
    return _with_limits(time, lambda x: distribution.log_pdf_at(x) - x, -jnp.inf, at_zero, -jnp.inf)


@elementwise
def _logcdf(distribution: Distribution, time: Array) -> Array:
    return _with_limits(time, lambda x: distribution.fraction_at(x).log_p, -jnp.inf, -jnp.inf, 0.0)


@elementwise
def _logsf(distribution: Distribution, time: Array) -> Array:
    return _with_limits(time, lambda x: distribution.fraction_at(x).log_q, 0.0, 0.0, -jnp.inf)


@elementwise
def _loghazard(distribution: Distribution, time: Array) -> Array:
    limits = (without_derivatives(distribution).log_hazard_limit(end) for end in (-1, 1))
    return _with_limits(time, lambda x: distribution.log_hazard_at(x) - x, -jnp.inf, *limits)


@elementwise
def _quantile(distribution: Distribution, fraction: Array) -> Array:
    time = jnp.exp(distribution.log_time_at(Fraction.of(fraction)))
    return jnp.where((fraction >= 0) & (fraction <= 1), time, jnp.nan)


@elementwise
def _moment(distribution: Distribution, order: Array) -> Array:
    logarithm, infinite = distribution.log_moment_at(order)
    return jnp.where(infinite, jnp.inf, jnp.exp(logarithm))


@elementwise
def _variance(distribution: Distribution) -> Array:
    (first, _), (second, infinite) = (distribution.log_moment_at(n) for n in (1.0, 2.0))
    return jnp.where(infinite, jnp.inf, jnp.exp(2 * first) * jnp.expm1(second - 2 * first))


@elementwise
def _drawn(distribution: Distribution, uniform: Array) -> Array:
    """The uniform is the probability of a later time; for the inverse Weibull, of an earlier one."""
    beyond = jnp.maximum(uniform, np.finfo(float).tiny)
    logs = jnp.log1p(-beyond), jnp.log(beyond)
    is_inverse = isinstance(distribution, InverseWeibullDistribution)
    return jnp.exp(distribution.log_time_at(Fraction(*(logs[::-1] if is_inverse else logs))))
