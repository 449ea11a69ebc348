"""Moments of Soland's posterior past the paper's formulas: summed in logs, or on its grids."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax.batching.rungs import Rung, Step, unchanged
from iwjax.model.quantities import Quantity, Rate, Reliability, Shape
from iwjax.model.records import log_gamma_moment
from iwjax.numerics.arrays import Array
from iwjax.numerics.special import with_slope
from iwjax.posterior.cell_formulas import by_formula, has_formula
from iwjax.posterior.cells import Cells, Mixture
from iwjax.posterior.moments import Moment, SoftMean

_ROUNDING = 1e-15

# A value and its relative error.
Answer = tuple[Array, Array]


def cell_moment_ladder(cells: Cells, moment: Moment) -> tuple[Rung, ...]:
    """Its data are the cells and its query the moment. One that does not exist is infinite."""
    quantity, size = moment.quantity, cells.count()
    is_linex = isinstance(moment, SoftMean) and not moment.in_logs

    def rung(answer: Step, width: int = 1) -> Rung:
        return Rung(Cells.mixture, answer, elements=size * width)

    first = [Rung(unchanged, by_formula, elements=16 * size)] if has_formula(cells, moment) else []
    in_logs = rung(Step(_in_logs), 4)
    grids = [rung(Step(_on_grid, level), cells.sizes()[level] // size) for level in (1, 3)]
    if isinstance(quantity, Shape):
        return (*first, in_logs if isinstance(moment, SoftMean) else rung(Step(_on_atoms)))
    if isinstance(quantity, Reliability) or (is_linex and not isinstance(quantity, Rate)):
        return (*first, *grids)
    return (*first, in_logs, *grids)


def _log_linear(mixture: Mixture, quantity: Quantity) -> tuple[Array, Array]:
    """The coordinate as offset + slope * log G, with G ~ Gamma(a, 1) in each cell."""
    return with_slope(lambda u: quantity.coordinate(mixture.points(u)), -mixture.log_b)


def _on_atoms(mixture: Mixture, moment: Moment) -> Answer:
    return moment.from_points(mixture.atoms())


def _log_means(mixture: Mixture, moment: Moment, multiple: float) -> tuple[Array, Array, Array]:
    """log E[exp(multiple * tilt)] in each cell, its rounding error, and where it is infinite."""
    tilt = moment.tilt(multiple)
    if isinstance(moment.quantity, Shape):
        return tilt(mixture.points(0.0)), jnp.zeros(()), np.False_
    offset, slope = _log_linear(mixture, moment.quantity)
    if tilt.in_logs:
        logarithm, infinite = log_gamma_moment(mixture.a, tilt.power * slope)
        error = _ROUNDING * (mixture.a * jnp.abs(jnp.log(mixture.a))).max()
        return tilt.power * offset + logarithm, error, infinite
    share = tilt.power * jnp.exp(offset)
    infinite = share >= 1
    return -mixture.a * jnp.log1p(-jnp.where(infinite, 0.0, share)), jnp.zeros(()), infinite


def _in_logs(mixture: Mixture, moment: Moment) -> Answer:
    parts = [_log_means(mixture, moment, n + 1.0) for n in range(moment.order)]
    _, rounding, infinite = parts[-1]
    totals = jnp.stack([jax.nn.logsumexp(mixture.log_weight + part[0]) for part in parts])
    value, error = moment.from_log_means(totals, rounding + _ROUNDING)
    error = jnp.where(jnp.isfinite(value), error, jnp.nan)
    return _unless_infinite(jnp.any(infinite), value, error)


def _on_grid(mixture: Mixture, moment: Moment, level: int) -> Answer:
    value, error = moment.from_points(mixture.grid(level))
    return _unless_infinite(_diverges(*lax.stop_gradient((mixture, moment))), value, error)


def _diverges(mixture: Mixture, moment: Moment) -> Array:
    """No grid can tell, but each tail is that of a gamma variable."""
    tilt = moment.tilt(float(moment.order))
    offset, slope = _log_linear(mixture, moment.quantity)
    if tilt.in_logs:
        # Near 0 a reliability is z, so the same test serves it.
        return (mixture.a + tilt.power * slope <= 0).any()
    if isinstance(moment.quantity, Reliability):
        return np.False_
    outgrows = (slope > 1) | ((slope == 1) & (tilt.power * jnp.exp(offset) >= 1))
    return (tilt.power > 0) & outgrows.any()


def _unless_infinite(infinite: Array, value: Array, error: Array) -> Answer:
    return jnp.where(infinite, jnp.inf, value), jnp.where(infinite, 0.0, error)
