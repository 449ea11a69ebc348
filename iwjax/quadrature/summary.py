"""What nearly every user wants of a grid. It is small enough to keep for a batch of any size."""

import jax.numpy as jnp

from iwjax._core.arrays import Array
from iwjax._core.derivatives import frozen
from iwjax._core.struct import Struct, static
from iwjax._numerics.series import sum_error
from iwjax._numerics.span import Span
from iwjax._numerics.window import Support
from iwjax.families.law import Points
from iwjax.quadrature.grid import Cloud, Grid, Resolution

SUMMARY_SIZE = 64  # roughly, for a `Step`


class Summary(Struct):
    """The integral, the shape's marginal, and the mean of the rate.

    For a function of the shape alone it serves as a grid does.
    """

    log_total: Array
    error: Array
    points: Points
    weight: Array
    outer: Span | None
    outer_support: Support
    mean_rate: tuple[Array, Array]
    resolution: Resolution = static()

    def integrate(self, values: Array) -> tuple[Array, Array]:
        terms = self.weight * values
        total, error = terms.sum(), 0.0 if self.outer is None else sum_error(terms)
        return total, error + self.error * frozen(jnp.abs(total))

    def thinned(self, side: int) -> Cloud:
        return Cloud(self.points, self.weight)


def summarise(grid: Grid) -> Summary:
    points = grid.points
    marginal = points.with_u(jnp.zeros(())), grid.weight.sum(0), grid.outer, grid.outer_support
    mean_rate = grid.integrate(points.rate)
    return Summary(grid.log_total, grid.error, *marginal, mean_rate, grid.resolution)
