"""The mass on which a smooth, tabulated function lies below a level, line by line."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax.numerics.arrays import Array
from iwjax.numerics.series import series_cdf
from iwjax.numerics.special import with_slope

_STENCIL = 8
_CROSSINGS = 2
_NEWTON_STEPS = 4
# Row n gives the n-th forward difference over n!: the coefficients of Newton's polynomial.
_DIFFERENCES = np.array(
    [
        [(-1) ** (n - i) * math.comb(n, i) / math.factorial(n) for i in range(_STENCIL)]
        for n in range(_STENCIL)
    ]
)


def mass_below(table: Array, level: Array, mass: Array, series: Array) -> tuple[Array, Array]:
    """For each column, the mass where table <= level; and the error of locating that set.

    Whole cells are counted first. At the two weightiest crossings of each column the smooth CDF
    then replaces the step; the mass beside any further crossing counts as error.
    """
    size = len(table)
    gap = jnp.clip(table - level, -1e100, 1e100)
    below = gap <= 0
    weight = lax.stop_gradient(mass)
    stakes = jnp.where(below[:-1] != below[1:], weight[:-1] + weight[1:], 0.0)
    index = np.arange(size)[:, None]

    def pick(stakes: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        cell = stakes.argmax(0)
        return jnp.where(index[:-1] == cell, 0.0, stakes), (cell, stakes.max(0))

    def correct(cell: Array, stake: Array) -> tuple[Array, Array]:
        crossing, doubt = _locate(gap, cell)
        exact = series_cdf(series, (2 * crossing + 1) / size - 1)
        excess = exact - jnp.where(index <= cell, mass, 0.0).sum(0)
        rising = jnp.take_along_axis(below, cell[None], 0)[0]
        return jnp.where(stake > 0, jnp.where(rising, excess, -excess), 0.0), stake * doubt

    ignored, picks = lax.scan(pick, stakes, length=_CROSSINGS)
    corrections, errors = jax.vmap(correct)(*picks)
    undefined = jnp.where(jnp.isnan(table), weight, 0.0).sum()
    counted = jnp.where(below, mass, 0.0).sum(0)
    return counted + corrections.sum(0), errors.sum() + ignored.sum() + undefined


def _locate(gap: Array, cell: Array) -> tuple[Array, Array]:
    """The zero between rows `cell` and `cell + 1`, and its uncertainty as a share of the cell."""
    first = jnp.clip(cell - (_STENCIL // 2 - 1), 0, len(gap) - _STENCIL)
    stencil = jnp.take_along_axis(gap, first + np.arange(_STENCIL)[:, None], 0)
    coefficients = _DIFFERENCES @ stencil
    start = (cell - first).astype(float)

    def polynomial(x: Array) -> Array:
        value = coefficients[-1]
        for node in range(_STENCIL - 2, -1, -1):
            value = coefficients[node] + (x - node) * value
        return value

    def newton(x: Array, _: None) -> tuple[Array, Array]:
        value, slope = with_slope(polynomial, x)
        step = value / slope
        # In mid-stencil the last term is 12 times its coefficient.
        doubt = jnp.abs(step) ** 2 + jnp.abs(12 * coefficients[-1] / slope)
        inside = jnp.clip(x - step, start - 0.01, start + 1.01)
        return jnp.where(jnp.isfinite(step), inside, start + 0.5), doubt

    x, doubts = lax.scan(newton, start + 0.5, length=_NEWTON_STEPS)
    return first + x, lax.stop_gradient(jnp.fmin(doubts[-1], 1.0))
