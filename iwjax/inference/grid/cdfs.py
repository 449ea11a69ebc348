"""Ways to a variable's posterior CDF. Each maps a coordinate to the CDF and its error.

A plain weighted sum is right when the variable has a smooth CDF given the parameters. Otherwise
that sum would be a staircase, so one axis is integrated exactly, up to where the variable crosses
the value, and the sum runs over the other axes. It works best along the axis on which the
variable changes most.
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
    """For the shape itself or its reciprocal, from its marginal."""
    outer, series = summary.outer, cdf_series(summary.weight)
    is_inverse = summary.parametrisation.kind(quantity) is Kind.SIGMA
    assert outer is not None

    def cdf(coordinate: Array) -> tuple[Array, Array]:
        log_shape = -coordinate if is_inverse else coordinate
        below = series_cdf(series, outer.position(summary.outer_bounds.free(log_shape)))
        return 1 - below if is_inverse else below, summary.error

    return cdf


def along_u(grid: Grid, variable: Quantity | FutureTime) -> Cdf:
    """For a variable that is linear in u, where the crossing has a closed form."""
    return _over_pivot(_along_u(grid), variable, grid, grid.weight.size)


def by_convolution(grid: Grid, time: FutureTime) -> Cdf:
    """For a time that is linear in u, given its pivot. Their difference is one variable."""
    rows, _, depth, *_ = grid.resolution
    pivots, chances = time.pivot.rule(rows * 3 // 4, depth)
    log_z = cast(Law, grid.columns.parametrisation.law).log_z_at(pivots)
    mean = without_derivatives(chances @ log_z)
    return _along_u(convolved(grid, mean - log_z, chances))(
        lambda points: cast(LogLocationScale, points.distribution).log_time(mean)
    )


def _along_u(grid: Grid) -> CdfOf:
    series, columns = cdf_series(grid.weight), grid.weight.sum(0)

    def cdf_of(function: Callable[[Points], Array]) -> Cdf:
        zero = jnp.zeros_like(columns)
        at_zero, slope = with_slope(lambda u: function(grid.columns.points(u)), zero)

        def cdf(value: Array) -> tuple[Array, Array]:
            crossing = grid.columns.position((value - at_zero) / slope)
            mass = series_cdf(series, crossing)
            mass = jnp.where(slope > 0, mass, columns - mass)
            return mass.sum(), grid.outer_error(mass) + grid.error

        return cdf

    return cdf_of


def along_either(grid: Grid, variable: Quantity | FutureTime) -> Cdf:
    """For any variable. A square grid is integrated both ways, and the better is kept."""
    is_square = grid.outer is not None and grid.resolution.rows == grid.resolution.columns
    ways = ("columns", "rows") if is_square else ("columns",)

    def orient(table: Array) -> Array:
        """A view for each way, to be integrated along its first axis."""
        return jnp.stack([table.T if way == "rows" else table for way in ways])

    # A row that just touches it, or meets it only as the shape tends to 0, leaves a kink in the sum
    # over the rows.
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
    """Given its pivot, a future time is a function of the parameters like any other."""
    if isinstance(variable, Quantity):
        return cdf_of(variable.coordinate)
    size, depth = min(grid.resolution.rows, 40), min(grid.resolution.depth, 24.0)
    pivots, chances = variable.pivot.rule(size, depth)

    def cdf(coordinate: Array) -> tuple[Array, Array]:
        def given(pivot: Fraction) -> tuple[Array, Array]:
            return cdf_of(lambda p: variable.log_time(p, pivot))(variable.log_value(coordinate))

        at_once = size * nodes <= _NODES_AT_ONCE
        values, errors = jax.vmap(given)(pivots) if at_once else lax.map(given, pivots)
        terms = chances * values
        return terms.sum(), chances @ errors + sum_error(terms)

    return cdf
