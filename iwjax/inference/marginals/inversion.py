"""Probabilities, densities and quantiles from a smooth CDF."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax._core.arrays import Array
from iwjax._core.derivatives import implicit, without_derivatives
from iwjax._numerics.roots import Equation, Root, differentiated, find_root, newton
from iwjax._numerics.special import logit, rough_normal_quantile
from iwjax.inference.weighted import Cdf, WeightedPoints
from iwjax.models.predictions.future_time import PredictedTime
from iwjax.models.variables import SMALLEST_TAIL, Quantity

# The residual in logit p, which the last Newton step squares. A rough grid gets a short search,
# since a long one means a CDF that it does not resolve.
ROUGH_RESIDUAL, CAREFUL_RESIDUAL = 1e-3, 1e-5
# A CDF's error oscillates on the scale of the nodes, so its slope is about this many times the
# error over the spread.
_WAVES_IN_A_SPREAD = 4
# Values further from the middle than this many mean deviations of the core would swamp the moments.
_TRIMMED_AT = 20
# On a riser of an unresolved staircase the slope is huge, and makes a quantile's error look small.
# So its relative error is taken to be at least this share of the error in logit p.
_SHARE_OF_LOGIT_ERROR = 0.01
_MARGIN = 10  # estimated errors, by which a CDF must exceed p to be surely above it
# The density over the tail probability of a normal at 2.5%: what turns an error in that probability
# into one in standard deviations.
_TAIL_RATE = 2.34
# Gauss-Hermite rules for a standard normal.
_SCORES, _MASSES = np.polynomial.hermite_e.hermegauss(7)
_MASSES /= _MASSES.sum()
_HERMITE_NODES, _HERMITE_WEIGHTS = np.sqrt(3) * np.arange(-1, 2), np.array([1, 4, 1]) / 6


class Outline(NamedTuple):
    """Rough moments of a coordinate, for the first guess at a quantile."""

    mean: Array
    spread: Array
    skew: Array

    @classmethod
    def of(cls, weighted: WeightedPoints, variable: Quantity | PredictedTime) -> "Outline":
        if isinstance(variable, Quantity):
            points, weight = weighted.thinned(8)
            return cls._of_values(variable.coordinate(points), weight)
        (points, weight), (mean, variance, third) = weighted.thinned(6), variable.pivot.cumulants()
        pivots = cls(mean, jnp.sqrt(variance), third / variance**1.5).at(_HERMITE_NODES)
        log_times = jax.vmap(variable.rough_log_time, (None, 0))(points, variable.pivot.at(pivots))
        values = variable.coordinate_of_log(log_times)
        return cls._of_values(values, _HERMITE_WEIGHTS.reshape(-1, *[1] * weight.ndim) * weight)

    @classmethod
    def _of_values(cls, values: Array, weight: Array) -> "Outline":
        values = jnp.clip(jnp.where(jnp.isnan(values), 0.0, values), -1e50, 1e50)
        # Along one axis: a side is too short to vectorise.
        values, weight = lax.optimization_barrier(
            (jnp.broadcast_to(values, weight.shape).ravel(), weight.ravel())
        )
        core = weight**3 / (weight**3).sum()
        middle = (core * values).sum()
        reach = _TRIMMED_AT * (core * jnp.abs(values - middle)).sum()
        offsets = jnp.clip(values - middle, -reach, reach)
        mean = (weight * offsets).sum()
        spread = jnp.maximum(jnp.sqrt((weight * (offsets - mean) ** 2).sum()), 1e-12)
        return cls(middle + mean, spread, (weight * ((offsets - mean) / spread) ** 3).sum())

    def at(self, z: Array) -> Array:
        """The value with this normal score, by the Cornish-Fisher expansion."""
        return self.mean + self.spread * (z + jnp.clip(self.skew, -1.0, 1.0) * (z**2 - 1) / 6)

    def quantile(self, p: Array) -> Array:
        return self.at(jnp.clip(rough_normal_quantile(p), -4.0, 4.0))


class SmoothMarginal(NamedTuple):
    """One variable's posterior. Every answer comes with its estimated error.

    `method(weighted, variable)` gives the CDF. A search runs on a copy without derivatives, and its
    root then gets those of the implicit function theorem.
    """

    weighted: Any
    variable: Quantity | PredictedTime
    method: Callable[[Any, Any], Cdf]
    outline: Outline

    @classmethod
    def of(
        cls, weighted: WeightedPoints, variable: Any, method: Callable[..., Cdf]
    ) -> "SmoothMarginal":
        """Return the marginal that this method gives from these points."""
        if isinstance(variable, Quantity):
            variable = variable.for_points(weighted.points, weighted.weight)
        return cls(
            weighted, variable, method, Outline.of(*without_derivatives((weighted, variable)))
        )

    def cdf(self) -> Cdf:
        """Return the CDF of the variable's coordinate."""
        return self.method(self.weighted, self.variable)

    def frozen(self) -> "SmoothMarginal":
        """Return the same marginal without derivatives."""
        weighted, variable = without_derivatives((self.weighted, self.variable))
        return self._replace(weighted=weighted, variable=variable)

    def scaled_error(self, coordinate: Array, error: Array) -> Array:
        """Return an error in the coordinate in the unit of the tolerance.

        For Monte Carlo that is the posterior standard deviation, of the coordinate or of the
        variable itself, whichever makes the error larger.
        """
        if not self.weighted.is_monte_carlo:
            return self.variable.relative_error(coordinate, error)
        values = self.variable.value(self.outline.at(_SCORES))
        deviation = jnp.sqrt(_MASSES @ (values - _MASSES @ values) ** 2)
        as_value = jnp.exp(self.variable.log_slope(coordinate)) / deviation
        return error * jnp.maximum(
            jnp.where(as_value < jnp.inf, as_value, 0.0), 1 / self.outline.spread
        )

    def probability(self, value: Array) -> tuple[Array, Array]:
        """Return the probability of this value or less."""
        coordinate = self.variable.coordinate_of(value)
        inside = jnp.isfinite(coordinate)
        p, error = self.cdf()(jnp.where(inside, coordinate, self.outline.mean))
        error /= jnp.maximum(jnp.minimum(p, 1 - p), SMALLEST_TAIL)
        if self.weighted.is_monte_carlo:
            error /= _TAIL_RATE
        p = jnp.where(inside, jnp.clip(p, 0, 1), coordinate > 0)
        return p, _where_valid(inside, error, value)

    def density(self, value: Array) -> tuple[Array, Array]:
        """Return the density. A Monte Carlo error is that of the standardised coordinate's."""
        coordinate = self.variable.coordinate_of(value)
        inside = jnp.isfinite(coordinate)
        coordinate = jnp.where(inside, coordinate, self.outline.mean)
        _, slope, error = differentiated(self.cdf())(coordinate, None)
        error *= _WAVES_IN_A_SPREAD
        if not self.weighted.is_monte_carlo:
            error /= jnp.maximum(slope * self.outline.spread, SMALLEST_TAIL)
        density = jnp.maximum(slope, 0.0) * jnp.exp(-self.variable.log_slope(coordinate))
        return jnp.where(inside & (slope > 0), density, 0.0), _where_valid(inside, error, value)

    def quantiles(self, p: Array) -> tuple[Array, Array]:
        """Return the quantiles at a vector of probabilities, and the largest of their errors."""
        still, target = self.frozen(), without_derivatives(p)
        cdf, start = jax.vmap(still.cdf()), (self.outline.quantile(target), self.outline.spread)
        if self.weighted.is_rough:
            root = newton(_excess(cdf, target), *start, ROUGH_RESIDUAL, extra=0 * target)
        elif self.variable.zero_below is None:
            root = find_root(_excess(cdf, target), *start, CAREFUL_RESIDUAL, extra=0 * target)
        else:
            root = _root_above(self.variable.zero_below, cdf, target, *start)
        error, floor = quantile_errors(root.value, root.slope, target, root.extra)
        error = jnp.maximum(still.scaled_error(root.x, error), floor)
        equation = functools.partial(_cdf_less, self.method)
        return self.variable.value(
            implicit(equation, root.x, self.weighted, self.variable, p)
        ), error.max()


