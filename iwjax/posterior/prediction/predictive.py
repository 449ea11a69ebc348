"""Predictive distributions: of a future time, or of a number of failures."""

from typing import Any

from numpy.typing import ArrayLike

from iwjax._core.arrays import Array, Axes
from iwjax._core.struct import Struct
from iwjax.posterior.marginal import MarginalPosterior, Side


class _Predictive(Struct):
    """Arguments broadcast with the batch axes. `status` is 0 where there is a prediction."""

    status: Array
    _marginal: MarginalPosterior

    @property
    def batch_shape(self) -> Axes:
        return self._marginal.batch_shape

    def cdf(self, value: ArrayLike) -> Array:
        """The probability of `value` or less."""
        return self._marginal.cdf(value)

    def sf(self, value: ArrayLike) -> Array:
        """The probability of more than `value`."""
        return 1 - self.cdf(value)

    def quantile(self, p: ArrayLike) -> Array:
        """The least value whose CDF reaches `p`."""
        return self._marginal.quantile(p)

    def interval(
        self, level: ArrayLike = 0.95, *, hpd: bool = False, side: Side = "both"
    ) -> tuple[Array, Array]:
        """The ends of a prediction interval.

        Args:
            level: its probability.
            hpd: the shortest, in place of the one with equal tails.
            side: "lower" gives a lower bound and the top of the range; "upper" the bottom of
                the range and an upper bound.
        """
        return self._marginal.interval(level, hpd, side)

    def draw(self, key: Any) -> Array:
        """One outcome for each of a sampler's `draws`, of axes (*batch, chains, draws).

        Outcomes of different targets share those parameters, but are not draws of one future.

        Args:
            key: a JAX key or an integer seed.
        """
        return self._marginal.draw(key)


class Predictive(_Predictive):
    """The predictive distribution of a failure time or a record."""

    def pdf(self, value: ArrayLike) -> Array:
        """The density."""
        return self._marginal.density(value)


class PredictiveCount(_Predictive):
    """The predictive distribution of a number of failures. Intervals include both ends."""

    def pmf(self, value: ArrayLike) -> Array:
        """The probability of exactly `value` failures."""
        return self._marginal.density(value)
