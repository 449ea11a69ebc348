"""Probabilities, densities and quantiles from a smooth CDF.

The CDF is a function of the variable's *coordinate*, an increasing transform such as the logarithm,
and gives its own estimated error. A density is its derivative. A quantile is the root of logit CDF
= logit p, an equation that is nearly linear even in the tails, so Newton's method needs few steps
from a guess based on three moments. The CDF's error, divided by its derivative, becomes the
quantile's.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax._core.arrays import Array, Real
from iwjax._core.derivatives import implicit, without_derivatives
from iwjax._numerics.roots import Equation, Root, differentiated, find_root, newton
from iwjax._numerics.special import logit, rough_normal_quantile
from iwjax.inference.weighted import Cdf, WeightedPoints
from iwjax.models.predictions.future_time import PredictedTime
from iwjax.models.variables import NEVER, SMALLEST_TAIL, Function, Quantity, Variable

# The residual in logit p at which a search stops; the last Newton step squares it. A rough grid
# gets a short search, since a long one means a CDF that it does not resolve.
ROUGH_RESIDUAL, CAREFUL_RESIDUAL = 1e-3, 1e-5
# A CDF's error oscillates on the scale of the nodes. So the error of its derivative is about this
# many times its own, divided by the standard deviation.
_WAVES_IN_A_DEVIATION = 4
# An `Outline` clips values at this many mean absolute deviations of the highest-weighted points.
# Values further out would swamp the moments.
_TRIMMED_AT = 20
# An unresolved CDF is a staircase. On a step its derivative is huge, and makes a quantile's error
# look small. So the relative error is taken to be at least this fraction of the error in logit p.
_SHARE_OF_LOGIT_ERROR = 0.01
# A CDF is surely above p if it exceeds p by this many times its estimated error.
_MARGIN = 10
_LAST = 700.0  # a log time by which every unit that can fail has failed
# A normal's density divided by its tail probability, at 2.5%. Dividing a tail probability's
# relative error by this gives an error in standard deviations.
_TAIL_RATE = 2.34
# Gauss-Hermite rules for a standard normal, with seven nodes and with three.
_SCORES, _MASSES = np.polynomial.hermite_e.hermegauss(7)
_MASSES /= _MASSES.sum()
_HERMITE_NODES, _HERMITE_WEIGHTS = np.sqrt(3) * np.arange(-1, 2), np.array([1, 4, 1]) / 6


class Outline(NamedTuple):
    """The rough mean, standard deviation (`spread`) and skewness of a variable's coordinate.

    They give a search its first guess and its scale. `deviation` is the standard deviation with
    far less clipping, which is the unit of a Monte Carlo error.
    """

    mean: Array
    spread: Array
    skew: Array
    deviation: Real = 0.0

    @classmethod
    def of(cls, weighted: WeightedPoints, variable: Quantity | PredictedTime) -> "Outline":
        """Compute the moments from a subset of the points.

        A predicted time is also averaged over three values of its pivot.
        """
        if isinstance(variable, Quantity):
            points, weight = weighted.thinned(8)
            return cls._of_values(*_finite_part(variable, variable.coordinate(points), weight))
        (points, weight), (mean, variance, third) = weighted.thinned(6), variable.pivot.cumulants()
        pivots = cls(mean, jnp.sqrt(variance), third / variance**1.5).at(_HERMITE_NODES)
        log_times = jax.vmap(variable.rough_log_time, (None, 0))(points, variable.pivot.at(pivots))
        values = variable.coordinate_of_log(log_times)
        weight = _HERMITE_WEIGHTS.reshape(-1, *[1] * weight.ndim) * weight
        return cls._of_values(*_finite_part(variable, values, weight))

    @staticmethod
    @jax.jit  # so that all kernels share its tracing
    def _of_values(values: Array, weight: Array) -> "Outline":
        """Return the moments of weighted values, with outliers clipped."""
        values = jnp.clip(jnp.where(jnp.isnan(values), 0.0, values), -1e50, 1e50)
        # Flatten first, since one side of the table is too short to vectorise.
        values, weight = lax.optimization_barrier(
            (jnp.broadcast_to(values, weight.shape).ravel(), weight.ravel())
        )
        core = weight**3 / (weight**3).sum()
        middle = (core * values).sum()
        reach = _TRIMMED_AT * (core * jnp.abs(values - middle)).sum()
        offsets = jnp.clip(values - middle, -reach, reach)
        mean = (weight * offsets).sum()
        spread = jnp.maximum(jnp.sqrt((weight * (offsets - mean) ** 2).sum()), 1e-12)
        skew = (weight * ((offsets - mean) / spread) ** 3).sum()
        far = jnp.clip(values - middle - mean, -10 * reach, 10 * reach)
        return Outline(middle + mean, spread, skew, jnp.sqrt((weight * far**2).sum()))

    def at(self, z: Array) -> Array:
        """Return the coordinate with this normal score, by the Cornish-Fisher expansion."""
        return self.mean + self.spread * (z + jnp.clip(self.skew, -1.0, 1.0) * (z**2 - 1) / 6)

    def quantile(self, p: Array) -> Array:
        """Return a first guess at the coordinate's quantiles."""
        return self.at(jnp.clip(rough_normal_quantile(p), -4.0, 4.0))


