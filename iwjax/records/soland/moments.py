"""The moments of Soland's posterior for which the paper's formulas do not serve.

Within a cell, each quantity is a function of one variable G ~ Gamma(a, 1). Alpha, the rate and the
lives are powers of G, so their moments are known, and are summed in logs. The rest are sums over a
grid. A moment that does not exist is infinite.
"""

from typing import cast

import jax
import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array, Real
from iwjax._core.derivatives import without_derivatives
from iwjax._numerics.roots import with_slope
from iwjax._numerics.special import log_gamma_moment
from iwjax._runtime import Estimate
from iwjax.inference.grid.gamma_mixture import GammaMixture
from iwjax.inference.grid.grid import Grid
from iwjax.inference.moments import Moment
from iwjax.models.quantities import Reliability
from iwjax.models.variables import Quantity
from iwjax.records.soland.cells import Cells
from iwjax.records.soland.points import cell_modes

_ROUNDING = 1e-15


def over_cells(cells: Cells, moment: Moment) -> Estimate:
    """Return a moment of beta or gamma, as a sum over the cells."""
    value, error = moment.from_points(cell_modes(cells))
    return Estimate(value, jnp.where(jnp.isfinite(value), error, jnp.nan))


def over_cells_in_logs(cells: Cells, moment: Moment) -> Estimate:
    """Return an exponential mean of beta or gamma that would overflow in `over_cells`."""
    terms = cells.log_probabilities() + moment.tilt(1.0)(cell_modes(cells).points)
    return moment.from_log_means(jax.nn.logsumexp(terms)[None], jnp.asarray(_ROUNDING))


def of_gammas(mixture: GammaMixture, moment: Moment) -> Estimate:
    """Return a moment of a power of G, or the mean of the exponential of a multiple of G."""
    (offset, exponent), a, totals = _log_linear(mixture, moment.quantity), mixture.a, []
    for tilt in map(moment.tilt, np.arange(moment.order) + 1.0):
        if tilt.in_logs:
            log_means = tilt.power * offset + log_gamma_moment(a, tilt.power * exponent)[0]
        else:
            multiple = tilt.power * jnp.exp(offset)
            log_means = -a * jnp.log1p(-jnp.where(multiple >= 1, 0.0, multiple))
        totals.append(jax.nn.logsumexp(mixture.log_weight + log_means))
    # A power's moment is a difference of two log-gammas, each of about a log a.
    rounding = _ROUNDING * (1 + (a * jnp.abs(jnp.log(a))).max() if tilt.in_logs else jnp.ones(()))
    value, error = moment.from_log_means(jnp.stack(totals), cast(Array, rounding))
    return _unless_infinite(mixture, moment, value, jnp.where(jnp.isfinite(value), error, jnp.nan))


def on_grid(mixture: GammaMixture, grid: Grid, moment: Moment) -> Estimate:
    """Return any moment, as a sum over a grid."""
    return _unless_infinite(mixture, moment, *moment.from_points(grid))


def _log_linear(mixture: GammaMixture, quantity: Quantity) -> tuple[Array, Array]:
    """Return (offset, exponent), where the quantity's coordinate is offset + exponent * log G."""
    return with_slope(lambda u: quantity.coordinate(mixture.points(u)), -mixture.log_b)


def _unless_infinite(mixture: GammaMixture, moment: Moment, value: Array, error: Real) -> Estimate:
    """Replace the value by inf if the moment diverges in any cell, which no grid could tell.

    E[G^p] is infinite if a + p <= 0. For k > 0, E[exp(k G^p)] is infinite if p > 1, or if p = 1 and
    k >= 1.
    """
    mixture, tilt = without_derivatives((mixture, moment.tilt(float(moment.order))))
    offset, exponent = _log_linear(mixture, tilt.quantity)
    # Near 0 a reliability is z, so the same test serves it.
    of_power = (mixture.a + tilt.power * exponent <= 0).any()
    outgrows = (exponent > 1) | ((exponent == 1) & (tilt.power * jnp.exp(offset) >= 1))
    of_exponential = outgrows.any() & (not isinstance(tilt.quantity, Reliability))
    infinite = of_power if tilt.in_logs else (tilt.power > 0) & of_exponential
    return Estimate(jnp.where(infinite, jnp.inf, value), jnp.where(infinite, 0.0, error))
