"""Turns the grid of (shape, u) into that of (shape, u + V), for an independent variable V.

Given the shape, a future log time is linear in u + V, where V comes from the time's pivot. One
convolution of each column therefore turns a prediction into a quantity that is linear in u.
"""

import jax.numpy as jnp

from iwjax._core.arrays import Array
from iwjax._core.derivatives import without_derivatives
from iwjax._core.struct import replace
from iwjax._numerics.roots import with_slope
from iwjax._numerics.series import cdf_error, resampled
from iwjax._numerics.span import Span
from iwjax.inference.grid.grid import Grid


def convolved(grid: Grid, values: Array, probabilities: Array) -> Grid:
    """Return the grid with each column convolved with the distribution of V.

    Args:
        grid: a rough grid with no bound on u, so that all columns share their offsets from the
            mode.
        values: the nodes of a midpoint rule for V, whose mean must be 0.
        probabilities: the weights of that rule.
    """
    reach = Span(*(side[0] for side in grid.columns.reach))
    below, above = without_derivatives((-values.min(), values.max()))
    # The sides of the two spans combine as standard deviations do.
    wider = Span(reach.mode, jnp.hypot(reach.left, below), jnp.hypot(reach.right, above))
    offsets, log_heights = wider.nodes(grid.resolution.rows)

    # The density of the sum at an offset is the mean over V of a column's density at offset - V.
    positions, derivatives = with_slope(reach.position, offsets - values[:, None])
    factors = probabilities[:, None] * derivatives * jnp.exp(log_heights)
    weight, error = resampled(grid.weight, positions, factors)
    error += cdf_error(weight) + without_derivatives(abs(weight.sum(0).sum() - 1))
    columns = replace(grid.columns, reach=Span(*(side[None] for side in wider)))
    return grid._replace(columns=columns, weight=weight, error=grid.error + error)
