"""Equations (3.9) to (3.16) of Seo and Kim (2014): means and LINEX estimates in closed form.

Each comes with its relative error, which is large or NaN where the formula cancels or overflows.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array, is_traced
from iwjax._runtime import Estimate
from iwjax.records.soland.cells import Cells

_ROUNDING, _NEGLIGIBLE = 1e-15, 1e-7
_TERMS = (8, 12, 16, 24, 32, 64)
_TRACED_TERMS = 32


def mean_of_alpha(cells: Cells) -> Estimate:
    stretch = cells.stretch()
    if cells.is_shared:
        stretch = (cells.beta_chances[:, None] * stretch).sum(0)
    return _mean(cells, cells.a * cells.z_per_gamma(0.0) * stretch)


def mean_of_reliability(cells: Cells, time: Array) -> Estimate:
    return _mean(cells, -jnp.expm1(-cells.a * jnp.log1p(cells.z_per_gamma(jnp.log(time)))))


def _mean(cells: Cells, in_cells: Array) -> Estimate:
    mean = (jnp.exp(cells.log_weight) * in_cells).sum()
    return Estimate(mean, jnp.where(mean < np.inf, 0.0, np.nan))


def linex_of_alpha(cells: Cells, c: Array) -> Estimate:
    share = c * cells.z_per_gamma(0.0) * cells.stretch()
    weight = jnp.exp(cells.log_weight) * (cells.beta_chances[:, None] if cells.is_shared else 1)
    excess = (weight * jnp.expm1(-cells.a * jnp.log1p(share))).sum()
    return _linex(c, excess, _ROUNDING * abs(excess))


def linex_of_reliability(cells: Cells, time: Array, c: Array, count: int) -> Estimate:
    """E[exp(-c R)] - 1 = exp(-c) Σ c^m (E[F^m] - 1) / m!, to `count` terms."""
    m, z = np.arange(1.0, count + 1), cells.z_per_gamma(jnp.log(time))
    in_cells = jnp.expm1(-cells.a * jnp.log1p(m[:, None, None] * z))
    excesses = (jnp.exp(cells.log_weight) * in_cells).sum((1, 2))
    terms = jnp.exp(-c) * jnp.cumprod(c / m) * excesses
    # |E[F^m] - 1| grows no faster than m, so a geometric series bounds the rest.
    ratio = jnp.abs(c) / count
    rest = jnp.where(ratio < 1, abs(terms[-1]) * ratio / (1 - ratio), np.inf)
    return _linex(c, terms.sum(), rest + _ROUNDING * abs(terms).sum())


def _linex(c: Array, excess: Array, error: Array) -> Estimate:
    """From the excess of E[exp(-c θ)] over 1, which keeps a small c accurate."""
    logarithm = jnp.log1p(excess)
    return Estimate(-logarithm / c, error / ((1 + excess) * abs(logarithm)))


def terms_needed(c: Array) -> int:
    """Until the series' coefficients are negligible for every c."""
    if is_traced(c):
        return _TRACED_TERMS
    m = np.arange(1.0, _TERMS[-1])
    with np.errstate(over="ignore", invalid="ignore"):
        sizes = np.exp(-c.min(initial=np.inf)) * np.cumprod(np.abs(c).max(initial=0) / m)
    needed = 1 + m[sizes > _NEGLIGIBLE * np.minimum(sizes[0], 1)].max(initial=1)
    return next(count for count in _TERMS if count >= needed)


# By whether the quantity is alpha, and whether the loss is LINEX.
FORMULAS: dict[tuple[bool, bool], Callable[..., Estimate]] = {
    (True, False): mean_of_alpha,
    (True, True): linex_of_alpha,
    (False, False): mean_of_reliability,
    (False, True): linex_of_reliability,
}
