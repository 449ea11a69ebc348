"""`Family`: a lifetime distribution as users meet it.

Its methods check their arguments, call the formulas of a `Distribution`, and supply the limits at
the times 0 and infinity.
"""

import abc
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from iwjax._core.arrays import Array, Axes, Real, as_float, is_traced, namespace
from iwjax._core.checks import Rule, as_number, as_whole, enforce
from iwjax._core.derivatives import without_derivatives
from iwjax._core.keys import Keys, key_data
from iwjax._core.struct import Struct, brief
from iwjax._core.threefry import as_uniform, threefry
from iwjax._numerics.special import log1mexp
from iwjax._runtime import elementwise
from iwjax.families.distribution import Distribution, Fraction
from iwjax.families.gumbel import InverseWeibullDistribution
from iwjax.families.parameters import Parameters, Support

Size = int | tuple[int, ...] | None
# Fits, simulations and likelihoods take these from the `Distribution`, and would ignore a
# subclass's overrides. So `check_distribution` refuses a subclass that has any.
_FORMULAS = ("logpdf", "logcdf", "logsf", "loghazard", "pdf", "cdf", "sf", "hazard", "quantile")


class Family(Struct, abc.ABC, init=False):
    """The base of all families. A family is a class, and a distribution is an instance of it.

    The parameters may be arrays, which broadcast with each other and with every argument.

    Attributes:
        formula: the family's definition, or for a defined family its name and parameters, as text.
        parameters: the usual names of its parameters, in order.
    """

    # Every name that a user can ask about, and its range.
    _supports: ClassVar[dict[str, Support]]
    _names: ClassVar[tuple[str, ...]]  # the keys of this family's `Parameters`
    formula: ClassVar[str]
    parameters: ClassVar[tuple[str, ...]]

    def __init_subclass__(cls, init: bool = False) -> None:
        super().__init_subclass__(init)  # a subclass keeps its parent's constructor

    @classmethod
    @abc.abstractmethod
    def _from_parameters(cls, parameters: Parameters) -> Self:
        """Make a distribution from values on the real line, unchecked, since they may be NaN."""

    @abc.abstractmethod
    def _parameters(self) -> Parameters:
        """Return the parameters on the real line, as `_from_parameters` takes them."""

    @abc.abstractmethod
    def _arguments(self) -> dict[str, Array]:
        """Return the keyword arguments that would construct this distribution again."""

    @abc.abstractmethod
    def _distribution(self) -> Distribution:
        """Return the formulas at these values of the parameters."""

    def _simulated_by(self, scheme: Any, keys: Keys) -> Any:
        """Return a sample of the scheme for each key. A model may add to it, as with causes."""
        return scheme._simulated(keys, self)

    def _in_strata(self, design: Any, strata: Sequence[Any], keys: Keys) -> Iterator["Family"]:
        """Yield the distribution at each stratum's conditions, which are the rows of `design`."""
        return (self for _ in strata)

    def __repr__(self) -> str:
        shown = (f"{name}={brief(value)}" for name, value in self._arguments().items())
        return f"{type(self).__name__}({', '.join(shown)})"

    def logpdf(self, time: ArrayLike) -> Array:
        """Return the logarithm of the density at `time`."""
        return _at_time(_logpdf, self, time)

    def logcdf(self, time: ArrayLike) -> Array:
        """Return the logarithm of the probability of failing by `time`."""
        return _at_time(_logcdf, self, time)

    def logsf(self, time: ArrayLike) -> Array:
        """Return the logarithm of the probability of surviving past `time`."""
        return _at_time(_logsf, self, time)

    def loghazard(self, time: ArrayLike) -> Array:
        """Return the logarithm of the hazard rate at `time`."""
        return _at_time(_loghazard, self, time)

    def pdf(self, time: ArrayLike) -> Array:
        """Return the density at `time`."""
        return _exp(self.logpdf(time))

    def cdf(self, time: ArrayLike) -> Array:
        """Return the probability of failing by `time`."""
        return _exp(self.logcdf(time))

    def sf(self, time: ArrayLike) -> Array:
        """Return the reliability: the probability of surviving past `time`."""
        return _exp(self.logsf(time))

    def hazard(self, time: ArrayLike) -> Array:
        """Return the hazard rate at `time`: the density divided by the survival function."""
        return _exp(self.loghazard(time))

    def quantile(self, p: ArrayLike) -> Array:
        """Return the time by which a fraction `p` of the units has failed."""
        fraction = as_float(p, "p")
        in_range = (fraction >= 0) & (fraction <= 1)
        enforce([Rule(in_range, "p must lie between 0 and 1, not {}", (fraction,))])
        return _quantile(self._distribution(), fraction)

    def moment(self, order: ArrayLike) -> Array:
        """Return E[T^order], or inf where that diverges.

        A defined family's moment is a numerical sum, and is NaN where that converges too slowly.
        """
        return _moment(self._distribution(), as_number(order, "order"))

    def mean(self) -> Array:
        """Return the mean life: for the inverse Weibull and log-logistic, inf if shape <= 1."""
        return self.moment(1.0)

    def variance(self) -> Array:
        """Return the variance: for the inverse Weibull and log-logistic, inf if shape <= 2."""
        return _variance(self._distribution())

    def entropy(self) -> Array:
        """Return the Shannon entropy, -E[log f(T)], in nats. It depends on the unit of time."""
        return _entropy(self._distribution())

    def draw(self, key: Any, size: Size = None) -> Array:
        """Return independent random lifetimes.

        Args:
            key: a JAX key or an integer seed.
            size: the axes of the result, which broadcast with those of the parameters.
        """
        axes, words = self.batch_of(size), key_data(key)
        places = np.arange(np.prod(axes, dtype=int), dtype=np.uint32).reshape(axes)
        uniform = as_uniform(threefry((words[0], words[1]), (0 * places, places)))
        times = _drawn(self._distribution(), uniform)
        require_representable(times)
        return times

    def batch_of(self, size: Size) -> Axes:
        """Return the axes of `draw(key, size)`: `size` broadcast with the parameters' axes."""
        return sized(self.batch_shape, size)


