"""Laying a grid: the shapes along one span, and for each shape u along its own.

Where the nodes lie does not change an integral, so `place` carries no derivatives; `weigh` does.
"""

from typing import Any

import jax
import jax.numpy as jnp

from iwjax._core.arrays import Array, Real
from iwjax._core.derivatives import derivative_order, frozen
from iwjax._core.flags import pick
from iwjax._core.struct import Struct, vector
from iwjax._numerics.roots import Root
from iwjax._numerics.span import Span, enclose, log_gamma_span
from iwjax._numerics.window import Support
from iwjax._numerics.zoom import zoom
from iwjax.families.standard_law import StandardLaw
from iwjax.model.density import Density, Problem, Slices
from iwjax.quadrature.grid import Columns, Grid, Resolution

# In standard deviations. Integrating along the shape needs modes that are smooth in it: rough ones
# are, since every column takes the same steps. A mode's height is right long before its place is.
_HEIGHT_TOLERANCE, _ROUGH_TOLERANCE, _CAREFUL_TOLERANCE = 2.0, 1.0, 1e-6


class Placement(Struct):
    """What it takes a search, or a pass over the rows, to find. `log_peak` is near the logarithm
    of the greatest mass."""

    outer: Span | None
    mode: Array = vector()
    reach: Span = vector()
    log_exposure: Array = vector()
    log_peak: Array


def place(problem: Problem, resolution: Resolution) -> Placement:
    density = _density(problem)
    outer = None if problem.prior.has_atoms else _outer_span(density, resolution)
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
    """The span in u of a typical column."""
    if density.law.has_gamma_rate:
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


def weigh(problem: Problem, placement: Placement, resolution: Resolution) -> Grid:
    density, outer = _density(problem), placement.outer
    mode, reach, log_exposure = placement.mode, placement.reach, placement.log_exposure
    if outer is not None and len(mode) == 3 * resolution.columns:
        # The midpoints of thirds include those of the whole.
        mode, reach, log_exposure = jax.tree.map(lambda x: x[1::3], (mode, reach, log_exposure))
    kept = None if derivative_order.value else log_exposure
    slices, log_widths = _slices(density, outer, resolution, kept)
    unit, centre = frozen(_unit(slices, resolution)), density.likelihood.centre
    columns = Columns(
        slices.terms.log_shape, mode, unit, reach, slices.axis, centre, problem.law, resolution
    )

    inner, log_heights, points = columns.nodes()
    reference = placement.log_peak
    support = _as_data(density.prior.shape.support)
    slices = slices.times(log_widths - reference)
    mass = jnp.exp(slices.log_density(inner, points.split) + log_heights)
    if not isinstance(problem.law, StandardLaw):
        # A user's formula may be NaN where it underflows. If that matters, the grid is rough.
        mass = jnp.where(mass > 0, mass, 0.0)
    total = mass.sum(0).sum()
    log_total = reference + jnp.log(total)
    grid = Grid(columns, mass * (1 / total), log_total, jnp.zeros(()), outer, support)
    return grid._replace(error=frozen(grid.roughness()))


def _as_data(support: Support) -> Support:
    """Few questions use the shape's support, so its flag must not give each a new kernel. Nor must
    a boolean, which a kernel takes as shared or not."""
    return support._replace(is_bounded=jnp.asarray(pick(support.is_bounded, 1, 0), "int32"))


def _density(problem: Problem) -> Density:
    def narrowed(node: Any) -> Any:
        return node.narrowed() if isinstance(node, Support) else node

    prior = jax.tree.map(narrowed, problem.prior, is_leaf=lambda node: isinstance(node, Support))
    return problem.density()._replace(prior=prior)


def _unit(slices: Slices, resolution: Resolution) -> Real:
    return 1.0 if resolution.is_careful else 1 / slices.axis.slope


def _slices(
    density: Density, outer: Span | None, resolution: Resolution, log_exposure: Array | None = None
) -> tuple[Slices, Real]:
    """The columns, and the logarithms of their widths."""
    if outer is None:
        return density.atom_slices(log_exposure), 0.0
    nodes, log_widths = outer.nodes(resolution.columns)
    return density.slices(nodes, log_exposure), log_widths


def _outer_span(density: Density, resolution: Resolution) -> Span:
    """The span of the shape's marginal."""
    depth = resolution.depth
    if resolution.is_careful:
        return density.outer_span(depth, size=24, slack=0.05)

    def log_mass(outer: Array) -> Array:
        """By Laplace's approximation."""
        mode = density.slices(outer).mode(_HEIGHT_TOLERANCE, is_rough=True)
        return mode.extra - jnp.log(jnp.maximum(mode.slope, 1e-30)) / 2

    return zoom(log_mass, density.likely_span(depth), depth, size=8, slack=0.2)
