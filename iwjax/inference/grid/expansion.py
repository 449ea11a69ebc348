"""A quantity's marginal distribution as a cosine series.

Map the range of the quantity's coordinate to an angle θ in [0, π]. The coefficients of the density
of θ are the posterior means of cos(mθ), and each is a weighted sum over the grid. See
`_numerics/series.py`.

This suits any smooth quantity without heavy tails, whichever axis it changes along. The series is
short, so the search for a quantile makes no further pass over the grid.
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
    """The cosine series of one quantity's CDF.

    Attributes:
        span: the range of the coordinate that the series covers.
        series: the coefficients.
        error: the estimated error of the CDF, which includes `left_out`.
        left_out: the weight that was ignored in finding the span.
        outline: rough moments, for the first guess at a quantile.
        adapted: the quantity that `for_points` gave, if that is not the one asked for.
    """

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
        """Return the series of a quantity on this grid."""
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
        """Return the CDF at a coordinate, and its estimated error."""
        return series_cdf(self.series, rough_position(self.span, coordinate)), self.error

    def marginal(self, asked: Quantity) -> SmoothMarginal:
        """Return the marginal that answers questions from this series."""
        quantity = asked if self.adapted is None else self.adapted
        return SmoothMarginal(self, quantity, lambda series, _: series.cdf, self.outline)

    def quantiles(self, asked: Quantity, p: Array) -> tuple[Array, Array]:
        """Return the quantiles at p, and their error, allowing for a constant quantity.

        A hazard can level off until it is constant to rounding. It then has no CDF to invert, and
        every quantile is that constant.
        """
        marginal, (middle, left, right) = self.marginal(asked), self.span
        found, error = marginal.quantiles(p)
        is_constant = (left + right < _ROUNDING) & (self.left_out < jnp.minimum(p, 1 - p)).all()
        is_constant &= ~(error < _ROUNDING)
        constant = marginal.variable.value(middle)
        return withhold(found, is_constant, constant), jnp.where(is_constant, left + right, error)


def _span_of_linear(grid: Grid, quantity: Quantity, depth: float) -> tuple[Span, Array]:
    """Return the span of a quantity that is linear in u, and the weight left out of it.

    Unlike `span_of_points` it does not evaluate the quantity at every node, since the extremes lie
    on a contour of the density.
    """
    (points, is_counted), masses = grid.contour(depth), grid.weight.sum(0)
    values, kept = quantity.coordinate(points), jnp.where(is_counted, masses, 0.0)
    middle = jnp.where(is_counted, masses * values[1], 0.0).sum() / kept.sum()
    return span_about(middle, values, is_counted), (masses - kept).sum()
