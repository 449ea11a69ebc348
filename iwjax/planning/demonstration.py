"""The demonstration test, which judges outcomes with too few failures to estimate the shape.

It takes the shape as known. The *borderline* product has that shape, and only just fails the
requirement. Add up its cumulative hazard over the time that each unit was on test, and call the sum
E. On that scale its failures arrive as a Poisson process of rate 1. So r failures show the
requirement with the confidence P(Poisson(E) > r).

With no failures that is the success-run formula, 1 - R^n, in any family. For a Weibull it is the
usual chi-squared bound, with 2r + 2 degrees of freedom.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from iwjax._batching.run import batched
from iwjax._core.arrays import Array
from iwjax._core.keys import Keys
from iwjax._core.struct import Struct, vector
from iwjax._numerics.roots import differentiated, find_root, with_slope
from iwjax.data.sample import Sample, for_kernels
from iwjax.data.schemes.scheme import Scheme
from iwjax.families.family import Family
from iwjax.families.law import Fraction, Law, Points
from iwjax.families.weibull import Weibull
from iwjax.model.variables import Quantity


class Demonstration(NamedTuple):
    """`borderline` is a batch of equally likely distributions: one for each shape, in order."""

    borderline: Family

    @classmethod
    def of(
        cls, planned: Family, quantity: Quantity, value: float, side: str
    ) -> "Demonstration | None":
        """Return the test for the `planned` shapes, or None unless a longer life is what meets the
        requirement. Survivors cannot show a shape, or that a life is short."""
        borderline = borderline_of(planned, quantity, value)
        if borderline is None:
            return None
        trend = batched(_trend_with_life, borderline._points(), quantity)
        return cls(borderline) if np.all(trend > 0 if side == "above" else trend < 0) else None

    def exposures(self, sample: Sample) -> Array:
        """Return E for each data set, with the shapes along a last axis."""
        products = _Products(*self.borderline._coordinates())
        return batched(_exposures, for_kernels(sample), products, self.borderline._law)

    def confidence_of_survivors(self, units: int, time: float) -> float:
        """Return the confidence if so many units all survive this time."""
        return float(confidence(0.0, -units * self.borderline.logsf(time)))


def confidence(failures: Array | float, exposures: Array) -> Array:
    """Return P(Poisson(E) > failures), averaged over the shapes."""
    from scipy.special import gammainc

    return gammainc(np.expand_dims(failures, -1) + 1, exposures).mean(-1)


def is_timed(scheme: Scheme) -> bool:
    """Return whether a longer-lived product gives fewer failures, as when a clock ends the test."""
    if scheme._has_fixed_counts:
        return False
    # Unchecked, since a user's scheme may round such extreme times to 0.
    keys = Keys.of(0, ())
    short, long = (scheme._simulated(keys, Weibull(1.0, scale=x)) for x in (1e-100, 1e100))
    return long.limit is None and bool(long.failures < short.failures)


def borderline_of(planned: Family, quantity: Quantity, value: float) -> Family | None:
    """Return the distribution of the same shape whose quantity equals the value, if any does."""
    log_rate = batched(_log_rate_at, planned._points(), quantity, np.float64(value))
    shape = planned._coordinates()[0]
    return None if np.isnan(log_rate).any() else planned._unchecked(shape, log_rate)


def _log_rate_at(points: Points, quantity: Quantity, value: Array) -> Array:
    def excess(u: Array) -> Array:
        return quantity.coordinate(points.with_u(u)) - quantity.coordinate_of(value)

    way = jnp.sign(with_slope(excess, points.u)[1])
    root = find_root(
        differentiated(lambda u: (way * excess(u), None)), points.u, 1.0, 1e-10, reach=1e4
    )
    return jnp.where(root.found & (way != 0), root.x, jnp.nan)


def _trend_with_life(points: Points, quantity: Quantity) -> Array:
    """Return a number that is positive if the quantity rises as the rate makes lives longer."""
    log_median = points.law.log_time_at(points, Fraction.of(0.5))

    def log_survival(u: Array) -> Array:
        return points.law.fraction_at(points.with_u(u), log_median).log_q

    of_quantity = with_slope(lambda u: quantity.coordinate(points.with_u(u)), points.u)[1]
    return of_quantity * with_slope(log_survival, points.u)[1]


class _Products(Struct):
    shape: Array = vector()
    log_rate: Array = vector()


def _exposures(sample: Sample, products: _Products, law: Law) -> Array:
    """A failure within an interval counts from the interval's start, which is the cautious end."""
    shape, log_rate = products.shape[:, None], products.log_rate[:, None]
    points = Points(jnp.log(shape), shape, log_rate, 0.0, law)

    def hazard_until(time: Array) -> Array:
        log_survival = law.fraction_at(points, jnp.log(jnp.where(time > 0, time, 1.0))).log_q
        return jnp.where((time > 0) & (sample.count > 0), -log_survival, 0.0)

    hazards = hazard_until(sample.bounds()[0])
    if sample.entry is not None:
        hazards -= hazard_until(sample.entry)
    return (sample.count * hazards).sum(-1)
