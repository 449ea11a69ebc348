"""Equations (3.9) to (3.16) of Seo and Kim (2014): means and LINEX estimates in closed form.

Batch axes broadcast through them, so a plain call needs only NumPy. Each gives a value and its
relative error, which is large or NaN where the formula cancels or overflows.
"""

import math
from collections.abc import Iterator

import numpy as np

from iwjax.model.quantities import Reliability, Shape
from iwjax.numerics.arrays import Array, is_traced, namespace
from iwjax.posterior.cells import Cells
from iwjax.posterior.moments import Mean, Moment, SoftMean

_ROUNDING, _NEGLIGIBLE = 1e-15, 1e-7
_MOST_TERMS, _TRACED_TERMS = 64, 32
_ELEMENTS_AT_ONCE = 1 << 16


def has_formula(cells: Cells, moment: Moment) -> bool:
    is_linex = isinstance(moment, SoftMean) and not moment.in_logs
    is_covered = cells.view == "alpha" or isinstance(moment.quantity, Shape | Reliability)
    return is_covered and (is_linex or isinstance(moment, Mean))


def by_formula(cells: Cells, moment: Moment) -> tuple[Array, Array]:
    xp = namespace(cells, moment)
    if not isinstance(moment, SoftMean):
        mean = _mean(cells, moment)
        return mean, xp.where(mean < np.inf, 0.0, np.nan)
    # Summing the excess of E[exp(-c θ)] over 1 keeps a small c accurate.
    if isinstance(moment.quantity, Reliability):
        excess, error = _reliability_excess(cells, moment.quantity, -moment.power)
    else:
        excess = _parameter_excess(cells, moment.power)
        error = _ROUNDING * abs(excess)
    logarithm = xp.log1p(excess)
    return logarithm / moment.power, error / ((1 + excess) * abs(logarithm))


def _mean(cells: Cells, moment: Moment) -> Array:
    xp, (weight, a, _) = namespace(cells, moment), cells.tables()
    if isinstance(moment.quantity, Reliability):
        z = cells.z_per_gamma(xp.log(moment.quantity.time))
        return -_average(weight, xp.expm1(-a * xp.log1p(z)))
    if cells.view != "alpha":
        return _dot(*cells.discrete_marginal())
    stretch = cells.stretch()
    if cells.is_shared():
        stretch = cells.beta_chances()[..., None, :] @ stretch
    return _average(weight, a * cells.z_per_gamma(np.zeros(())) * stretch)


def _parameter_excess(cells: Cells, power: Array) -> Array:
    """E[exp(power θ)] - 1, for alpha, beta or gamma."""
    xp, (weight, a, _) = namespace(cells, power), cells.tables()
    if cells.view != "alpha":
        chances, values = cells.discrete_marginal()
        return _dot(chances, xp.expm1(power[..., None] * values))
    share, stretch = -power[..., None, None] * cells.z_per_gamma(np.zeros(())), cells.stretch()
    if not cells.is_shared():
        return _average(weight, xp.expm1(-a * xp.log1p(share * stretch)))
    chances, minus_a, excess = cells.beta_chances(), -a, 0.0
    for betas in _blocks(chances.shape[-1], share):
        terms = xp.expm1(minus_a * xp.log1p(share * stretch[..., betas, :]))
        excess = excess + _dot(chances[..., betas], _dot(weight, terms))
    return excess


def _reliability_excess(cells: Cells, quantity: Reliability, c: Array) -> tuple[Array, Array]:
    """E[exp(-c R)] - 1 = exp(-c) Σ c^m (E[F^m] - 1) / m!, and its error."""
    xp, (weight, a, _) = namespace(cells, quantity, c), cells.tables()
    z, minus_a = cells.z_per_gamma(xp.log(quantity.time))[..., None, :, :], -a[..., None, :, :]
    count = _TRACED_TERMS if is_traced(c) else _terms_needed(c)
    m = np.arange(1.0, count + 1)
    parts = (xp.expm1(minus_a * xp.log1p(m[ms, None, None] * z)) for ms in _blocks(count, z))
    excesses = xp.concatenate([_average(weight[..., None, :, :], part) for part in parts], -1)
    terms = xp.exp(-c)[..., None] * xp.cumprod(c[..., None] / m, -1) * excesses
    # |E[F^m] - 1| grows no faster than m, so a geometric series bounds the rest.
    ratio = abs(c) / count
    rest = xp.where(ratio < 1, abs(terms[..., -1]) * ratio / (1 - ratio), np.inf)
    return terms.sum(-1), rest + _ROUNDING * abs(terms).sum(-1)


def _terms_needed(c: np.ndarray) -> int:
    """Until the series' coefficients are negligible for every c."""
    m = np.arange(1.0, _MOST_TERMS)
    sizes = np.exp(-c.min(initial=np.inf)) * np.cumprod(abs(c).max(initial=0) / m)
    return 1 + int(m[sizes > _NEGLIGIBLE * np.minimum(sizes[0], 1)].max(initial=1))


def _dot(first: Array, second: Array) -> Array:
    return namespace(first, second).einsum("...k,...k->...", first, second)


def _average(weight: Array, values: Array) -> Array:
    return namespace(weight, values).einsum("...jk,...jk->...", weight, values)


def _blocks(count: int, table: Array) -> Iterator[slice]:
    """Slices of `count` terms, each the size of `table`, few enough to stay in the cache."""
    width = math.ceil(_ELEMENTS_AT_ONCE / max(table.size, 1))
    return (slice(first, first + width) for first in range(0, count, width))
