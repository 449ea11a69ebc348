"""The time of a future failure or record, given the parameters.

The time is known to lie in some period. Let p be the probability that one unit fails by that time,
given that it fails in the period. Then p is a *pivot*: its distribution is free of the parameters.
For the k-th failure among m units it is Beta(k, m - k + 1). For the k-th record to come, p or 1 - p
is a product of k uniform variables.

So the time's CDF, given the parameters, is the pivot's CDF at p. The predictive CDF is the
posterior mean of that.
"""

import abc
from typing import Any, Literal, Self

import jax
import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array, is_traced, namespace
from iwjax._core.derivatives import without_derivatives
from iwjax._core.struct import Struct, replace, static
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
from iwjax.models.model import Model, Points
from iwjax.models.variables import Variable

# Whether a failure is among the first few or the last few of its units, so that its CDF is a short
# sum of binomial terms. None means neither, or not known.
End = Literal["first", "last", None]


class OrderPivot(Struct):
    """The pivot of failure k among m units: p ~ Beta(k, m - k + 1).

    Attributes:
        place: the failure's rank counted from the nearer `end`, which is the number of terms in the
            CDF. It is one byte, so that a batch shares it, and with it the length of the loop.
        is_first: k is 1 throughout the batch.
        has_low_degree: throughout the batch, the CDF is a polynomial that is cheap to multiply out.
        end: the end of the ranks that the whole batch is near.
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
        """Whether the failure is known to be among the first few or the last few."""
        return self.end is not None

    def cdf(self, failed: Fraction) -> Array:
        """Return the probability that at least k of the m units fail, if each does with this p."""
        if self.end is None:
            return at_least(self.k, self.m, *failed)
        if self.end == "last":
            return binomial_head(self.place, self.m, failed.log_p)
        return 1 - binomial_head(self.place, self.m, failed.log_q)

    def at(self, logit: Array) -> Fraction:
        """Return the pivot that has this logit."""
        return Fraction(jax.nn.log_sigmoid(logit), jax.nn.log_sigmoid(-logit))

    def cumulants(self) -> Array:
        """Return approximations to the first three cumulants of logit p."""
        below, above = map(log_gamma_cumulants, (self.k, self.m - self.k + 1))
        return below + np.array([-1, 1, -1]) * above

    def rule(self, size: int, depth: float) -> tuple[Fraction, Array]:
        """Return the nodes and weights of a quadrature rule for a mean over the pivot.

        The `size` nodes are placed in logit p, which is the difference of two log-gamma variables.
        They reach about as far as where the log density has fallen by `depth`.
        """
        a, b = self.k, self.m - self.k + 1
        first, second = log_gamma_span(jnp.log(a), a, depth), log_gamma_span(jnp.log(b), b, depth)
        left, right = jnp.hypot(first.left, second.right), jnp.hypot(first.right, second.left)
        logit, log_width = Span(first.mode - second.mode, left, right).nodes(size)
        failed = self.at(logit)
        return failed, jax.nn.softmax(a * failed.log_p + b * failed.log_q + log_width)


class RecordPivot(Struct):
    """The pivot of record k among those to come.

    For lower records, which is when it `descends`, -log p is a Gamma(k, 1) variable. For upper
    records, -log(1 - p) is.
    """

    k: Array
    descends: bool = static()

    is_extreme = True

    def cdf(self, failed: Fraction) -> Array:
        """Return the probability that the pivot is at most this p."""
        fewer = poisson_head(self.k, -(failed.log_p if self.descends else failed.log_q))
        return fewer if self.descends else 1 - fewer

    def at(self, log_gamma: Array) -> Fraction:
        """Return the pivot at which the gamma variable has this logarithm."""
        beyond, before = -jnp.exp(log_gamma), log_gumbel_cdf(log_gamma)
        return Fraction(beyond, before) if self.descends else Fraction(before, beyond)

    def cumulants(self) -> Array:
        """Return approximations to the first three cumulants of the gamma variable's logarithm."""
        return log_gamma_cumulants(self.k)

    def rule(self, size: int, depth: float) -> tuple[Fraction, Array]:
        """Return the nodes and weights of a quadrature rule, as `OrderPivot.rule` does."""
        log_gamma, log_width = log_gamma_span(jnp.log(self.k), self.k, depth).nodes(size)
        log_weight = self.k * log_gamma - jnp.exp(log_gamma) + log_width
        return self.at(log_gamma), jax.nn.softmax(log_weight)


def period_between(lower: Array, upper: Array, has_lower: bool, has_upper: bool) -> Period:
    """Return the `Period` between two plain times, which may be 0 and infinity."""
    return Period(*Window.between(safe_log(lower), safe_log(upper)), has_lower, has_upper)


class PredictedTime(Variable):
    """A future time that is known to lie between two bounds.

    Its coordinate is its logarithm, with any bounds mapped smoothly to ±inf.

    Attributes:
        lower, upper: the bounds, in plain time.
        has_lower, has_upper: False if that bound is known to be 0, or infinity, for the whole
            batch.
    """

    pivot: OrderPivot | RecordPivot
    lower: Array
    upper: Array
    has_lower: bool = static()
    has_upper: bool = static()

    is_life = True

    @classmethod
    def between(
        cls, pivot: OrderPivot | RecordPivot, lower: Array | None, upper: Array | None, *others: Any
    ) -> Self:
        """Return the time between two bounds, either of which is None if known to be open.

        The `others` are the values of a subclass's own fields.
        """
        has = lower is not None, upper is not None
        ends = (
            np.zeros(()) if lower is None else lower,
            np.array(np.inf) if upper is None else upper,
        )
        return cls(pivot, *ends, *has, *others)

    @abc.abstractmethod
    def conditional_cdf(self, points: Points, log_time: Array) -> Array:
        """Return the CDF at this log time, given the parameters at each of the points."""

    @abc.abstractmethod
    def rough_log_time(self, points: Points, pivot: Fraction) -> Array:
        """Return the log time at this value of the pivot, accurately enough to start a search."""

    def under(self, model: Model, columns: dict[str, Array]) -> Self:
        """Return the same time for a model with conditions. See `Survivors.under`."""
        return replace(self, _model=model)

    @property
    def has_atom(self) -> bool:
        return self._model is not None and self._model.is_defective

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
        """Return the coordinate of a log time: the inverse of `log_value`."""
        return self._log_bounds().free(log_time)

    def support(self) -> tuple[Array, Array]:
        return self.lower, self.upper


class FutureTime(PredictedTime):
    """The time of a failure among units that are all alike, or of a record."""

    @property
    def is_linear(self) -> bool:
        """Whether it has no bounds. In a location-scale family its log is then linear in u."""
        return not (self.has_lower or self.has_upper)

    def conditional_cdf(self, points: Points, log_time: Array) -> Array:
        pivot, by_then = self.pivot, (self._period(), log_time)
        distribution = self.located(points).distribution
        if not (isinstance(pivot, OrderPivot) and pivot.has_low_degree):
            return pivot.cdf(distribution.fraction_by(*by_then))
        if pivot.is_first:
            return 1 - distribution.none_by(*by_then, pivot.m)
        return 1 - polynomial_binomial_head(pivot.place, pivot.m, distribution.surviving(*by_then))

    def log_time(self, points: Points, pivot: Fraction) -> Array:
        """Return the log time at this value of the pivot, for each of the points."""
        return self.located(points).distribution.log_time_by(self._period(), pivot)

    def rough_log_time(self, points: Points, pivot: Fraction) -> Array:
        return self.log_time(points, pivot)
