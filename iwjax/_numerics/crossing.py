"""The probability P(g <= level), for a smooth function g that is tabulated on a grid.

Adding up the cells whose nodes have g <= level would be wrong by up to a cell's mass wherever g
crosses the level. So each column of the grid is treated as a one-dimensional problem:

1. Find the neighbouring nodes between which g crosses the level.
2. Locate the crossing between them, as the root of a polynomial through the 8 nearest values of g.
3. Evaluate the column's smooth CDF (see `series`) at the crossing. Add it where g rises through the
   level, and subtract it where g falls. Add the column's whole mass if g ends below the level.

So g need not be monotone. Arrays have fixed shapes, so only the two crossings with the most mass
beside them are located. Any other is put at the edge of a cell, and the mass beside it is reported
as error.
"""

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
# Row n maps the stencil's values to their n-th forward difference divided by n!. Those are the
# coefficients of the interpolating polynomial in Newton's form.
_DIFFERENCES = np.array(
    [
        [(-1) ** (n - i) * math.comb(n, i) / math.factorial(n) for i in range(_STENCIL)]
        for n in range(_STENCIL)
    ]
)


class Lines(NamedTuple):
    """A grid's columns of masses, prepared once for `mass_below` at any number of levels.

    Attributes:
        running: the cumulative sums down each column.
        series: the coefficients of each column's smooth CDF, from `cdf_series`.
        adjacent: for each boundary between cells, the mass of the two cells that share it.
    """

    running: Array
    series: Array
    adjacent: Array

    @classmethod
    def of(cls, mass: Array) -> "Lines":
        """Prepare a table of masses, whose cells run along the first axis."""
        beside = without_derivatives(mass[:-1] + mass[1:])
        return cls(jnp.matmul(np.tri(len(mass)), mass), cdf_series(mass), beside)

    @jax.jit  # so that all kernels share its tracing
    def mass_below(self, table: Array, level: Array) -> tuple[Array, Array]:
        """Return each column's mass where `table <= level`, and the error of their total.

        `table` holds g at the nodes. The error is only that of locating the crossings; it leaves
        out the error of the smooth CDFs.
        """
        size = len(table)
        below = (table <= level).astype(float)
        sign = below[:-1] - below[1:]  # +1 where the table rises through the level
        # The answer if every crossing were at the edge of a cell. `correct` then moves two of them.
        by_cells = (sign * self.running[:-1]).sum(0) + below[-1] * self.running[-1]
        adjacent = jnp.abs(sign) * self.adjacent
        index = np.arange(size - 1.0)[:, None]

        def pick(ceiling: Real) -> tuple[Array, Array]:
            """Return each column's crossing with the most mass under `ceiling`, and that mass."""
            nearby_mass = jnp.where(adjacent < ceiling, adjacent, 0.0).max(0)
            return jnp.where(adjacent == nearby_mass, index, 0.0).max(0).astype(int), nearby_mass

        def correct(cell: Array, nearby_mass: Array) -> tuple[Array, Array]:
            """Return the changes in the mass and in the error from locating one crossing."""

            def at_cell(column: Array) -> Array:
                return jnp.take_along_axis(column, cell[None], 0)[0]

            crossing, uncertainty = _locate(table, level, cell)
            exact = series_cdf(self.series, (2 * crossing + 1) / size - 1)
            change = at_cell(sign) * (exact - at_cell(self.running))
            return jnp.where(nearby_mass > 0, change, 0.0), nearby_mass * (uncertainty - 1)

        first = pick(jnp.inf)
        changes, errors = jax.vmap(correct)(
            *map(jnp.stack, zip(first, pick(first[1]), strict=True))
        )
        return by_cells + changes.sum(0), jnp.abs(adjacent.sum(0) + errors.sum(0)).sum()


def _locate(table: Array, level: Array, cell: Array) -> tuple[Array, Array]:
    """Return where each column crosses the level, between rows `cell` and `cell + 1`.

    The results are the crossing as a fractional row number, and its uncertainty as a fraction of a
    cell.
    """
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
        value, derivative = with_slope(polynomial, x)
        step = value / derivative
        # Add the error left by Newton's method to that of the interpolation. The latter is taken to
        # be the polynomial's last term, which in mid-stencil is 12 times its coefficient.
        uncertainty = jnp.abs(step) ** 2 + jnp.abs(12 * coefficients[-1] / derivative)
        inside = jnp.clip(x - step, start - 0.01, start + 1.01)
        return jnp.where(jnp.isfinite(step), inside, start + 0.5), uncertainty

    x, uncertainties = lax.scan(newton, start + 0.5, length=_NEWTON_STEPS)
    return first + x, without_derivatives(jnp.fmin(uncertainties[-1], 1.0))
