"""Posterior means, variances and exponential means, each with its relative error.

Each can be computed in two ways. `from_points` is a weighted sum over the posterior's points.
`from_log_means` builds it from integrals of the posterior times exp(tilt), where the *tilt* is the
logarithm of the integrand, such as g or g² for a quantity g. That serves when the integrand's mass
lies beyond the posterior's own points.
"""

import abc
from typing import ClassVar

import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array, Mask, Real
from iwjax._core.derivatives import without_derivatives
from iwjax._core.struct import Struct, static
from iwjax._runtime import Estimate
from iwjax.inference.weighted import Cloud, WeightedPoints
from iwjax.models.quantities import Reliability
from iwjax.models.variables import Function, Quantity, Tilt

# A sum below the first may have underflowed. The exponential of ± the second is near the limits of
# a float.
_UNDERFLOW, _LARGEST_LOG = 1e-280, 708.0


class Moment(Struct, abc.ABC):
    """A summary of a quantity that depends on E[exp(n * tilt)] for n up to `order`."""

    order: ClassVar[int] = 1

    quantity: Quantity

    def tilt(self, multiple: float) -> Tilt:
        """Return the tilt times this multiple. By default, exp(tilt) is the quantity itself."""
        return Tilt(self.quantity, np.float64(multiple), True)

    @abc.abstractmethod
    def from_points(self, weighted: WeightedPoints) -> Estimate:
        """Return the moment, and its relative error, from weighted sums over the points."""

    @abc.abstractmethod
    def from_log_means(self, log_means: Array, error: Array) -> Estimate:
        """Return the moment from log E[exp(n * tilt)] for n = 1, ..., order, and their error."""

    def _unless_underflown(self, weighted: WeightedPoints, size: Real, error: Array) -> Array:
        """Apply `unless_underflown` to a positive quantity's error, unless the points are draws."""
        if isinstance(weighted, Cloud):
            return error
        return unless_underflown(size, error) if self.quantity.is_positive else error


class Mean(Moment):
    """The posterior mean. Its error is relative to the mean of the absolute value."""

    def from_points(self, weighted: WeightedPoints) -> Estimate:
        values = self.quantity.at(weighted.points)
        mean, error = weighted.integrate(values)
        size = mean if self.quantity.is_positive else (weighted.weight * jnp.abs(values)).sum()
        return Estimate(mean, self._unless_underflown(weighted, size, relative(error, size)))

    def from_log_means(self, log_means: Array, error: Array) -> Estimate:
        return Estimate(jnp.exp(log_means[0]), error)


class Variance(Moment):
    """The posterior variance."""

    order = 2

    def from_points(self, weighted: WeightedPoints) -> Estimate:
        values = self.quantity.at(weighted.points)
        # Offsets from one of the values make the variance of a constant exactly 0.
        middle = without_derivatives(values[tuple(n // 2 for n in values.shape)])
        offsets = values - middle
        offset = weighted.integrate(offsets)[0]
        variance, error = weighted.integrate((offsets - offset) ** 2)
        error = self._unless_underflown(weighted, (middle + offset) ** 2, relative(error, variance))
        return Estimate(variance, error)

    def from_log_means(self, log_means: Array, error: Array) -> Estimate:
        share = -jnp.expm1(2 * log_means[0] - log_means[1])
        return Estimate(jnp.exp(log_means[1]) * share, 2 * error / jnp.maximum(share, 0.0))


class ExponentialMean(Moment):
    """E[g^power]^(1 / power) for a quantity g; or if not `in_logs`, log E[exp(power * g)] / power.

    These are the Bayes estimates under the general entropy loss and the LINEX loss.
    """

    power: Real
    in_logs: bool = static()

    def tilt(self, multiple: float) -> Tilt:
        return Tilt(self.quantity, multiple * self.power, self.in_logs)

    def from_points(self, weighted: WeightedPoints) -> Estimate:
        base = self.tilt(1.0).base(weighted.points)
        # Centring the exponent keeps the sum from overflowing, and keeps its digits at a small
        # power.
        middle = without_derivatives((weighted.weight * base).sum())
        excess, error = weighted.integrate(jnp.expm1(self.power * (base - middle)))
        value = middle + jnp.log1p(excess) / self.power
        size = (weighted.weight * jnp.abs(base)).sum()
        found = self._finish(value, error / (1 + excess), size)
        guarded = self._unless_underflown(weighted, size, found.error)
        return Estimate(found.value, found.error if self.in_logs else guarded)

    def from_log_means(self, log_means: Array, error: Array) -> Estimate:
        value = log_means[0] / self.power
        return self._finish(value, error + 1e-14, jnp.abs(value))

    def _finish(self, value: Array, error: Array, size: Array) -> Estimate:
        """Return the estimate from log E[exp(tilt)] / power, and the error of that logarithm."""
        error /= jnp.abs(self.power)
        if not self.in_logs:
            return Estimate(
                value, relative(error, jnp.abs(value) if self.quantity.is_positive else size)
            )
        # An estimate that would overflow or underflow is no answer.
        error = jnp.where(jnp.abs(value) < _LARGEST_LOG, error, jnp.nan)
        return Estimate(jnp.exp(value), error / jnp.maximum(1.0, jnp.abs(value)))


def relative(error: Array, size: Real) -> Array:
    """Return the error divided by the size. It is NaN unless the size is finite, and 0 / 0 is 0."""
    return jnp.where(size < jnp.inf, jnp.where(error == 0, 0.0, error / size), jnp.nan)


def unless_underflown(size: Real, error: Array) -> Array:
    """Return the error, or inf if the sum's size is so small that it may have underflowed.

    A sum of zeros looks exact, yet the true terms may be rising toward the grid's end.
    """
    return jnp.where(size < _UNDERFLOW, jnp.inf, error)


def is_bounded(tilt: Tilt) -> Mask:
    """Return whether exp(tilt) is bounded, so that its mean exists under any posterior."""
    is_reliability = np.bool_(isinstance(tilt.quantity, Reliability))
    if tilt.in_logs:
        return (tilt.power > 0) & is_reliability
    return is_reliability | ((tilt.power < 0) & tilt.quantity.is_positive)


def is_of_logarithm(moment: Moment) -> bool:
    """Return whether the moment is the mean or variance of a real parameter or of a logarithm."""
    is_real = not (moment.quantity.is_positive or isinstance(moment.quantity, Function))
    return is_real and not isinstance(moment, ExponentialMean)
