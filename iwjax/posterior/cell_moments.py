"""Moments of Soland's posterior: in closed form where there is one, else on its grids."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax.batching.rungs import Rung, Step
from iwjax.model.quantities import Quantity, Rate, Reliability, Shape
from iwjax.model.records import log_gamma_moment
from iwjax.numerics.arrays import Array
from iwjax.numerics.compiler import stored
from iwjax.numerics.special import with_slope
from iwjax.posterior.cells import Cells, Mixture
from iwjax.posterior.moments import Mean, Moment, SoftMean

_ROUNDING = 1e-15
_SERIES_TERMS = (16, 64)

# A value and its relative error.
Answer = tuple[Array, Array]


def cell_moment_ladder(cells: Cells, moment: Moment) -> tuple[Rung, ...]:
    """Its data are the cells and its query the moment. One that does not exist is infinite."""
    quantity, size = moment.quantity, cells.count()
    is_linex = isinstance(moment, SoftMean) and not moment.in_logs

    def rung(answer: Step, width: int = 1) -> Rung:
        return Rung(Cells.mixture, answer, elements=size * width)

    closed = [rung(Step(_from_cells, in_logs), 4) for in_logs in (False, True)]
    grids = [rung(Step(_on_grid, level), cells.sizes()[level] // size) for level in (1, 3)]
    if isinstance(quantity, Shape):
        return tuple(closed) if isinstance(moment, SoftMean) else (rung(Step(_on_atoms)),)
    if isinstance(moment, Mean) and isinstance(quantity, Rate | Reliability):
        return (rung(Step(_mean)),)
    if isinstance(quantity, Reliability):
        series = [rung(Step(_reliability_series, n), n) for n in _SERIES_TERMS if is_linex]
        return (*series, *grids)
    if is_linex:
        return tuple(closed if isinstance(quantity, Rate) else grids)
    return (closed[1], *grids)


def _log_linear(mixture: Mixture, quantity: Quantity) -> tuple[Array, Array]:
    """The coordinate as offset + slope * log G, with G ~ Gamma(a, 1) in each cell."""
    return with_slope(lambda u: quantity.coordinate(mixture.points(u)), -mixture.log_b)


def _failure_excess(mixture: Mixture, quantity: Quantity, power: Array) -> Array:
    """E[F^power] - 1 in each cell, where the quantity is R = 1 - F."""
    z_per_gamma = stored(jnp.exp(jnp.minimum(_log_linear(mixture, quantity)[0], 700.0)))
    return jnp.expm1(-mixture.a * jnp.log1p(power * z_per_gamma))


def _mean(mixture: Mixture, moment: Moment) -> Answer:
    quantity = moment.quantity
    if isinstance(quantity, Reliability):
        terms = -jnp.exp(mixture.log_weight) * _failure_excess(mixture, quantity, 1.0)
    else:
        terms = mixture.a * jnp.exp(mixture.log_weight + _log_linear(mixture, quantity)[0])
    mean = stored(terms).sum()
    return mean, jnp.where(mean < jnp.inf, 0.0, jnp.nan)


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


def _from_cells(mixture: Mixture, moment: Moment, in_logs: bool) -> Answer:
    """Summing in logs cannot overflow; summing the excess over 1 keeps a small tilt accurate."""
    parts = [_log_means(mixture, moment, n + 1.0) for n in range(moment.order)]
    logs, rounding, infinite = parts[-1]
    if in_logs:
        totals = jnp.stack([jax.nn.logsumexp(mixture.log_weight + part[0]) for part in parts])
        value, error = moment.from_log_means(totals, rounding + _ROUNDING)
    else:
        terms = stored(jnp.exp(mixture.log_weight) * jnp.expm1(logs))
        value, error = _soft_mean(moment, terms.sum(), _ROUNDING * jnp.abs(terms).sum())
    error = jnp.where(jnp.isfinite(value), error, jnp.nan)
    return _unless_infinite(jnp.any(infinite), value, error)


def _soft_mean(moment: Moment, excess: Array, error: Array) -> Answer:
    """From E[exp(tilt)] - 1 and its error."""
    assert isinstance(moment, SoftMean)
    value = jnp.log1p(excess) / moment.power
    return moment._finish(value, error / jnp.maximum(1 + excess, 0.0), jnp.abs(value))


def _reliability_series(mixture: Mixture, moment: SoftMean, terms: int) -> Answer:
    """E[exp(-c R)] = exp(-c) Σ c^m E[F^m] / m!, which is (3.16) of Seo and Kim (2014)."""
    c, m = -moment.power, np.arange(1.0, terms + 1)
    excess = stored(_failure_excess(mixture, moment.quantity, m[:, None]))
    coefficients = jnp.exp(-c) * jnp.stack([c**n for n in range(1, terms + 1)]) / np.cumprod(m)
    series = coefficients * (excess * stored(jnp.exp(mixture.log_weight))).sum(1)
    # |E[F^m] - 1| grows no faster than m, so a geometric series bounds the rest.
    ratio = jnp.abs(c) / terms
    rest = jnp.where(ratio < 1, jnp.abs(series[-1]) * ratio / (1 - ratio), jnp.inf)
    return _soft_mean(moment, series.sum(), rest + _ROUNDING * jnp.abs(series).sum())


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