def _cdf_less(
    method: Callable[..., Cdf], coordinate: Array, weighted: Any, variable: Any, p: Array
) -> Array:
    return jax.vmap(method(weighted, variable))(coordinate)[0] - p


def _excess(cdf: Cdf, p: Array) -> Equation:
    """logit CDF - logit p, and the CDF's error. The CDF is of a vector, as long as p."""

    def excess(coordinate: Array) -> tuple[Array, Array]:
        below, error = cdf(coordinate)
        return logit(below) - logit(p), error

    return differentiated(excess)


def _root_above(least: float, cdf: Cdf, p: Array, guess: Array, scale: Array) -> Root:
    """A quantile that is surely below `least` is 0, and any place there gives that exactly."""

    def cut_off(coordinate: Array) -> tuple[Array, Array]:
        below, error = cdf(jnp.maximum(coordinate, least))
        is_zero = (coordinate < least) & (below - _MARGIN * error > p)
        return jnp.where(is_zero, p, below), jnp.where(is_zero, 0.0, error)

    # Such a tail swamps the moments from which these come.
    guess, scale = jnp.clip(guess, least - 1, -least), jnp.minimum(scale, -least)
    root = find_root(_excess(cut_off, p), guess, scale, CAREFUL_RESIDUAL, extra=0 * p)
    is_zero = (root.x < least) & root.found & (root.extra == 0)
    return root._replace(slope=jnp.where(is_zero, 1.0, root.slope))


def quantile_errors(
    residual: Array, slope: Array, p: Array, cdf_error: Array
) -> tuple[Array, Array]:
    """After Newton's step to logit CDF = logit p: the error, and a floor on the relative error."""
    # Newton's last step leaves the residual squared, times a curvature that is at most about 1/4.
    logit_error = cdf_error / (p * (1 - p)) + residual**2 / 4
    error = jnp.where(slope > 0, logit_error / slope, jnp.inf)
    return error, _SHARE_OF_LOGIT_ERROR * logit_error


def _where_valid(inside: Array, error: Array, value: Array) -> Array:
    return jnp.where(jnp.isnan(value), jnp.nan, jnp.where(inside, error, 0.0))
