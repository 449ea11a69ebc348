"""The distribution of a quantity that takes only its values at the weighted points.

This is exact for a discrete parameter, and is the empirical distribution for draws.
"""

from typing import NamedTuple

import jax.numpy as jnp

from iwjax._core.arrays import Array, Real
from iwjax.inference.weighted import WeightedPoints
from iwjax.models.variables import Quantity

# Sums of weights that should tie with a probability differ from it by rounding.
_ROUNDING = 1e-12


class EmpiricalMarginal(NamedTuple):
    """A discrete distribution. Each answer is returned with its error.

    Attributes:
        values: the quantity's values, in increasing order.
        weight: the probability of each.
        error: the estimated error of those probabilities.
    """

    values: Array
    weight: Array
    error: Array

    @classmethod
    def of(cls, weighted: WeightedPoints, quantity: Quantity) -> "EmpiricalMarginal":
        """Sort the quantity's values. The weights' error is that of their sum."""
        values = jnp.broadcast_to(quantity.at(weighted.points), weighted.weight.shape).ravel()
        weight, error = weighted.weight.ravel(), weighted.integrate(jnp.ones(()))[1]
        order = jnp.argsort(values)
        return cls.ordered(values[order], weight[order], error)

    @classmethod
    def ordered(cls, values: Array, weight: Array, error: Real) -> "EmpiricalMarginal":
        """Return the distribution of sorted values. If any is NaN, so is the error."""
        return cls(values, weight, jnp.where(jnp.isnan(values).any(), jnp.nan, error))

    def probability(self, value: Array) -> tuple[Array, Array]:
        """Return the probability of this value or less."""
        below = self.values <= value + _ROUNDING * jnp.abs(value)
        return self.weight @ below, jnp.where(jnp.isnan(value), jnp.nan, self.error)

    def quantiles(self, p: Array) -> tuple[Array, Array]:
        """Return the least value at which the CDF reaches each p."""
        return self.values[self._reaching(p)], self.error

    def shortest(self, level: Array) -> tuple[Array, Array]:
        """Return the shortest run of values with weight `level`, as in Chen and Shao (1999)."""
        before = jnp.cumsum(self.weight) - self.weight
        uppers = self.values[self._reaching(before + level)]
        fits = before + level <= 1 + _ROUNDING
        # Draws can overflow, and a run of infinite values is not a short one.
        widths = jnp.nan_to_num(uppers - self.values, nan=1e308, posinf=1e308)
        best = jnp.where(fits, widths, jnp.inf).argmin()
        return jnp.stack([self.values[best], uppers[best]]), self.error

    def _reaching(self, p: Array) -> Array:
        """Return the index of the first value at which the CDF reaches each p."""
        index = jnp.searchsorted(jnp.cumsum(self.weight), p - _ROUNDING)
        return jnp.minimum(index, len(self.values) - 1)
