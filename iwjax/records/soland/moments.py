"""Moments of Soland's posterior past the paper's formulas: summed in logs, or on its grids."""

from typing import cast

import jax
import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array, Real
from iwjax._core.derivatives import without_derivatives
from iwjax._numerics.roots import with_slope
from iwjax._numerics.special import log_gamma_moment
from iwjax._runtime import DATA, QUERY, Attempt, Attempts, Estimate, Step, Use
from iwjax.inference.fitted import Fitted
from iwjax.inference.grid.gamma_mixture import GammaMixture
from iwjax.inference.grid.grid import Grid
from iwjax.inference.grid.parametrisation import Kind
from iwjax.inference.moments import ExponentialMean, Moment
from iwjax.models.quantities import Reliability
from iwjax.models.variables import Quantity
from iwjax.records.listed import Listed, as_cloud

_ROUNDING = 1e-15


def moment_of(fitted: Fitted, moment: Moment) -> Estimate:
    """One that does not exist is infinite."""
    source, quantity = fitted.source, moment.quantity
    if isinstance(source, Listed):
        ways = (
            (_of_values, _of_values_in_logs)
            if isinstance(moment, ExponentialMean)
            else (_of_values,)
        )
        attempts = [Attempt(0, Step(way, is_formula=True)) for way in ways]
        return fitted.attempt(Attempts.of(*attempts), moment)
    assert isinstance(source, GammaMixture)
    kind = source.parametrisation.kind(quantity)
    is_gamma = kind is Kind.RATE or (moment.tilt(1.0).in_logs and kind is not Kind.RELIABILITY)
    attempts = [Attempt(0, Step(_in_logs, size=4 * source.a.shape[-1]))] if is_gamma else []
    for level, grid, *_ in source.weighted_points().only(lambda each: each.use is Use.ALWAYS).few:
        attempts.append(Attempt(level, Step(_on_grid, (DATA, grid, QUERY), size=grid.size)))
    return fitted.attempt(Attempts.of(*attempts), moment)


def _of_values(listed: Listed, moment: Moment) -> Estimate:
    value, error = moment.from_points(as_cloud(listed))
    return Estimate(value, jnp.where(jnp.isfinite(value), error, jnp.nan))


def _of_values_in_logs(listed: Listed, moment: Moment) -> Estimate:
    cloud = as_cloud(listed)
    log_mean = jax.nn.logsumexp(jnp.log(cloud.weight) + moment.tilt(1.0)(cloud.points))
    return moment.from_log_means(log_mean[None], jnp.asarray(_ROUNDING))


def _log_linear(mixture: GammaMixture, quantity: Quantity) -> tuple[Array, Array]:
    """The coordinate as offset + slope * log G, with G ~ Gamma(a, 1) in each cell."""
    return with_slope(lambda u: quantity.coordinate(mixture.points(u)), -mixture.log_b)


def _in_logs(mixture: GammaMixture, moment: Moment) -> Estimate:
    """For a power of a quantity that is a power of G; or for exp(power * rate)."""
    (offset, slope), a, totals = _log_linear(mixture, moment.quantity), mixture.a, []
    for tilt in map(moment.tilt, np.arange(moment.order) + 1.0):
        if tilt.in_logs:
            log_means = tilt.power * offset + log_gamma_moment(a, tilt.power * slope)[0]
        else:
            share = tilt.power * jnp.exp(offset)
            log_means = -a * jnp.log1p(-jnp.where(share >= 1, 0.0, share))
        totals.append(jax.nn.logsumexp(mixture.log_weight + log_means))
    rounding = _ROUNDING * (1 + tilt.in_logs * (a * jnp.abs(jnp.log(a))).max())
    value, error = moment.from_log_means(jnp.stack(totals), cast(Array, rounding))
    return _unless_infinite(mixture, moment, value, jnp.where(jnp.isfinite(value), error, jnp.nan))


def _on_grid(mixture: GammaMixture, grid: Grid, moment: Moment) -> Estimate:
    return _unless_infinite(mixture, moment, *moment.from_points(grid))


def _unless_infinite(mixture: GammaMixture, moment: Moment, value: Array, error: Real) -> Estimate:
    """No grid can tell, but each tail is that of a gamma variable."""
    mixture, tilt = without_derivatives((mixture, moment.tilt(float(moment.order))))
    offset, slope = _log_linear(mixture, tilt.quantity)
    # Near 0 a reliability is z, so the same test serves it.
    of_power = (mixture.a + tilt.power * slope <= 0).any()
    outgrows = (slope > 1) | ((slope == 1) & (tilt.power * jnp.exp(offset) >= 1))
    of_exponential = outgrows.any() & (not isinstance(tilt.quantity, Reliability))
    infinite = of_power if tilt.in_logs else (tilt.power > 0) & of_exponential
    return Estimate(jnp.where(infinite, jnp.inf, value), jnp.where(infinite, 0.0, error))
