"""Posterior means and LINEX estimates of alpha and of a reliability, in closed form.

These are equations (3.9) to (3.16) of Seo and Kim (2014). They all follow from the Laplace
transform of a gamma variable z with shape a and scale s: E[exp(-c z)] = (1 + c s)^-a.

Each result comes with its relative error. That is large or NaN where the formula cancels or
overflows, and `moments.py` then takes over.
"""

from typing import cast

import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array, is_traced
from iwjax._runtime import Estimate, Step
from iwjax.inference.moments import ExponentialMean, Mean, Moment
from iwjax.models.quantities import Parameter, Reliability
from iwjax.records.soland.cells import Cells

_ROUNDING, _NEGLIGIBLE = 1e-15, 1e-7
_TERMS = (8, 12, 16, 24, 32, 64)  # few lengths for the series, since each is traced separately
_TRACED_TERMS = 32


def step_for(moment: Moment, gammas: int) -> Step | None:
    """Return the step that gives a moment in closed form, or None if the paper has no formula."""
    quantity, options = moment.quantity, cast(tuple[int, ...], ())
    is_alpha = isinstance(quantity, Parameter) and quantity.name == "alpha"
    is_linex = isinstance(moment, ExponentialMean) and not moment.in_logs
    if not ((is_alpha or isinstance(quantity, Reliability)) and (is_linex or type(moment) is Mean)):
        return None
    if is_linex and not is_alpha:
        options = (_terms_needed(_asymmetry(moment)),)
    means, linex = (
        (_mean_of_alpha, _linex_of_alpha)
        if is_alpha
        else (_mean_of_reliability, _linex_of_reliability)
    )
    return Step(linex if is_linex else means, options=options, size=8 * gammas, is_formula=True)


def _asymmetry(moment: Moment) -> Array:
    """Return the c of a LINEX loss, whose estimate is -log E[exp(-c θ)] / c."""
    return cast(Array, -moment.tilt(1.0).power)


def _z_scale(cells: Cells, moment: Moment) -> Array:
    """Return the scale of z in each cell, at the time of the moment's reliability."""
    return cells.z_scale(jnp.log(cast(Reliability, moment.quantity).time))


def _mean_of_alpha(cells: Cells, _: Moment) -> Estimate:
    factor = cells.alpha_per_rate()
    if cells.is_shared:
        factor = (cells.beta_prior[:, None] * factor).sum(0)
    return _mean(cells, cells.a * cells.z_scale(0.0) * factor)


def _mean_of_reliability(cells: Cells, moment: Moment) -> Estimate:
    return _mean(cells, -jnp.expm1(-cells.a * jnp.log1p(_z_scale(cells, moment))))


def _mean(cells: Cells, in_cells: Array) -> Estimate:
    """Return the posterior mean, from the mean within each entry of the tables."""
    mean = (jnp.exp(cells.log_weight) * in_cells).sum()
    return Estimate(mean, jnp.where(mean < np.inf, 0.0, np.nan))


def _linex_of_alpha(cells: Cells, moment: Moment) -> Estimate:
    c, scale = _asymmetry(moment), cells.z_scale(0.0) * cells.alpha_per_rate()
    excess = (cells.probabilities() * jnp.expm1(-cells.a * jnp.log1p(c * scale))).sum()
    return _linex(c, excess, _ROUNDING * abs(excess))


def _linex_of_reliability(cells: Cells, moment: Moment, count: int) -> Estimate:
    """Sum `count` terms of E[exp(-c R)] - 1 = exp(-c) Σ c^m (E[F^m] - 1) / m!, with F = exp(-z)."""
    c, m = _asymmetry(moment), np.arange(1.0, count + 1)
    in_cells = jnp.expm1(-cells.a * jnp.log1p(m[:, None, None] * _z_scale(cells, moment)))
    excesses = (jnp.exp(cells.log_weight) * in_cells).sum((1, 2))
    terms = jnp.exp(-c) * jnp.cumprod(c / m) * excesses
    # |E[F^m] - 1| grows no faster than m, so a geometric series bounds the rest.
    ratio = jnp.abs(c) / count
    rest = jnp.where(ratio < 1, abs(terms[-1]) * ratio / (1 - ratio), np.inf)
    return _linex(c, terms.sum(), rest + _ROUNDING * abs(terms).sum())


def _linex(c: Array, excess: Array, error: Array) -> Estimate:
    """Return the LINEX estimate from E[exp(-c θ)] - 1, which stays accurate for a small c."""
    logarithm = jnp.log1p(excess)
    return Estimate(-logarithm / c, error / ((1 + excess) * abs(logarithm)))


def _terms_needed(c: Array) -> int:
    """Return how many terms make the series' later coefficients negligible for every c."""
    if is_traced(c):
        return _TRACED_TERMS
    m = np.arange(1.0, _TERMS[-1])
    with np.errstate(over="ignore", invalid="ignore"):
        sizes = np.exp(-c.min(initial=np.inf)) * np.cumprod(np.abs(c).max(initial=0) / m)
    needed = 1 + m[sizes > _NEGLIGIBLE * np.minimum(sizes[0], 1)].max(initial=1)
    return next(count for count in _TERMS if count >= needed)