def sized(batch_shape: Axes, size: Size) -> Axes:
    """Return a user's `size` broadcast with the axes of some parameters."""
    sizes = () if size is None else size if isinstance(size, tuple | list) else (size,)
    axes = tuple(as_whole(length, "size", 0) for length in sizes)
    try:
        return np.broadcast_shapes(axes, batch_shape)
    except ValueError:
        raise ValueError(
            f"size {axes} does not broadcast with the parameters' axes {batch_shape}"
        ) from None


def is_fittable(family: type) -> bool:
    """Return whether the class has formulas of its own, as a user's subclass does not."""
    return "_law" in vars(family) or "_formulas" in vars(family)


def check_family(family: Any) -> None:
    """Raise a ValueError unless the argument is a family's class that can be fitted."""
    if isinstance(family, Struct) and hasattr(family, "at"):
        raise ValueError(f"This takes a family's class such as Weibull, not the model {family!r}.")
    if not (isinstance(family, type) and issubclass(family, Family) and is_fittable(family)):
        raise ValueError(
            "family must be the class Weibull or InverseWeibull, another of iwjax.families, "
            f"or a result of iwjax.families.define, not {family!r}"
        )


def check_distribution(distribution: Any) -> None:
    """Raise a ValueError unless the argument is a distribution with no formula overridden."""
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
    """Raise a ValueError if a simulated time has overflowed, or underflowed to 0."""
    if not is_traced(times) and not np.all((times > 0) & (times < np.inf)):
        raise ValueError(
            "A simulated time is beyond the range of float64 (1e-308 to 1e308): the shape is too "
            "small or the scale too extreme. For a Weibull, simulate with shape 1 and scale 1, and "
            "use that log time = log scale + log(those times) / shape."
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
    """Return a formula of the log time, or the given values at t < 0, t = 0 and t = inf.

    The formula is not evaluated at those times, so that its gradients stay finite there.
    """
    ends = [time < 0, time == 0, time == jnp.inf]
    inside = formula(jnp.log(jnp.where(ends[0] | ends[1] | ends[2], 1.0, time)))
    return jnp.select(ends, [before, at_zero, at_inf], inside)


@elementwise
def _logpdf(distribution: Distribution, time: Array) -> Array:
    # All units survive to the time 0, so the density there equals the hazard.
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
def _entropy(distribution: Distribution) -> Array:
    return distribution.entropy()


@elementwise
def _drawn(distribution: Distribution, uniform: Array) -> Array:
    """Turn uniform variables into lifetimes by inversion.

    The uniform is the probability of a later time, or for the inverse Weibull of an earlier one.
    """
    beyond = jnp.maximum(uniform, np.finfo(float).tiny)
    logs = jnp.log1p(-beyond), jnp.log(beyond)
    is_inverse = isinstance(distribution, InverseWeibullDistribution)
    return jnp.exp(distribution.log_time_at(Fraction(*(logs[::-1] if is_inverse else logs))))
