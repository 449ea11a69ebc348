"""Posterior means, variances and exponential means, each with its relative error."""

import abc
from typing import ClassVar, Self

import jax.numpy as jnp
import numpy as np

from iwjax._batching.steps import Estimate
from iwjax._core.arrays import Array, Real
from iwjax._core.derivatives import frozen
from iwjax._core.flags import Flag, pick
from iwjax._core.struct import Struct, replace
from iwjax.model.variables import Quantity, Tilt
from iwjax.quadrature.grid import Cloud, Weighted

_UNDERFLOW, _LARGEST_LOG = 1e-280, 708.0


class Moment(Struct, abc.ABC):
    """A summary of a quantity that depends on E[exp(n * tilt)] for n up to `order`."""

    order: ClassVar[int] = 1

    quantity: Quantity

    def tilt(self, multiple: float) -> Tilt:
        return Tilt(self.quantity, np.float64(multiple), Flag.YES)

    def as_data(self) -> Self:
        """With its flags as data, so that all quantities and losses compile it once."""
        return replace(self, quantity=self.quantity.as_data())

    @abc.abstractmethod
    def from_points(self, weighted: Weighted) -> Estimate:
        """From a sum over the points."""

    @abc.abstractmethod
    def from_log_means(self, log_means: Array, error: Array) -> Estimate:
        """From log E[exp(n * tilt)] for n = 1, ..., order."""

    def _unless_underflown(self, weighted: Weighted, size: Real, error: Array) -> Array:
        if isinstance(weighted, Cloud):
            return error
        return pick(self.quantity._is_signed, error, unless_underflown(size, error))


class Mean(Moment):
    def from_points(self, weighted: Weighted) -> Estimate:
        values = self.quantity.at(weighted.points)
        mean, error = weighted.integrate(values)
        size = pick(self.quantity._is_signed, (weighted.weight * jnp.abs(values)).sum(), mean)
        return Estimate(mean, self._unless_underflown(weighted, size, relative(error, size)))

    def from_log_means(self, log_means: Array, error: Array) -> Estimate:
        return Estimate(jnp.exp(log_means[0]), error)


class Variance(Moment):
    order = 2

    def from_points(self, weighted: Weighted) -> Estimate:
        values = self.quantity.at(weighted.points)
        # Offsets from one of the values make the variance of a constant exactly 0.
        middle = frozen(values[tuple(n // 2 for n in values.shape)])
        offsets = values - middle
        offset = weighted.integrate(offsets)[0]
        variance, error = weighted.integrate((offsets - offset) ** 2)
        error = self._unless_underflown(weighted, (middle + offset) ** 2, relative(error, variance))
        return Estimate(variance, error)

    def from_log_means(self, log_means: Array, error: Array) -> Estimate:
        share = -jnp.expm1(2 * log_means[0] - log_means[1])
        return Estimate(jnp.exp(log_means[1]) * share, 2 * error / jnp.maximum(share, 0.0))


class ExponentialMean(Moment):
    """E[g^power]^(1 / power), or if not `in_logs` log E[exp(power * g)] / power."""

    power: Real
    in_logs: Flag

    def tilt(self, multiple: float) -> Tilt:
        return Tilt(self.quantity, multiple * self.power, self.in_logs)

    def as_data(self) -> Self:
        return replace(super().as_data(), in_logs=np.bool_(bool(self.in_logs)))

    def from_points(self, weighted: Weighted) -> Estimate:
        base = self.tilt(1.0).base(weighted.points)
        middle = frozen((weighted.weight * base).sum())
        excess, error = weighted.integrate(jnp.expm1(self.power * (base - middle)))
        value = middle + jnp.log1p(excess) / self.power
        size = (weighted.weight * jnp.abs(base)).sum()
        found = self._finish(value, error / (1 + excess), size)
        guarded = self._unless_underflown(weighted, size, found.error)
        return Estimate(found.value, pick(self.in_logs, found.error, guarded))

    def from_log_means(self, log_means: Array, error: Array) -> Estimate:
        value = log_means[0] / self.power
        return self._finish(value, error + 1e-14, jnp.abs(value))

    def _finish(self, value: Array, error: Array, size: Array) -> Estimate:
        error /= jnp.abs(self.power)
        of_power = error / jnp.maximum(1.0, jnp.abs(value))
        # An estimate that would overflow or underflow is no answer.
        of_power = jnp.where(jnp.abs(value) < _LARGEST_LOG, of_power, jnp.nan)
        of_exponential = relative(error, pick(self.quantity._is_signed, size, jnp.abs(value)))
        return Estimate(
            pick(self.in_logs, jnp.exp(value), value), pick(self.in_logs, of_power, of_exponential)
        )


def relative(error: Array, size: Real) -> Array:
    return jnp.where(size < jnp.inf, jnp.where(error == 0, 0.0, error / size), jnp.nan)


def unless_underflown(size: Real, error: Array) -> Array:
    """A sum of zeros looks exact, yet the true terms may be rising toward the grid's end."""
    return jnp.where(size < _UNDERFLOW, jnp.inf, error)
