"""Quantiles of draws, with the derivatives of the smooth distribution that they came from.

A quantile of the draws is a step function of their weights, so its own derivative is useless. The
value is kept, and the derivative is taken from a smoothed quantile function: a local quadratic
regression of the sorted draws on the normal scores of their ranks.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri
from jax.scipy.stats import norm

from iwjax._core.arrays import Array
from iwjax._core.derivatives import change_in, with_derivatives_of, without_derivatives
from iwjax._numerics.roots import with_slope
from iwjax.inference.marginals.empirical import EmpiricalMarginal
from iwjax.inference.weighted import Cloud
from iwjax.models.variables import Quantity

_BANDWIDTH = 0.5  # in normal scores
_EDGE = 1e-9  # probabilities are kept this far from 0 and 1


class DrawnMarginal(NamedTuple):
    """The answers of `EmpiricalMarginal`, with the derivatives of `_Smoothed`."""

    cloud: Cloud
    quantity: Quantity

    @classmethod
    def of(cls, cloud: Cloud, quantity: Quantity) -> "DrawnMarginal":
        """Return the marginal of a quantity under these draws."""
        return cls(cloud, quantity)

    def probability(self, value: Array) -> tuple[Array, Array]:
        """Return the weight of the draws at or below a value."""
        return self._ask("probability", value)

    def quantiles(self, p: Array) -> tuple[Array, Array]:
        """Return the draws at which the weight reaches each p."""
        return self._ask("quantiles", p)

    def shortest(self, level: Array) -> tuple[Array, Array]:
        """Return the shortest run of draws with this weight."""
        return self._ask("shortest", level)

    def _ask(self, question: str, asked: Array) -> tuple[Array, Array]:
        """Return the empirical answer and its error, with the smoothed answer's derivatives."""

        def smoothly(marginal: DrawnMarginal, asked: Array, found: Array) -> Array:
            return getattr(_Smoothed.of(*marginal), question)(asked, found)

        empirical = EmpiricalMarginal.of(*without_derivatives(self))
        found, error = getattr(empirical, question)(without_derivatives(asked))
        return with_derivatives_of(smoothly, found, self, asked, found), error


class _Smoothed(NamedTuple):
    """The smoothed distribution of the draws.

    Each question takes what was asked and the empirical answer. Only the derivative of its result
    is of use.

    Attributes:
        coordinates: the quantity's coordinate at each draw, in increasing order.
        scores: the normal score of each draw's weighted rank.
    """

    empirical: EmpiricalMarginal
    quantity: Quantity
    coordinates: Array
    scores: Array

    @classmethod
    def of(cls, cloud: Cloud, quantity: Quantity) -> "_Smoothed":
        quantity = quantity.for_points(cloud.points, cloud.weight)
        coordinates = jnp.broadcast_to(quantity.coordinate(cloud.points), cloud.weight.shape)
        order = jnp.argsort(coordinates)
        weight = cloud.weight[order]
        empirical = EmpiricalMarginal.ordered(quantity.at(cloud.points)[order], weight, 0.0)
        scores = _score(jnp.cumsum(weight) - weight / 2)
        return cls(without_derivatives(empirical), quantity, coordinates[order], scores)

    def probability(self, value: Array, p: Array) -> Array:
        coordinate, derivative = self._curve(p)
        gap = self.quantity.coordinate_of(value) - coordinate
        return gap * without_derivatives(norm.pdf(_score(p)) / derivative)

    def quantiles(self, p: Array, found: Array) -> Array:
        return self._smooth_quantiles(p)

    def shortest(self, level: Array, ends: Array) -> Array:
        values, weight, _ = self.empirical
        below, offsets = weight @ (values < ends[0]), np.array([0.0, 1.0]) * level

        def imbalance(below: Array) -> Array:
            return jnp.diff(jax.vmap(self._log_sparsity)(below + offsets))[0]

        # The ends keep equal densities, unless one of them is at the edge of the support.
        excess, derivative = with_slope(imbalance, below)
        slide = jnp.where(
            derivative > 0, -excess / without_derivatives(derivative), jnp.nan * excess
        )
        slide = jnp.select([ends[0] == values[0], ends[1] == values[-1]], [0.0, -level], slide)
        return self._smooth_quantiles(below + change_in(slide) + offsets)

    def _smooth_quantiles(self, p: Array) -> Array:
        return self.quantity.value(jax.vmap(self._curve)(p)[0])

    def _log_sparsity(self, p: Array) -> Array:
        """Return the logarithm of 1 / density at the quantile p, up to a constant."""
        coordinate, derivative = self._curve(p)
        return jnp.log(derivative) + self.quantity.log_slope(coordinate) + _score(p) ** 2 / 2

    def _curve(self, p: Array) -> tuple[Array, Array]:
        """Return the smoothed coordinate at p, and its derivative in the normal score."""
        reach = without_derivatives(jnp.where(self.empirical.weight > 0, self.scores, 0.0))
        offsets = self.scores - jnp.clip(_score(p), reach.min(), reach.max())
        kernel = self.empirical.weight * jnp.exp(-((offsets / _BANDWIDTH) ** 2) / 2)
        basis = jnp.stack([jnp.ones_like(offsets), offsets, offsets**2])
        normal, right = basis * kernel @ basis.T, basis * kernel @ self.coordinates
        # By Cramer's rule, which the interpreter can run.
        cofactors = jnp.cross(jnp.roll(normal, -1, 0), jnp.roll(normal, 1, 0))
        fitted = cofactors @ right / (cofactors[0] @ normal[0])
        return fitted[0], fitted[1]


def _score(p: Array) -> Array:
    """Return the standard normal quantile at p."""
    return ndtri(jnp.clip(p, _EDGE, 1 - _EDGE))
