"""The time of a future failure or record, given the parameters.

It lies in a period of time. With p the chance of failing by that time, given the period, p is a
*pivot*, whose distribution is free of the parameters: Beta(k, m - k + 1) for the k-th of m units,
and that of a product of k uniforms, in p or in 1 - p, for the k-th record to come.
"""

import abc
from typing import Any, Literal, Self

import jax
import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array, is_traced, namespace
from iwjax._core.derivatives import without_derivatives
from iwjax._core.struct import Struct, static
from iwjax._numerics.span import Span, log_gamma_span
from iwjax._numerics.special import MOST_POWER, log_gamma_cumulants, log_gumbel_cdf, safe_log
from iwjax._numerics.tails import (
    MOST_TERMS,
    at_least,
    binomial_head,
    poisson_head,
    polynomial_binomial_head,
)
from iwjax._numerics.window import Bounds, Window
from iwjax.families.distribution import Fraction, Period
from iwjax.models.model import Points
from iwjax.models.variables import Variable

# The end of the ranks from which few are counted to reach a failure's, if there is one.
End = Literal["first", "last", None]


class OrderPivot(Struct):
    """Of failure k among m. Its `place` is counted from the nearer `end`.

    A batch shares a number of one byte, and with it the length of the loop over the terms.
    The flags say what is known of the whole batch: that k is 1, and that the CDF is a polynomial
    of a degree that is cheap to multiply out.
    """

    k: Array
    m: Array
    place: Array
    is_first: bool = static()
    has_low_degree: bool = static()
    end: End = static()

    @classmethod
    def of(cls, k: Array, m: Array, is_first: bool, end: End) -> "OrderPivot":
        place = namespace(k, m).clip(m - k + 1 if end == "last" else k, 1, MOST_TERMS)
        is_low = end == "first" and not is_traced(m) and bool(np.all(m <= MOST_POWER))
        return cls(k, m, without_derivatives(place).astype(np.uint8), is_first, is_low, end)

    @property
    def is_extreme(self) -> bool:
        return self.end is not None

    def cdf(self, failed: Fraction) -> Array:
        if self.end is None:
            return at_least(self.k, self.m, *failed)
        if self.end == "last":
            return binomial_head(self.place, self.m, failed.log_p)
        return 1 - binomial_head(self.place, self.m, failed.log_q)

    def at(self, logit: Array) -> Fraction:
        return Fraction(jax.nn.log_sigmoid(logit), jax.nn.log_sigmoid(-logit))

    def cumulants(self) -> Array:
        """The first three of the argument of `at`, roughly."""
        below, above = map(log_gamma_cumulants, (self.k, self.m - self.k + 1))
        return below + np.array([-1, 1, -1]) * above

    def rule(self, size: int, depth: float) -> tuple[Fraction, Array]:
        """Nodes and weights, placed in logit p: the difference of two log-gamma variables."""
        a, b = self.k, self.m - self.k + 1
        first, second = log_gamma_span(jnp.log(a), a, depth), log_gamma_span(jnp.log(b), b, depth)
        left, right = jnp.hypot(first.left, second.right), jnp.hypot(first.right, second.left)
        logit, log_width = Span(first.mode - second.mode, left, right).nodes(size)
        failed = self.at(logit)
        return failed, jax.nn.softmax(a * failed.log_p + b * failed.log_q + log_width)


class RecordPivot(Struct):
    """Of record k among those to come."""

    k: Array
    descends: bool = static()

    is_extreme = True

    def cdf(self, failed: Fraction) -> Array:
        fewer = poisson_head(self.k, -(failed.log_p if self.descends else failed.log_q))
        return fewer if self.descends else 1 - fewer

    def at(self, log_gamma: Array) -> Fraction:
        beyond, before = -jnp.exp(log_gamma), log_gumbel_cdf(log_gamma)
        return Fraction(beyond, before) if self.descends else Fraction(before, beyond)

    def cumulants(self) -> Array:
        return log_gamma_cumulants(self.k)

    def rule(self, size: int, depth: float) -> tuple[Fraction, Array]:
        log_gamma, log_width = log_gamma_span(jnp.log(self.k), self.k, depth).nodes(size)
        log_weight = self.k * log_gamma - jnp.exp(log_gamma) + log_width
        return self.at(log_gamma), jax.nn.softmax(log_weight)


def period_between(lower: Array, upper: Array, has_lower: bool, has_upper: bool) -> Period:
    return Period(*Window.between(safe_log(lower), safe_log(upper)), has_lower, has_upper)


class PredictedTime(Variable):
    """A time that lies between `lower` and `upper`. The flags say which of those may be more than
    0 and less than inf."""

    pivot: OrderPivot | RecordPivot
    lower: Array
    upper: Array
    has_lower: bool = static()
    has_upper: bool = static()

    @classmethod
    def between(
        cls, pivot: OrderPivot | RecordPivot, lower: Array | None, upper: Array | None, *others: Any
    ) -> Self:
        """None is an end that is known to be open. The `others` are a subclass's own fields."""
        has = lower is not None, upper is not None
        ends = (
            np.zeros(()) if lower is None else lower,
            np.array(np.inf) if upper is None else upper,
        )
        return cls(pivot, *ends, *has, *others)

    @abc.abstractmethod
    def conditional_cdf(self, points: Points, log_time: Array) -> Array:
        """The CDF of the time, given the parameters."""

    @abc.abstractmethod
    def rough_log_time(self, points: Points, pivot: Fraction) -> Array:
        """The log time at this value of the pivot, well enough to start a search from."""

    def _log_bounds(self) -> Bounds:
        return Bounds(Window(*self._period()[:2]) if self.has_lower or self.has_upper else None)

    def _period(self) -> Period:
        return period_between(self.lower, self.upper, self.has_lower, self.has_upper)

    def log_value(self, coordinate: Array) -> Array:
        return self._log_bounds().inside(coordinate)

    def coordinate_of(self, value: Array) -> Array:
        inside = self.coordinate_of_log(safe_log(value))
        return jnp.where(
            value <= self.lower, -jnp.inf, jnp.where(value >= self.upper, jnp.inf, inside)
        )

    def coordinate_of_log(self, log_time: Array) -> Array:
        return self._log_bounds().free(log_time)

    def support(self) -> tuple[Array, Array]:
        return self.lower, self.upper


class FutureTime(PredictedTime):
    """The time of a failure among units that are all alike, or of a record."""

    @property
    def is_linear(self) -> bool:
        """Whether, given the pivot, log time is linear in u."""
        return not (self.has_lower or self.has_upper)

    def conditional_cdf(self, points: Points, log_time: Array) -> Array:
        pivot, distribution, by_then = self.pivot, points.distribution, (self._period(), log_time)
        if not (isinstance(pivot, OrderPivot) and pivot.has_low_degree):
            return pivot.cdf(distribution.fraction_by(*by_then))
        if pivot.is_first:
            return 1 - distribution.none_by(*by_then, pivot.m)
        return 1 - polynomial_binomial_head(pivot.place, pivot.m, distribution.surviving(*by_then))

    def log_time(self, points: Points, pivot: Fraction) -> Array:
        return points.distribution.log_time_by(self._period(), pivot)

    def rough_log_time(self, points: Points, pivot: Fraction) -> Array:
        return self.log_time(points, pivot)
