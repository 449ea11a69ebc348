"""A quantity's marginal as a cosine series, whose terms are weighted sums over the grid.

It suits a smooth quantity without heavy tails, however that changes with the shape. The series is
small, and every question to it is one of a single dimension.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from iwjax._core.arrays import Array
from iwjax._core.derivatives import withhold, without_derivatives
from iwjax._numerics.series import cosine_at, scattered_cdf_series, series_cdf
from iwjax._numerics.span import Span, rough_position, span_about, span_of_points
from iwjax.inference.grid.grid import Grid
from iwjax.inference.grid.parametrisation import Kind
from iwjax.inference.marginals.inversion import Outline, SmoothMarginal
from iwjax.models.variables import Quantity

_MOST_TERMS, _ROUNDING = 48, 1e-7


class Expansion(NamedTuple):
    """If the quantity's coordinate had to be suited to the points, it is kept as `adapted`."""

    span: Span
    series: Array
    error: Array
    left_out: Array
    outline: Outline
    adapted: Quantity | None

    @property
    def is_rough(self) -> bool:
        return True

    @property
    def is_monte_carlo(self) -> bool:
        return False

    @classmethod
    def of(cls, grid: Grid, asked: Quantity) -> "Expansion":
        quantity, (rows, _, depth, *_) = asked.for_points(grid.points, grid.weight), grid.resolution
        values = jnp.broadcast_to(quantity.coordinate(grid.points), grid.weight.shape)
        is_linear = grid.columns.parametrisation.kind(quantity) is not Kind.OTHER
        if is_linear and grid.outer is not None:
            span, left_out = _span_of_linear(*without_derivatives((grid, quantity)), depth - 1)
        else:
            span, left_out = span_of_points(*without_derivatives((values, grid.weight)), depth + 1)
            values = jnp.where(jnp.isnan(values), span.mode, values)
        position = rough_position(span, values)
        cosine, terms = lax.optimization_barrier(cosine_at(position)), min(rows, _MOST_TERMS)
        series, error = scattered_cdf_series(cosine, grid.weight, terms)
        outline, adapted = Outline.of(*without_derivatives((grid, quantity))), quantity is not asked
        error += left_out + grid.error
        return cls(span, series, error, left_out, outline, quantity if adapted else None)

    def cdf(self, coordinate: Array) -> tuple[Array, Array]:
        return series_cdf(self.series, rough_position(self.span, coordinate)), self.error

    def marginal(self, asked: Quantity) -> SmoothMarginal:
        quantity = asked if self.adapted is None else self.adapted
        return SmoothMarginal(self, quantity, lambda series, _: series.cdf, self.outline)

    def quantiles(self, asked: Quantity, p: Array) -> tuple[Array, Array]:
        """A hazard can level off until it is constant to rounding, and has no CDF to invert."""
        marginal, (middle, left, right) = self.marginal(asked), self.span
        found, error = marginal.quantiles(p)
        is_constant = (left + right < _ROUNDING) & (self.left_out < jnp.minimum(p, 1 - p)).all()
        is_constant &= ~(error < _ROUNDING)
        constant = marginal.variable.value(middle)
        return withhold(found, is_constant, constant), jnp.where(is_constant, left + right, error)


def _span_of_linear(grid: Grid, quantity: Quantity, depth: float) -> tuple[Span, Array]:
    """As `span_of_points`, with no pass over the nodes: the extremes lie on a contour."""
    (points, counts), masses = grid.contour(depth), grid.weight.sum(0)
    values, kept = quantity.coordinate(points), jnp.where(counts, masses, 0.0)
    middle = jnp.where(counts, masses * values[1], 0.0).sum() / kept.sum()
    return span_about(middle, values, counts), (masses - kept).sum()
