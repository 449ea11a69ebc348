"""The mass on which a smooth, tabulated function lies below a level, line by line."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax._core.arrays import Array, Real
from iwjax._core.derivatives import without_derivatives
from iwjax._numerics.roots import with_slope
from iwjax._numerics.series import cdf_series, series_cdf

_STENCIL = 8
_NEWTON_STEPS = 4
# Row n gives the n-th forward difference over n!: the coefficients of Newton's polynomial.
_DIFFERENCES = np.array(
    [
        [(-1) ** (n - i) * math.comb(n, i) / math.factorial(n) for i in range(_STENCIL)]
        for n in range(_STENCIL)
    ]
)


class Lines(NamedTuple):
    """Columns of masses on equal cells, in the three forms that `mass_below` reads."""

    running: Array
    series: Array
    stakes: Array

    @classmethod
    def of(cls, mass: Array) -> "Lines":
        beside = without_derivatives(mass[:-1] + mass[1:])
        return cls(jnp.matmul(np.tri(len(mass)), mass), cdf_series(mass), beside)

    def mass_below(self, table: Array, level: Array) -> tuple[Array, Array]:
        """For each column, the mass where table <= level; and the error of locating that set.

        The set's mass is a signed sum of the column's CDF at the crossings. At the two
        weightiest of them that is the smooth CDF. Any further one gets the running sum of whole
        cells, and the mass beside it counts as error.
        """
        size = len(table)
        below = (table <= level).astype(float)
        sign = below[:-1] - below[1:]  # +1 where the table rises through the level
        by_cells = (sign * self.running[:-1]).sum(0) + below[-1] * self.running[-1]
        stakes = jnp.abs(sign) * self.stakes
        index = np.arange(size - 1.0)[:, None]

        def pick(ceiling: Real) -> tuple[Array, Array]:
            stake = jnp.where(stakes < ceiling, stakes, 0.0).max(0)
            return jnp.where(stakes == stake, index, 0.0).max(0).astype(int), stake

        def correct(cell: Array, stake: Array) -> tuple[Array, Array]:
            def at_cell(column: Array) -> Array:
                return jnp.take_along_axis(column, cell[None], 0)[0]

            crossing, doubt = _locate(table, level, cell)
            exact = series_cdf(self.series, (2 * crossing + 1) / size - 1)
            change = at_cell(sign) * (exact - at_cell(self.running))
            return jnp.where(stake > 0, change, 0.0), stake * (doubt - 1)

        first = pick(jnp.inf)
        changes, errors = jax.vmap(correct)(
            *map(jnp.stack, zip(first, pick(first[1]), strict=True))
        )
        return by_cells + changes.sum(0), jnp.abs(stakes.sum(0) + errors.sum(0)).sum()


def _locate(table: Array, level: Array, cell: Array) -> tuple[Array, Array]:
    """The crossing just past row `cell`, and its uncertainty as a share of the cell."""
    first = jnp.clip(cell - (_STENCIL // 2 - 1), 0, len(table) - _STENCIL)
    stencil = jnp.take_along_axis(table, first + np.arange(_STENCIL)[:, None], 0)
    stencil = jnp.clip(stencil - level, -1e100, 1e100)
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
    return first + x, without_derivatives(jnp.fmin(doubts[-1], 1.0))
