"""Probabilities, densities, quantiles and shortest intervals from a smooth CDF."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import ndtri

from iwjax.model.quantities import Quantity
from iwjax.numerics.arrays import Array
from iwjax.numerics.compiler import stored
from iwjax.numerics.roots import MAX_STEPS, solve
from iwjax.numerics.special import logit, with_slope
from iwjax.posterior.cdfs import Cdf, by_weighted_sum
from iwjax.posterior.passage import Passage
from iwjax.posterior.weighted import Cloud, Grid, Weighted

# Errors in a probability are relative to its smaller tail, down to a tail of this size.
SMALLEST_TAIL = 1e-3
# A shortest interval that leaves less than this outside one end reaches the edge of the support.
_EDGE_MASS = 1e-7
# The residual, which the last Newton step squares, and the most steps. A slow search there means
# a CDF that the grid does not resolve, and holds up the rest of its block.
_ON_FIRST_GRID = 1e-3, 8


class Outline(NamedTuple):
    """Rough moments of a coordinate, for the first guess at a quantile."""

    mean: Array
    spread: Array
    skew: Array

    @classmethod
    def of(cls, cloud: Cloud, variable: Quantity | Passage) -> "Outline":
        weight = cloud.weight
        if isinstance(variable, Passage):
            pivots, chances = variable.law.rule(6, 9.0)
            log_times = jax.vmap(lambda pivot: variable.log_time(cloud.points, pivot))(pivots)
            values = variable.coordinate_of_log(log_times)
            weight = jnp.tensordot(chances, weight, 0)
        else:
            values = jnp.broadcast_to(variable.coordinate(cloud.points), weight.shape)
        values, weight = jnp.clip(jnp.nan_to_num(values), -1e50, 1e50).ravel(), weight.ravel()

        values, weight = stored((values, weight))

        # Tails can be heavy enough to swamp the moments, so trim them by the core's own size.
        core = weight**3 / (weight**3).sum()
        middle = core @ values
        reach = 20 * (core @ jnp.abs(values - middle))
        offsets = stored(jnp.clip(values - middle, -reach, reach))
        mean = weight @ offsets
        spread = jnp.maximum(jnp.sqrt(weight @ (offsets - mean) ** 2), 1e-12)
        return stored(cls(middle + mean, spread, weight @ ((offsets - mean) / spread) ** 3))

    def quantile(self, p: Array) -> Array:
        """The Cornish-Fisher expansion."""
        z = jnp.clip(ndtri(p), -4.0, 4.0)
        return self.mean + self.spread * (z + jnp.clip(self.skew, -1.0, 1.0) * (z**2 - 1) / 6)


class SmoothMarginal(NamedTuple):
    """One variable's posterior. Every answer comes with its estimated relative error."""

    variable: Quantity | Passage
    cdf: Cdf
    outline: Outline
    residual: float
    max_steps: int
    rough_cdf: Cdf | None

    @classmethod
    def of(cls, weighted: Weighted, variable: Any, method: Callable[..., Cdf]) -> "SmoothMarginal":
        if isinstance(variable, Quantity):
            variable = variable.for_points(weighted.points, weighted.weight)
        cloud = weighted.thinned(6 if isinstance(variable, Passage) else 8)
        outline = Outline.of(*lax.stop_gradient((cloud, variable)))
        is_grid, rough_cdf = isinstance(weighted, Grid), None
        if is_grid and method is by_weighted_sum:
            side = len(weighted.weight) // 2
            rough_cdf = method(*lax.stop_gradient((weighted.thinned(side), variable)))
        is_first = isinstance(weighted, Grid) and weighted.is_coarsest
        effort = _ON_FIRST_GRID if is_first else (1e-5, MAX_STEPS)
        return cls(variable, method(weighted, variable), outline, *effort, rough_cdf)

    def probability(self, value: Array) -> tuple[Array, Array]:
        coordinate = self.variable.coordinate_of(value)
        inside = jnp.isfinite(coordinate)
        p, error = self.cdf(jnp.where(inside, coordinate, self.outline.mean))
        error /= jnp.maximum(jnp.minimum(p, 1 - p), SMALLEST_TAIL)
        return jnp.where(inside, jnp.clip(p, 0, 1), coordinate > 0), _where_valid(
            inside, error, value
        )

    def density(self, value: Array) -> tuple[Array, Array]:
        coordinate = self.variable.coordinate_of(value)
        inside = jnp.isfinite(coordinate)
        coordinate = jnp.where(inside, coordinate, self.outline.mean)
        _, slope, error = jax.jvp(self.cdf, (coordinate,), (jnp.ones(()),), has_aux=True)
        # The error oscillates on the scale of the nodes, a few times finer than the spread.
        error *= 4 / jnp.maximum(slope * self.outline.spread, SMALLEST_TAIL)
        density = jnp.maximum(slope, 0.0) * jnp.exp(-self.variable.log_slope(coordinate))
        return jnp.where(inside & (slope > 0), density, 0.0), _where_valid(inside, error, value)

    def quantiles(self, p: Array) -> tuple[Array, Array]:
        """For a vector of probabilities."""
        coordinate, error, mismatch = jax.vmap(self._invert)(p)
        error = jnp.maximum(self.variable.relative_error(coordinate, error), mismatch)
        return self.variable.value(coordinate), error.max()

    def _invert(self, p: Array) -> tuple[Array, Array, Array]:
        """The coordinate, its error, and a floor on the relative error."""

        def excess(coordinate: Array) -> tuple[Array, Array]:
            below, error = self.cdf(coordinate)
            return logit(below) - logit(p), error

        root = solve(
            excess,
            self._guess(lax.stop_gradient(p)),
            self.outline.spread,
            self.residual,
            max_steps=self.max_steps,
        )
        logit_error = root.extra / (p * (1 - p)) + root.value**2 / 4
        error = jnp.where(root.slope > 0, logit_error / root.slope, jnp.inf)
        # On a riser of an unresolved staircase the slope is huge and makes that error look small.
        return root.x, error, logit_error / 100

    def _guess(self, p: Array) -> Array:
        guess, rough_cdf = stored(self.outline.quantile(p)), self.rough_cdf
        if rough_cdf is None:
            return guess
        value, slope = with_slope(lambda x: logit(rough_cdf(x)[0]) - logit(p), guess)
        step = value / slope
        return jnp.where(jnp.abs(step) < self.outline.spread, guess - step, guess)

    def shortest(self, level: Array) -> tuple[Array, Array]:
        """The shortest interval: ends of equal density, or one end at the edge of the support."""
        outside = 1 - level

        def tails(share: Array) -> Array:
            return outside * jax.nn.sigmoid(share) + jnp.array([0.0, 1.0]) * level

        def log_density(p: Array) -> Array:
            coordinate = self._invert(p)[0]
            slope = with_slope(lambda x: self.cdf(x)[0], coordinate)[1]
            return jnp.log(jnp.maximum(slope, 1e-300)) - self.variable.log_slope(coordinate)

        def imbalance(share: Array) -> tuple[Array, None]:
            heights = jax.vmap(log_density)(tails(jnp.clip(share, -edge, edge)))
            return heights[0] - heights[1], None

        edge = lax.stop_gradient(jnp.log(jnp.maximum(outside / _EDGE_MASS, 10.0)))
        root = solve(imbalance, jnp.zeros(()), 2.0, 1e-4, reach=edge)
        balanced = root.found & (jnp.abs(root.x) < edge)
        middle = tails(jnp.where(balanced, root.x, 0.0))
        p = jnp.concatenate([middle, jnp.stack([_EDGE_MASS, level, outside, 1 - _EDGE_MASS])])
        coordinates, errors, mismatches = (part.reshape(3, 2) for part in jax.vmap(self._invert)(p))
        return self._choose(coordinates, errors, mismatches, balanced, root.value**2)

    def _choose(
        self, coordinates: Array, errors: Array, mismatches: Array, balanced: Array, residual: Array
    ) -> tuple[Array, Array]:
        """Among the balanced interval, the one from the bottom and the one to the top."""
        ends = self.variable.value(coordinates)
        widths = jnp.nan_to_num(ends[:, 1] - ends[:, 0], nan=jnp.inf, posinf=1e308)
        choice = widths.at[0].set(jnp.where(balanced, widths[0] * (1 - 1e-6), jnp.inf)).argmin()
        ends, coordinates, errors, width = (a[choice] for a in (ends, coordinates, errors, widths))

        # An end that is close to the edge needs accuracy only against the interval's width.
        absolute = errors * jnp.exp(self.variable.log_slope(coordinates)) / width
        at_edge = choice == jnp.array([1, 2])
        relative = jnp.fmin(self.variable.relative_error(coordinates, errors), 100 * absolute)
        error = jnp.maximum(3 * relative, mismatches[choice])
        support = jnp.stack(jnp.broadcast_arrays(*self.variable.support()))
        snaps = at_edge & (jnp.abs(ends - support) < 1e-3 * width)
        error = jnp.where(snaps, 0.0, jnp.where(at_edge, absolute, error)).max()
        return jnp.where(snaps, support, ends), error + jnp.where(choice == 0, residual, 0.0)


def _where_valid(inside: Array, error: Array, value: Array) -> Array:
    return jnp.where(jnp.isnan(value), jnp.nan, jnp.where(inside, error, 0.0))
