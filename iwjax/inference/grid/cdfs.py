"""The posterior CDF of a variable, by integrating a grid along one axis.

The CDF of a quantity is the mean of an indicator, so a plain weighted sum would be a staircase.
Instead, each column is integrated by its cosine series, up to where the quantity crosses the given
value. Those masses are smooth in the shape, and are summed over the columns. The same can be done
with the rows. It works best along the axis on which the quantity changes most.

Each public function returns a `Cdf`, which maps a coordinate to the CDF and its estimated error.
"""

from collections.abc import Callable
from typing import cast

import jax
import jax.numpy as jnp
from jax import lax

from iwjax._core.arrays import Array
from iwjax._core.derivatives import without_derivatives
from iwjax._numerics.crossing import Lines
from iwjax._numerics.roots import with_slope
from iwjax._numerics.series import (
    cdf_error,
    cdf_series,
    kinked_sum_error,
    series_cdf,
    sum_error,
)
from iwjax.families.distribution import Fraction
from iwjax.families.log_location_scale import Law, LogLocationScale
from iwjax.inference.grid.convolution import convolved
from iwjax.inference.grid.grid import Grid
from iwjax.inference.grid.parametrisation import Kind
from iwjax.inference.grid.summary import Summary
from iwjax.inference.weighted import Cdf
from iwjax.models.model import Points
from iwjax.models.predictions.future_time import FutureTime
from iwjax.models.variables import Quantity

# Maps a function of the points to its CDF.
CdfOf = Callable[[Callable[[Points], Array]], Cdf]

_NODES_AT_ONCE = 1 << 18


def along_shape(summary: Summary, quantity: Quantity) -> Cdf:
    """Return the CDF of the shape or its reciprocal, from the shape's marginal."""
    outer, series = summary.outer, cdf_series(summary.weight)
    is_inverse = summary.parametrisation.kind(quantity) is Kind.SIGMA
    assert outer is not None

    def cdf(coordinate: Array) -> tuple[Array, Array]:
        log_shape = -coordinate if is_inverse else coordinate
        below = series_cdf(series, outer.position(summary.outer_bounds.free(log_shape)))
        return 1 - below if is_inverse else below, summary.error

    return cdf


def along_u(grid: Grid, variable: Quantity | FutureTime) -> Cdf:
    """Return the CDF of a variable that is linear in u, whose crossings have a closed form."""
    return _over_pivot(_along_u(grid), variable, grid, grid.weight.size)


def by_convolution(grid: Grid, time: FutureTime) -> Cdf:
    """Return the CDF of a future time whose logarithm is linear in u, given its pivot.

    The log time depends on u and on the pivot's log z only through their difference. So the grid is
    convolved once, in place of a sum over the pivot at every value.
    """
    rows, _, depth, *_ = grid.resolution
    pivots, probabilities = time.pivot.rule(rows * 3 // 4, depth)
    log_z = cast(Law, grid.columns.parametrisation.law).log_z_at(pivots)
    mean = without_derivatives(probabilities @ log_z)
    return _along_u(convolved(grid, mean - log_z, probabilities))(
        lambda points: cast(LogLocationScale, points.distribution).log_time(mean)
    )


def _along_u(grid: Grid) -> CdfOf:
    """Return the map from a function that is linear in u to its CDF."""
    series, columns = cdf_series(grid.weight), grid.weight.sum(0)

    def cdf_of(function: Callable[[Points], Array]) -> Cdf:
        zero = jnp.zeros_like(columns)
        at_zero, slope = with_slope(lambda u: function(grid.columns.points(u)), zero)
        slope = jnp.where(slope == 0, 1e-100, slope)  # as where a mean life is infinite

        def cdf(value: Array) -> tuple[Array, Array]:
            crossing = grid.columns.position((value - at_zero) / slope)
            mass = series_cdf(series, crossing)
            mass = jnp.where(slope > 0, mass, columns - mass)
            return mass.sum(), grid.outer_error(mass) + grid.error

        return cdf

    return cdf_of


def along_either(grid: Grid, variable: Quantity | FutureTime) -> Cdf:
    """Return the CDF of any variable, with a search for its crossings.

    A square grid is integrated along both its columns and its rows, and the result with the smaller
    estimated error is kept. Any other grid is integrated along its columns.
    """
    is_square = grid.outer is not None and grid.resolution.rows == grid.resolution.columns
    ways = ("columns", "rows") if is_square else ("columns",)

    def orient(table: Array) -> Array:
        """Stack a view of the table for each way, to be integrated along its first axis."""
        return jnp.stack([table.T if way == "rows" else table for way in ways])

    # A row that just touches the variable's contour, or meets it only as the shape tends to 0,
    # leaves a kink in the sum over the rows. The error of such a sum is judged more cautiously.
    levels_off = grid.columns.parametrisation.may_level_off(variable)
    is_kinked = {"rows": True, "columns": levels_off and grid.outer is not None}
    across = [kinked_sum_error if is_kinked[way] else grid.outer_error for way in ways]
    lines, points = jax.vmap(Lines.of)(orient(grid.weight)), grid.points
    roughness = jax.vmap(cdf_error)(orient(grid.weight))

    def cdf_of(function: Callable[[Points], Array]) -> Cdf:
        tables = orient(jnp.broadcast_to(function(points), grid.weight.shape))
        undefined = without_derivatives((jnp.isnan(tables) * orient(grid.weight))[0].sum())

        def cdf(value: Array) -> tuple[Array, Array]:
            masses, errors = jax.vmap(Lines.mass_below, (0, 0, None))(lines, tables, value)
            errors += roughness + jnp.stack([error(masses[n]) for n, error in enumerate(across)])
            better = jnp.where(jnp.isnan(errors), jnp.inf, errors).argmin()
            return masses.sum(1)[better], errors[better] + grid.error + undefined

        return cdf

    return _over_pivot(cdf_of, variable, grid, lines.series.size)


def _over_pivot(cdf_of: CdfOf, variable: Quantity | FutureTime, grid: Grid, nodes: int) -> Cdf:
    """Return the CDF of a quantity, or that of a future time averaged over its pivot.

    Given its pivot, a future time is a function of the parameters like any other. `nodes` is the
    size of the tables for one value of the pivot, and limits how many values are taken at once.
    """
    if isinstance(variable, Quantity):
        return cdf_of(variable.coordinate)
    size, depth = min(grid.resolution.rows, 40), min(grid.resolution.depth, 24.0)
    pivots, probabilities = variable.pivot.rule(size, depth)

    def cdf(coordinate: Array) -> tuple[Array, Array]:
        def given(pivot: Fraction) -> tuple[Array, Array]:
            return cdf_of(lambda p: variable.log_time(p, pivot))(variable.log_value(coordinate))

        at_once = size * nodes <= _NODES_AT_ONCE
        values, errors = jax.vmap(given)(pivots) if at_once else lax.map(given, pivots)
        terms = probabilities * values
        return terms.sum(), probabilities @ errors + sum_error(terms)

    return cdf
