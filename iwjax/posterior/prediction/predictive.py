"""Predictive distributions: of a future time, or of a number of failures."""

from typing import Any

from numpy.typing import ArrayLike

from iwjax._core.arrays import Array, Axes
from iwjax._core.struct import Struct
from iwjax.posterior.marginal import MarginalPosterior, Side


class _Predictive(Struct):
    """What the predictive distributions of a time and of a count share.

    Arguments broadcast with the batch axes. `status` is a code of `Status` for each data set: that
    of the posterior, or `NOTHING_TO_PREDICT` where the sample lacks the target's units.
    """

    status: Array
    _marginal: MarginalPosterior

    @property
    def batch_shape(self) -> Axes:
        return self._marginal.batch_shape

    def cdf(self, value: ArrayLike) -> Array:
        """Return the probability of `value` or less."""
        return self._marginal.cdf(value)

    def sf(self, value: ArrayLike) -> Array:
        """Return the probability of more than `value`."""
        return 1 - self.cdf(value)

    def quantile(self, p: ArrayLike) -> Array:
        """Return the least value at which the CDF reaches `p`."""
        return self._marginal.quantile(p)

    def interval(
        self, level: ArrayLike = 0.95, *, hpd: bool = False, side: Side = "both"
    ) -> tuple[Array, Array]:
        """Return the lower and upper ends of a prediction interval.

        Args:
            level: the interval's probability.
            hpd: whether to give the shortest interval, in place of the one with equal tails.
            side: "lower" gives a lower bound and the top of the range; "upper" gives the bottom of
                the range and an upper bound.
        """
        return self._marginal.interval(level, hpd, side)

    def draw(self, key: Any) -> Array:
        """Return one outcome for each of a sampler's `draws`, of axes (*batch, chains, draws).

        Outcomes of different targets share those parameters, but are not draws of one future.

        Args:
            key: a JAX key or an integer seed.
        """
        return self._marginal.draw(key)


class Predictive(_Predictive):
    """The predictive distribution of a failure time or a record."""

    def pdf(self, value: ArrayLike) -> Array:
        """Return the predictive density at `value`."""
        return self._marginal.density(value)


class PredictiveCount(_Predictive):
    """The predictive distribution of a number of failures. Intervals include both ends."""

    def pmf(self, value: ArrayLike) -> Array:
        """Return the probability of exactly `value` failures."""
        return self._marginal.density(value)
