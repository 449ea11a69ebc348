"""A quantity's marginal as a cosine series, whose terms are weighted sums over the grid.

It suits a smooth quantity without heavy tails, however that changes with the shape. The series is
small, and every question to it is one of a single dimension.
"""

from typing import NamedTuple

import jax.numpy as jnp

from iwjax._core.arrays import Array
from iwjax._core.derivatives import frozen
from iwjax._numerics.series import scattered_cdf_series, series_cdf
from iwjax._numerics.span import Span, span_of_points
from iwjax.model.variables import Quantity
from iwjax.posterior.marginals.inversion import Outline, SmoothMarginal
from iwjax.quadrature.grid import Grid


class Expansion(NamedTuple):
    """If the quantity's coordinate had to be suited to the points, it is kept as `adapted`."""

    span: Span
    series: Array
    error: Array
    outline: Outline
    adapted: Quantity | None

    @classmethod
    def of(cls, grid: Grid, asked: Quantity) -> "Expansion":
        quantity, (rows, _, depth, _) = asked.for_points(grid.points, grid.weight), grid.resolution
        values = jnp.broadcast_to(quantity.coordinate(grid.points), grid.weight.shape)
        span, left_out = span_of_points(*frozen((values, grid.weight)), depth + 1)
        position = span.position(jnp.where(jnp.isnan(values), span.mode, values))
        series, error = scattered_cdf_series(position, grid.weight, terms=rows)
        outline, adapted = Outline.of(*frozen((grid, quantity))), quantity is not asked
        return cls(
            span, series, error + left_out + grid.error, outline, quantity if adapted else None
        )

    def cdf(self, coordinate: Array) -> tuple[Array, Array]:
        return series_cdf(self.series, self.span.position(coordinate)), self.error

    def marginal(self, asked: Quantity) -> SmoothMarginal:
        quantity = asked if self.adapted is None else self.adapted
        return SmoothMarginal(quantity, self.cdf, frozen(self).cdf, None, self.outline, True)
