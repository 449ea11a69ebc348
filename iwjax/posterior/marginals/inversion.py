"""Probabilities, densities and quantiles from a smooth CDF."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from iwjax._core.arrays import Array
from iwjax._core.derivatives import derivative_order, frozen, implicit
from iwjax._numerics.roots import MAX_STEPS, Root, differentiated, find_root, with_slope
from iwjax._numerics.special import logit, rough_normal_quantile
from iwjax.model.quantities import Quantity
from iwjax.posterior.marginals.cdfs import Cdf, by_weighted_sum
from iwjax.posterior.prediction.future_time import FutureTime
from iwjax.posterior.summary import Summary
from iwjax.quadrature.grid import Grid, Weighted

# Errors in a probability are relative to its smaller tail, down to a tail of this size.
SMALLEST_TAIL = 1e-3
# The residual in logit p, which the last Newton step squares, and the most steps. A slow search on
# a coarse grid means a CDF that it does not resolve, and holds up the rest of its block.
_ON_A_COARSE_GRID, _ON_A_FINE_GRID = (1e-3, 8), (1e-5, MAX_STEPS)
# A CDF's error oscillates on the scale of the nodes, so its slope is about this many times the
# error over the spread.
_WAVES_IN_A_SPREAD = 4
# Values further from the middle than this many mean deviations of the core would swamp the moments.
_TRIMMED_AT = 20
# On a riser of an unresolved staircase the slope is huge, and makes a quantile's error look small.
# So its relative error is taken to be at least this share of the error in logit p.
_SHARE_OF_LOGIT_ERROR = 0.01


class Outline(NamedTuple):
    """Rough moments of a coordinate, for the first guess at a quantile."""

    mean: Array
    spread: Array
    skew: Array

    @classmethod
    def of(cls, weighted: Weighted | Summary, variable: Quantity | FutureTime) -> "Outline":
        if isinstance(weighted, Summary):
            return cls._of_values(weighted.log_shape, weighted.weight)
        if isinstance(variable, Quantity):
            points, weight = weighted.thinned(8)
            return cls._of_values(
                jnp.broadcast_to(variable.coordinate(points), weight.shape), weight
            )
        (points, weight), (pivots, chances) = weighted.thinned(6), variable.pivot.rule(6, 9.0)
        log_times = jax.vmap(lambda pivot: variable.log_time(points, pivot))(pivots)
        values = variable.coordinate_of_log(log_times)
        return cls._of_values(values.ravel(), (chances[:, None] * weight).ravel())

    @classmethod
    def _of_values(cls, values: Array, weight: Array) -> "Outline":
        values = jnp.clip(jnp.where(jnp.isnan(values), 0.0, values), -1e50, 1e50)
        core = weight**3 / (weight**3).sum()
        middle = (core * values).sum()
        reach = _TRIMMED_AT * (core * jnp.abs(values - middle)).sum()
        offsets = jnp.clip(values - middle, -reach, reach)
        mean = (weight * offsets).sum()
        spread = jnp.maximum(jnp.sqrt((weight * (offsets - mean) ** 2).sum()), 1e-12)
        return cls(middle + mean, spread, (weight * ((offsets - mean) / spread) ** 3).sum())

    def quantile(self, p: Array) -> Array:
        """The Cornish-Fisher expansion."""
        z = jnp.clip(rough_normal_quantile(p), -4.0, 4.0)
        return self.mean + self.spread * (z + jnp.clip(self.skew, -1.0, 1.0) * (z**2 - 1) / 6)


class SmoothMarginal(NamedTuple):
    """One variable's posterior. Every answer comes with its estimated relative error.

    Searches run on `frozen_cdf`, which is `cdf` without its derivatives in the data and the prior.
    """

    variable: Quantity | FutureTime
    cdf: Cdf
    frozen_cdf: Cdf
    rough_cdf: Cdf | None
    outline: Outline
    residual: float
    max_steps: int

    @classmethod
    def of(cls, weighted: Any, variable: Any, method: Callable[..., Cdf]) -> "SmoothMarginal":
        if isinstance(variable, Quantity) and not isinstance(weighted, Summary):
            variable = variable.for_points(weighted.points, weighted.weight)
        still, cdf = frozen((weighted, variable)), method(weighted, variable)
        frozen_cdf = method(*still) if derivative_order.value else cdf
        is_coarse, rough_cdf = isinstance(weighted, Grid) and weighted.is_coarse, None
        if is_coarse and method is by_weighted_sum:
            rough_cdf = method(still[0].thinned(len(weighted.weight) // 2), still[1])
        effort = _ON_A_COARSE_GRID if is_coarse else _ON_A_FINE_GRID
        return cls(variable, cdf, frozen_cdf, rough_cdf, Outline.of(*still), *effort)

    def probability(self, value: Array) -> tuple[Array, Array]:
        coordinate = self.variable.coordinate_of(value)
        inside = jnp.isfinite(coordinate)
        p, error = self.cdf(jnp.where(inside, coordinate, self.outline.mean))
        error /= jnp.maximum(jnp.minimum(p, 1 - p), SMALLEST_TAIL)
        p = jnp.where(inside, jnp.clip(p, 0, 1), coordinate > 0)
        return p, _where_valid(inside, error, value)

    def density(self, value: Array) -> tuple[Array, Array]:
        coordinate = self.variable.coordinate_of(value)
        inside = jnp.isfinite(coordinate)
        coordinate = jnp.where(inside, coordinate, self.outline.mean)
        _, slope, error = differentiated(self.cdf)(coordinate, None)
        error *= _WAVES_IN_A_SPREAD / jnp.maximum(slope * self.outline.spread, SMALLEST_TAIL)
        density = jnp.maximum(slope, 0.0) * jnp.exp(-self.variable.log_slope(coordinate))
        return jnp.where(inside & (slope > 0), density, 0.0), _where_valid(inside, error, value)

    def quantiles(self, p: Array) -> tuple[Array, Array]:
        """For a vector of probabilities."""
        still = frozen(p)

        def excess(coordinate: Array) -> tuple[Array, Array]:
            below, error = jax.vmap(self.frozen_cdf)(coordinate)
            return logit(below) - logit(still), error

        limits = {"extra": 0 * still, "max_steps": self.max_steps}
        root = find_root(
            differentiated(excess), self._guess(still), self.outline.spread, self.residual, **limits
        )

        def newton_step(coordinate: Array) -> Array:
            below, slope = with_slope(lambda x: jax.vmap(self.cdf)(x)[0], coordinate)
            return (p - below) / frozen(slope)

        error, floor = quantile_errors(root, still, root.extra)
        error = jnp.maximum(self.variable.relative_error(root.x, error), floor)
        return self.variable.value(implicit(root.x, newton_step)), error.max()

    def _guess(self, p: Array) -> Array:
        guess, rough_cdf = self.outline.quantile(p), self.rough_cdf
        if rough_cdf is None:
            return guess
        value, slope = with_slope(lambda x: logit(jax.vmap(rough_cdf)(x)[0]) - logit(p), guess)
        step = value / slope
        return jnp.where(jnp.abs(step) < self.outline.spread, guess - step, guess)


def quantile_errors(root: Root, p: Array, cdf_error: Array) -> tuple[Array, Array]:
    """For a root of logit CDF = logit p: its error, and a floor on its relative error."""
    # Newton's last step leaves the residual squared, times a curvature that is at most about 1/4.
    logit_error = cdf_error / (p * (1 - p)) + root.value**2 / 4
    error = jnp.where(root.slope > 0, logit_error / root.slope, jnp.inf)
    return error, _SHARE_OF_LOGIT_ERROR * logit_error


def _where_valid(inside: Array, error: Array, value: Array) -> Array:
    return jnp.where(jnp.isnan(value), jnp.nan, jnp.where(inside, error, 0.0))
