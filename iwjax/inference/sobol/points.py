"""Weighted points in independent scrambles, and the CDF and the moments that they give."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array
from iwjax._core.derivatives import without_derivatives
from iwjax._runtime import Estimate
from iwjax.inference.marginals.inversion import Outline
from iwjax.inference.moments import Moment, Variance
from iwjax.inference.weighted import Cdf, Cloud
from iwjax.models.model import Points
from iwjax.models.variables import Quantity

SCRAMBLES = 8
_DEGREES_OF_FREEDOM = 7  # of each coordinate's Student t
# An error is so many standard errors: with 7 degrees of freedom, it is exceeded once in 100 times.
_STANDARD_ERRORS = 3.5
# The smoothing kernel's half-width for 512 points a scramble, in posterior standard deviations.
_BANDWIDTH = 0.24
_CONSTANT = 1e-9  # a quantity with a smaller bandwidth is constant, but for rounding
_THINNED = 128  # points of each scramble


@functools.cache
def uniform_points(dimensions: int, count: int) -> np.ndarray:
    """Return scrambled Sobol points of axes (dimensions, scrambles, count).

    The scrambles are fixed, so the method needs no key and gives the same answers every time.
    """
    from scipy import stats  # which takes half a second to import

    engines = (stats.qmc.Sobol(dimensions, seed=seed) for seed in range(SCRAMBLES))
    # Half a step keeps a point from being exactly 0.
    return np.stack([engine.random(count).T for engine in engines], axis=1) + 2.0**-31


@functools.cache
def student_points(dimensions: int, count: int, spare: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Return Student t points, and their log density.

    They come from the first of the dimensions of `uniform_points(dimensions + spare, count)`.
    """
    from scipy import stats

    uniform = uniform_points(dimensions + spare, count)[:dimensions]
    # Extra width puts more points where an interval's ends are. It costs more in many dimensions.
    student = stats.t(_DEGREES_OF_FREEDOM, scale=1 + 0.75 / dimensions)
    points = student.ppf(uniform)
    return points, student.logpdf(points).sum(0)


class Scrambles(NamedTuple):
    """`WeightedPoints` with a row for each scramble, or for each chain of the fallback.

    `log_total` is the logarithm of the density's integral. It is NaN for chains.
    """

    points: Points
    weight: Array
    log_total: Array

    @property
    def is_rough(self) -> bool:
        return False

    @property
    def is_monte_carlo(self) -> bool:
        return True

    def integrate(self, values: Array) -> tuple[Array, Array]:
        """Return the weighted sum, and its error from the differences between the rows."""
        sums = (self.weight * values).sum(1)
        deviations = without_derivatives(sums - self.weight.sum(1) * sums.sum())
        return sums.sum(), _STANDARD_ERRORS * jnp.sqrt(
            (deviations**2).sum() * SCRAMBLES / (SCRAMBLES - 1)
        )

    def error_of_total(self) -> Array:
        """Return the error of `log_total`, from the differences between the rows' weights."""
        return _STANDARD_ERRORS * jnp.sqrt(SCRAMBLES * self.weight.sum(1).var(ddof=1))

    def thinned(self, side: int) -> Cloud:
        """Return the first points of each scramble, which are a Sobol set too."""

        def first(leaf: Array) -> Array:
            return leaf[:, :_THINNED] if jnp.shape(leaf) == self.weight.shape else leaf

        weight = first(self.weight)
        return Cloud(jax.tree.map(first, self.points), weight / weight.sum())


def by_smoothing(scrambles: Scrambles, quantity: Quantity) -> Cdf:
    """Return a quantity's CDF, with each point spread over a narrow kernel.

    The points' own CDF is a staircase, which has no density and no derivative. The bias from
    smoothing counts as error. Doubling the bandwidth adds three times that bias where the density
    is smooth, but hardly more than once beside an edge, such as a threshold's upper bound.

    Far-off mass can make the kernel wider than all the rest, and doubling it then shows no bias. So
    the error is infinite where the kernel covers most of the weight.
    """
    values, count = quantity.coordinate(scrambles.points), scrambles.weight.shape[1]
    deviation = Outline.of(*without_derivatives((scrambles, quantity))).spread
    bandwidth = _BANDWIDTH * (512 / count) ** (1 / 3) * deviation
    undefined = without_derivatives((scrambles.weight * jnp.isnan(values)).sum())
    values = jnp.broadcast_to(jnp.where(jnp.isnan(values), 0.0, values), scrambles.weight.shape)
    first_values, first_weights = values[:, :_THINNED], scrambles.weight[:, :_THINNED]

    def cdf(coordinate: Array) -> tuple[Array, Array]:
        offsets = (coordinate - values) / bandwidth
        below, error = scrambles.integrate(_triweight_cdf(offsets))
        bias = ((scrambles.weight * _triweight_cdf(offsets / 2)).sum() - below) / 1.5
        covered = jnp.average(jnp.abs(coordinate - first_values) < bandwidth, weights=first_weights)
        is_too_wide = (covered > 0.5) & (bandwidth > _CONSTANT)
        error += without_derivatives(jnp.abs(bias)) + undefined
        return below, jnp.where(is_too_wide, jnp.inf, error)

    return cdf


def _triweight_cdf(t: Array) -> Array:
    t = jnp.clip(t, -1.0, 1.0)
    return 0.5 + 35 / 32 * t * (1 - t**2 * (1 - t**2 * (3 / 5 - t**2 / 7)))


def moment_of(scrambles: Scrambles, moment: Moment) -> Estimate:
    """Return a moment, with its error by the jackknife over the scrambles.

    The error of an estimate is in posterior standard deviations. That of a variance is the relative
    error of its square root.
    """

    def under(weight: Array) -> Array:
        return moment.from_points(Cloud(scrambles.points, weight / weight.sum())).value

    value, (points, weight, _) = under(scrambles.weight), without_derivatives(scrambles)
    others = without_derivatives(jax.vmap(under)(weight * (1 - np.eye(SCRAMBLES))[..., None]))
    error = _STANDARD_ERRORS * jnp.sqrt((SCRAMBLES - 1) * others.var())
    variance = without_derivatives(
        Variance(moment.quantity).from_points(Cloud(points, weight)).value
    )
    unit = 2 * variance if isinstance(moment, Variance) else jnp.sqrt(variance)
    # A constant has only rounding for its error.
    error = jnp.where(variance == 0, 0.0, error / unit)
    return Estimate(value, jnp.where(jnp.isfinite(value + variance), error, jnp.nan))
