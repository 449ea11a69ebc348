"""Builds the grid of a density, in two steps.

`place` searches for the span of the shape's marginal, and for the mode and span in u at each of the
shapes across it. `weigh` evaluates the density at the nodes, and normalises.

An integral does not depend on where the nodes lie. So the searches in `place` need no derivatives,
and only `weigh` is differentiated.
"""

from typing import Any

import jax
import jax.numpy as jnp

from iwjax._core.arrays import Array, Real
from iwjax._core.derivatives import without_derivatives
from iwjax._core.struct import Struct, replace, vector
from iwjax._numerics.roots import Root
from iwjax._numerics.span import Span, enclose, log_gamma_span
from iwjax._numerics.window import Bounds
from iwjax._numerics.zoom import zoom
from iwjax.inference.grid.density import Density, Slices
from iwjax.inference.grid.grid import Columns, Grid, Resolution

# Tolerances for the columns' modes, in standard deviations. The sum over the shapes needs modes
# that are smooth in the shape. Rough ones are, since every column takes the same Newton steps. The
# first is for when only the density at the mode is needed, which converges sooner.
_HEIGHT_TOLERANCE, _ROUGH_TOLERANCE, _CAREFUL_TOLERANCE = 2.0, 1.0, 1e-6


class Placement(Struct):
    """The results of the searches, and of the pass over the data, that `weigh` needs.

    Attributes:
        outer: the span of the shape's marginal, or None if the prior has atoms.
        mode: each column's mode, in the inner coordinate.
        reach: the span of the offsets from those modes. See `Columns`.
        log_exposure: that of `ShapeTerms`, kept so that the data are not summed again.
        log_peak: roughly the log mass of the heaviest column. Subtracting it prevents overflow.
    """

    outer: Span | None
    mode: Array = vector()
    reach: Span = vector()
    log_exposure: Array = vector()
    log_peak: Array


def place(density: Density, resolution: Resolution) -> Placement:
    """Find where the nodes of a grid with this resolution should lie."""
    density = _narrowed(density)
    outer = None if density.prior.has_atoms else _outer_span(density, resolution)
    slices, log_widths = _slices(density, outer, resolution)
    if resolution.is_careful:
        span, mode, _ = slices.span(resolution.depth, _CAREFUL_TOLERANCE)
        reach = span._replace(mode=0 * span.mode)
    else:
        mode = slices.mode(_ROUGH_TOLERANCE, is_rough=True)
        reach = _shared_reach(density, slices, mode, outer, resolution.depth)
    log_heights = jnp.log(_unit(slices, resolution) * (reach.left + reach.right))
    log_peak = (mode.extra + log_heights + log_widths).max()
    return Placement(outer, mode.x, reach, slices.terms.log_exposure, log_peak)


def _shared_reach(
    density: Density, slices: Slices, mode: Root, outer: Span | None, depth: float
) -> Span:
    """Return the span in u of a typical column, which all columns of a rough grid share.

    If e^u is about gamma, it is the span of a log-gamma with the columns' mean curvature. Otherwise
    it is that of the middle column, or for atoms the widest on each side.
    """
    if density.parametrisation.has_gamma_rate:
        curvatures = jax.nn.softmax(mode.extra) * mode.slope / slices.axis.slope**2
        typical = curvatures.sum(keepdims=True)
        return log_gamma_span(0 * typical, jnp.maximum(typical, 0.2), depth)
    if outer is not None:
        middle = len(mode.x) // 2
        mode = jax.tree.map(lambda x: x[middle, None] if jnp.ndim(x) else x, mode)
        slices = density.slices_at(
            slices.terms.log_shape[middle, None], jnp.asarray(slices.log_shape_prior)[middle, None]
        )
    span = enclose(slices.log_density, mode, depth, 5e-2, jnp.float64(jnp.inf))[0]
    left, right = ((side * slices.axis.slope).max(keepdims=True) for side in span[1:])
    return Span(0 * left, left, right)


def weigh(density: Density, placement: Placement, resolution: Resolution) -> Grid:
    """Return the grid with these nodes, weighted by the density times the area of each cell."""
    density, outer = _narrowed(density), placement.outer
    mode, reach, log_exposure = placement.mode, placement.reach, placement.log_exposure
    slices, log_widths = _slices(density, outer, resolution, log_exposure)
    unit, centre = _unit(slices, resolution), density.likelihood.centre
    columns = Columns(
        slices.terms.log_shape,
        mode,
        unit,
        reach,
        slices.axis,
        centre,
        density.parametrisation,
        resolution,
    )

    inner, log_heights, split = columns.nodes()
    reference = placement.log_peak
    bounds = density.prior.shape.bounds
    slices = slices.times(log_widths - reference)
    mass = jnp.exp(slices.log_density(inner, split) + log_heights)
    if density.parametrisation.law is None:
        # A user's formula may be NaN where it underflows. If real mass is lost here, the jump in
        # the weights shows in the grid's error.
        mass = jnp.where(mass > 0, mass, 0.0)
    total = mass.sum(0).sum()
    log_total = reference + jnp.log(total)
    grid = Grid(columns, mass * (1 / total), log_total, jnp.zeros(()), outer, bounds)
    return grid._replace(error=without_derivatives(grid.roughness()))


def _narrowed(density: Density) -> Density:
    """Return the density with `Bounds.narrowed` applied to each of its prior's bounds."""

    def narrowed(node: Any) -> Any:
        return node.narrowed() if isinstance(node, Bounds) else node

    prior = jax.tree.map(narrowed, density.prior, is_leaf=lambda node: isinstance(node, Bounds))
    return replace(density, prior=prior)


def _unit(slices: Slices, resolution: Resolution) -> Real:
    """Return the `unit` of `Columns`."""
    return 1.0 if resolution.is_careful else 1 / slices.axis.slope


def _slices(
    density: Density, outer: Span | None, resolution: Resolution, log_exposure: Array | None = None
) -> tuple[Slices, Real]:
    """Return the density in each column, and the logarithms of the columns' widths."""
    if outer is None:
        return density.atom_slices(log_exposure), 0.0
    nodes, log_widths = outer.nodes(resolution.columns)
    return density.slices(nodes, log_exposure), log_widths


def _outer_span(density: Density, resolution: Resolution) -> Span:
    """Return the span of the shape's marginal."""
    depth = resolution.depth
    if resolution.is_careful:
        return density.outer_span(depth, size=24, slack=0.05)

    def log_mass(outer: Array) -> Array:
        """Return each column's log integral up to a constant, by Laplace's approximation."""
        mode = density.slices(outer).mode(_HEIGHT_TOLERANCE, is_rough=True)
        return mode.extra - jnp.log(jnp.maximum(mode.slope, 1e-30)) / 2

    return zoom(log_mass, density.likely_span(depth), depth, size=8, slack=0.2)
