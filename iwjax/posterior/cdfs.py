"""Ways to a variable's posterior CDF. Each maps a coordinate to the CDF and its error.

A plain weighted sum is right when the variable has a smooth CDF given the parameters. Otherwise
that sum would be a staircase, so one axis is integrated exactly, up to where the variable crosses
the value, and the sum runs over the other axes. It works best along the axis on which the
variable changes most.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax

from iwjax.model.density import unbounded
from iwjax.model.points import Points
from iwjax.model.quantities import Quantity, Shape
from iwjax.numerics.arrays import Array
from iwjax.numerics.crossing import mass_below
from iwjax.numerics.series import cdf_series, resolution_error, series_cdf
from iwjax.numerics.special import with_slope
from iwjax.posterior.passage import Passage
from iwjax.posterior.weighted import Grid, Weighted

Cdf = Callable[[Array], tuple[Array, Array]]
# The mass on which a function of the points is below a level, and its error.
MassBelow = Callable[[Callable[[Points], Array], Array], tuple[Array, Array]]

_NODES_AT_ONCE = 1 << 16


def by_weighted_sum(weighted: Weighted, passage: Passage) -> Cdf:
    def cdf(coordinate: Array) -> tuple[Array, Array]:
        log_time = passage.log_value(coordinate)
        return weighted.integrate(passage.conditional_cdf(weighted.points, log_time))

    return cdf


def along_shape(grid: Grid, _: Shape) -> Cdf:
    """For the shape itself, from its marginal."""
    outer = grid.outer
    assert outer is not None
    series = cdf_series(grid.weight.sum(0))

    def cdf(log_shape: Array) -> tuple[Array, Array]:
        position = outer.position(unbounded(grid.outer_window, log_shape))
        return series_cdf(series, position), grid.error

    return cdf


def along_u(grid: Grid, variable: Quantity | Passage) -> Cdf:
    """For a variable that is linear in u, where the crossing has a closed form."""
    series, columns = cdf_series(grid.weight), grid.weight.sum(0)

    def below(function: Callable[[Points], Array], level: Array) -> tuple[Array, Array]:
        at_zero, slope = with_slope(
            lambda u: function(grid.points._replace(u=u)), jnp.zeros_like(columns)
        )
        crossing = grid.inner.position(grid.axis.inner((level - at_zero) / slope))
        mass = series_cdf(series, crossing)
        mass = jnp.where(slope > 0, mass, columns - mass)
        return mass.sum(), grid.outer_error(mass) + grid.error

    return _over_pivot(below, variable, len(series), series.size)


def along_either(grid: Grid, variable: Quantity | Passage) -> Cdf:
    """For any variable: integrate along u, and along the shape, and keep the better."""

    def both_ways(table: Array) -> Array:
        return table[None] if grid.outer is None else jnp.stack([table, table.T])

    masses = both_ways(grid.weight)
    series = jax.vmap(cdf_series)(masses)

    def below(function: Callable[[Points], Array], level: Array) -> tuple[Array, Array]:
        tables = both_ways(jnp.broadcast_to(function(grid.points), grid.weight.shape))
        lines, errors = jax.vmap(mass_below, (0, None, 0, 0))(tables, level, masses, series)
        errors += jax.vmap(grid.outer_error)(lines)
        better = jnp.where(jnp.isnan(errors), jnp.inf, errors).argmin()
        return lines.sum(1)[better], errors[better] + grid.error

    return _over_pivot(below, variable, len(grid.weight), masses.size)


def _over_pivot(below: MassBelow, variable: Quantity | Passage, side: int, nodes: int) -> Cdf:
    """Given its pivot, a future time is a function of the parameters like any other."""
    if isinstance(variable, Quantity):
        return functools.partial(below, variable.coordinate)
    passage = variable
    size, depth = (24, 18.0) if side < 48 else (48, 26.0)
    pivots, chances = passage.law.rule(size, depth)

    def cdf(coordinate: Array) -> tuple[Array, Array]:
        def given(pivot: tuple[Array, Array]) -> tuple[Array, Array]:
            return below(lambda p: passage.log_time(p, pivot), passage.log_value(coordinate))

        at_once = size * nodes <= 4 * _NODES_AT_ONCE
        values, errors = jax.vmap(given)(pivots) if at_once else lax.map(given, pivots)
        terms = chances * values
        return terms.sum(), chances @ errors + resolution_error(terms)

    return cdf
