"""The grid of the shape and u + V, for an independent V: each column is convolved with V's law."""

import jax.numpy as jnp

from iwjax._core.arrays import Array
from iwjax._core.derivatives import without_derivatives
from iwjax._core.struct import replace
from iwjax._numerics.roots import with_slope
from iwjax._numerics.series import cdf_error, resampled
from iwjax._numerics.span import Span
from iwjax.inference.grid.grid import Grid


def convolved(grid: Grid, values: Array, chances: Array) -> Grid:
    """V has the mean 0, and a midpoint rule with these `values` and `chances`. The grid must be
    rough, and have no bound on u, so that all columns share their offsets from the mode."""
    reach = Span(*(side[0] for side in grid.columns.reach))
    below, above = without_derivatives((-values.min(), values.max()))
    wider = Span(reach.mode, jnp.hypot(reach.left, below), jnp.hypot(reach.right, above))
    offsets, log_heights = wider.nodes(grid.resolution.rows)

    # The density of the sum at an offset is the mean over V of a column's density at offset - V.
    positions, slopes = with_slope(reach.position, offsets - values[:, None])
    factors = chances[:, None] * slopes * jnp.exp(log_heights)
    weight, error = resampled(grid.weight, positions, factors)
    error += cdf_error(weight) + without_derivatives(abs(weight.sum(0).sum() - 1))
    columns = replace(grid.columns, reach=Span(*(side[None] for side in wider)))
    return grid._replace(columns=columns, weight=weight, error=grid.error + error)