def _finite_part(variable: Variable, values: Array, weight: Array) -> tuple[Array, Array]:
    """Return values and their weights, given that the variable is not at the end of its range."""
    if not (variable.has_atom or isinstance(variable, Function)):
        return values, weight
    is_inside = jnp.abs(values) < NEVER
    weight = jnp.where(is_inside, weight, 0.0) + 1e-30
    return jnp.where(is_inside, values, 0.0), weight / weight.sum()


class SmoothMarginal(NamedTuple):
    """One variable's posterior, from a smooth CDF. Every answer comes with its estimated error.

    A search runs on a copy without derivatives, and its root then gets those of the implicit
    function theorem.

    Attributes:
        weighted: the weighted points, or a summary or series made from them.
        method: `method(weighted, variable)` gives the `Cdf`.
        outline: rough moments of the variable's coordinate.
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
        variable itself, whichever makes the error larger. For a life it is the first.
        """
        if not self.weighted.is_monte_carlo:
            return self.variable.relative_error(coordinate, error)
        unit = jnp.maximum(self.outline.spread, self.outline.deviation)
        if self.variable.is_life:
            return error / unit
        values = self.variable.value(self.outline.at(_SCORES))
        deviation = jnp.sqrt(_MASSES @ (values - _MASSES @ values) ** 2)
        as_value = jnp.exp(self.variable.log_slope(coordinate)) / deviation
        # A quantity that ranges over several powers of ten has its variance from the far tail.
        has_variance = (as_value < jnp.inf) & (
            (self.outline.spread < 1) | (self.variable.support()[1] == 1)
        )
        return error * jnp.maximum(jnp.where(has_variance, as_value, 0.0), 1 / unit)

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
        """Return the density at this value.

        The error is relative, except that a Monte Carlo error is an absolute one in the density of
        the standardised coordinate.
        """
        coordinate = self.variable.coordinate_of(value)
        inside = jnp.isfinite(coordinate)
        coordinate = jnp.where(inside, coordinate, self.outline.mean)
        _, slope, error = differentiated(self.cdf())(coordinate, None)
        error *= _WAVES_IN_A_DEVIATION
        if not self.weighted.is_monte_carlo:
            error /= jnp.maximum(slope * self.outline.spread, SMALLEST_TAIL)
        density = jnp.maximum(slope, 0.0) * jnp.exp(-self.variable.log_slope(coordinate))
        return jnp.where(inside & (slope > 0), density, 0.0), _where_valid(inside, error, value)

    def ever(self) -> tuple[Array, Array]:
        """Return the probability that the variable is short of its atom, and the error of that."""
        return without_derivatives(self.frozen().cdf()(jnp.float64(_LAST)))

    def quantiles(self, p: Array) -> tuple[Array, Array]:
        """Return the quantiles at a vector of probabilities, and the largest of their errors."""
        if not self.variable.has_atom:
            return self._finite_quantiles(p)
        ever, doubt = self.ever()
        is_finite = p < ever
        ends, error = self._finite_quantiles(
            jnp.where(is_finite, p, jnp.minimum(ever / 2, p.min()))
        )
        error = jnp.where(is_finite.any(), error, 0.0 * ever)
        if not self.weighted.is_monte_carlo:  # a finer grid can settle whether an end is finite
            error = jnp.where((~is_finite & (p - ever < _MARGIN * doubt)).any(), jnp.inf, error)
        return jnp.where(is_finite, ends, self.variable.support()[1]), error

    def _finite_quantiles(self, p: Array) -> tuple[Array, Array]:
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
        equation = functools.partial(_cdf_minus_p, self.method)
        return self.variable.value(
            implicit(equation, root.x, self.weighted, self.variable, p)
        ), error.max()


def _cdf_minus_p(
    method: Callable[..., Cdf], coordinate: Array, weighted: Any, variable: Any, p: Array
) -> Array:
    """Return the residual that is 0 at the quantiles, for their implicit derivatives."""
    return jax.vmap(method(weighted, variable))(coordinate)[0] - p


def _excess(cdf: Cdf, p: Array) -> Equation:
    """Return the equation logit CDF - logit p, with the CDF's error as its by-product.

    `cdf` takes a vector as long as p.
    """

    def excess(coordinate: Array) -> tuple[Array, Array]:
        below, error = cdf(coordinate)
        return logit(below) - logit(p), error

    return differentiated(excess)


def _root_above(least: float, cdf: Cdf, p: Array, guess: Array, scale: Array) -> Root:
    """Search for quantiles of a variable whose value underflows below the coordinate `least`.

    A quantile that is surely below `least` is 0. Any coordinate there gives that value exactly, so
    the search stops at the first that it tries.
    """

    def cut_off(coordinate: Array) -> tuple[Array, Array]:
        below, error = cdf(jnp.maximum(coordinate, least))
        is_zero = (coordinate < least) & (below - _MARGIN * error > p)
        return jnp.where(is_zero, p, below), jnp.where(is_zero, 0.0, error)

    # So long a tail swamps the moments from which the guess and the scale come.
    guess, scale = jnp.clip(guess, least - 1, -least), jnp.minimum(scale, -least)
    root = find_root(_excess(cut_off, p), guess, scale, CAREFUL_RESIDUAL, extra=0 * p)
    is_zero = (root.x < least) & root.found & (root.extra == 0)
    return root._replace(slope=jnp.where(is_zero, 1.0, root.slope))


def quantile_errors(
    residual: Array, slope: Array, p: Array, cdf_error: Array
) -> tuple[Array, Array]:
    """Return the error of a quantile's coordinate, and a floor on its relative error.

    Args:
        residual: logit CDF - logit p, before the last Newton step.
        slope: the derivative of that residual in the coordinate.
        p: the quantile's probability.
        cdf_error: the estimated error of the CDF there.
    """
    # Newton's last step leaves the residual squared, times a curvature that is at most about 1/4.
    logit_error = cdf_error / (p * (1 - p)) + residual**2 / 4
    error = jnp.where(slope > 0, logit_error / slope, jnp.inf)
    return error, _SHARE_OF_LOGIT_ERROR * logit_error


def _where_valid(inside: Array, error: Array, value: Array) -> Array:
    """Return the error, but 0 for a value outside the support, and NaN for a value of NaN."""
    return jnp.where(jnp.isnan(value), jnp.nan, jnp.where(inside, error, 0.0))
