"""The grids of quadrature: shapes along one span, and for each shape u along its own."""

import math
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax.batching.rungs import Rung, Step
from iwjax.model.density import Density, Problem, Slices, Tilt
from iwjax.model.points import Points
from iwjax.numerics.arrays import Array
from iwjax.numerics.compiler import stored
from iwjax.numerics.elementary import exp
from iwjax.numerics.series import cdf_error
from iwjax.numerics.span import Span, log_gamma_span
from iwjax.numerics.struct import Struct, replace, static, vector
from iwjax.numerics.zoom import zoom
from iwjax.posterior.weighted import Fitted, Grid, Source


class Level(NamedTuple):
    """Nodes along u and the shape, and how far below its peak the log density is followed.

    A rough level takes e^u to be gamma given the shape, as it is for the right-censored Weibull.
    A careful one solves for every end.
    """

    rows: int
    columns: int
    depth: float
    careful: bool


# Fewer failures skew the posterior more. A sample's rows, which are known when its kernels
# compile, limit them: each first level is for samples of up to that many rows.
_FIRST_LEVELS = {
    6: Level(36, 48, 19.0, careful=False),
    16: Level(32, 32, 18.0, careful=False),
    math.inf: Level(24, 24, 17.5, careful=False),
}
# Answers that are steep in the parameters are mostly steep in the shape, so columns come first.
_FINER_LEVELS = (
    Level(40, 96, 23.0, careful=False),
    Level(96, 96, 28.0, careful=True),
    Level(288, 288, 42.0, careful=True),
)
CAREFUL_LEVEL = 2
UNKNOWN_SPAN = Span(*np.full(3, np.nan))
_ROUGH_TOLERANCE, _ROUGH_STEPS = 0.5, 12
# Integrating along the shape needs modes that are smooth in it. A last step squares this.
_SMOOTH_TOLERANCE = 1e-3


def levels_for(rows: int) -> tuple[Level, ...]:
    return _FIRST_LEVELS[min(most for most in _FIRST_LEVELS if rows <= most)], *_FINER_LEVELS


class Layout(Struct):
    """The costly parts of the coarsest grid, from which a question lays it out again."""

    modes: Array = vector()
    log_exposure: Array = vector()
    columns: Array = vector()
    reach: Span  # in u, around each mode
    log_total: Array
    error: Array

    @classmethod
    def of(cls, grid: Grid, slices: Slices) -> "Layout":
        modes, *sides = grid.inner
        reach = Span(jnp.zeros(()), *(jnp.ravel(side * grid.axis.slope)[0] for side in sides))
        columns = grid.weight.sum(0)
        return cls(modes, slices.terms.log_exposure, columns, reach, grid.log_total, grid.error)

    @classmethod
    def blank(cls, level: Level) -> "Layout":
        row = np.full(level.columns, np.nan)
        return cls(row, row, row, UNKNOWN_SPAN, row[0], row[0])


class Quadrature(Source):
    """`frame` spans the shape's marginal at the level that sufficed, and is NaN until one has.

    It is None if the shape has atoms. `layout` is None unless a plain call kept one.
    """

    is_grid = True

    frame: Span | None
    layout: Layout | None
    levels: tuple[Level, ...] = static()

    def sizes(self) -> tuple[int, ...]:
        return tuple(level.rows * level.columns for level in self.levels)

    def for_derivatives(self) -> "Quadrature":
        return replace(self, layout=None)

    def weighted(self, problem: Problem, level: int, tilt: Tilt | None = None) -> Grid:
        density, frame = problem.density(tilt), lax.stop_gradient(self.frame)
        if frame is not None and level > 0:
            frame = _find_frame(lax.stop_gradient(density), frame, self.levels[level])
        elif frame is not None and self.layout is not None:
            return _grid_again(density, frame, self.levels[0], self.layout)
        return _grid(density, frame, self.levels[level])[0]

    def shape_rung(self, level: int, answer: Step) -> Rung:
        if level > 0 or self.layout is None:
            return self.rung(level, answer)
        return Rung(_kept_columns, answer, level, elements=4 * self.levels[0].columns)


def first_grid(fitted: Fitted) -> tuple[Grid, Slices]:
    """The coarsest grid. Later questions reuse its frame, where finer grids find their own."""
    density, source = fitted.problem.density(), cast(Quadrature, fitted.source)
    assert source.frame is not None
    frame = _find_frame(lax.stop_gradient(density), source.frame, source.levels[0])
    return _grid(density, frame, source.levels[0])


def _kept_columns(fitted: Fitted) -> Grid:
    """The coarsest grid, summed to one row. The compiler drops the work on the other rows."""
    layout = cast(Layout, cast(Quadrature, fitted.source).layout)
    grid = fitted.source.weighted(fitted.problem, 0)
    return grid._replace(points=grid.points.with_u(layout.modes[None]), weight=layout.columns[None])


def _slices(
    density: Density, outer: Span | None, level: Level, log_exposure: Array | None = None
) -> tuple[Slices, Array]:
    """The columns, and the logarithms of their widths."""
    if outer is None:
        return density.atom_slices(), 0.0
    nodes, log_widths = outer.nodes(level.columns)
    return density.slices(nodes, log_exposure), log_widths


def _masses(slices: Slices, inner: Span, rows: int, log_factor: Array) -> tuple[Points, Array]:
    offsets, log_heights = inner.offsets(rows)
    points, log_density = slices.around(inner.mode, offsets)
    return points, stored(exp(stored(log_density + log_heights + log_factor)))


def _grid(density: Density, outer: Span | None, level: Level) -> tuple[Grid, Slices]:
    slices, log_widths = _slices(density, outer, level)
    # Where the nodes lie does not change an integral, so placing them needs no derivatives.
    place = _careful_spans if level.careful else _rough_spans
    inner, peaks = place(lax.stop_gradient(slices), level.depth)

    reference = (peaks + jnp.log(inner.left + inner.right) + log_widths).max()
    points, mass = _masses(slices, inner, level.rows, log_widths - reference)
    columns = mass.sum(0)
    total = columns.sum()
    error = cdf_error(mass) + (0.0 if outer is None else cdf_error(columns))
    grid = Grid(
        points=points,
        weight=mass * (1 / total),
        log_total=reference + jnp.log(total),
        error=lax.stop_gradient(error / total),
        inner=inner,
        axis=slices.axis,
        outer=outer,
        outer_window=density.shape_prior.log_support(),
    )
    return grid, slices


def _grid_again(density: Density, outer: Span, level: Level, layout: Layout) -> Grid:
    slices, log_widths = _slices(density, outer, level, layout.log_exposure)
    inner = _around(layout.modes, layout.reach, slices.axis.slope)
    points, weight = _masses(slices, inner, level.rows, log_widths - layout.log_total)
    window = density.shape_prior.log_support()
    return Grid(points, weight, layout.log_total, layout.error, inner, slices.axis, outer, window)


def _around(modes: Array, reach: Span, slope: Array) -> Span:
    return Span(modes, reach.left / slope, reach.right / slope)


def _rough_spans(slices: Slices, depth: float) -> tuple[Span, Array]:
    """Spans and peaks. All the spans are as wide in u as a typical one."""
    mode, slope = slices.mode(_SMOOTH_TOLERANCE, _ROUGH_STEPS), slices.axis.slope
    curvature = jax.nn.softmax(mode.extra) @ (mode.slope / slope**2)
    reach = stored(log_gamma_span(0.0, jnp.maximum(curvature, 0.2), depth))
    return _around(mode.x, reach, slope), mode.extra


def _careful_spans(slices: Slices, depth: float, tolerance: float = 1e-6) -> tuple[Span, Array]:
    """Solved closely, since integrating along the shape needs them to be smooth in it."""
    span, mode, _ = slices.span(depth, tolerance)
    return span, mode.extra


def _find_frame(density: Density, start: Span, level: Level) -> Span:
    """The span of the shape's marginal."""

    def rough_log_mass(outer: Array) -> Array:
        mode = density.slices(outer).mode(_ROUGH_TOLERANCE, _ROUGH_STEPS)
        return mode.extra - jnp.log(jnp.maximum(mode.slope, 1e-30)) / 2

    def careful_log_mass(outer: Array) -> Array:
        span, peaks = _careful_spans(density.slices(outer), level.depth, 1e-2)
        return peaks + jnp.log(span.left + span.right)

    events = jnp.maximum(density.likelihood.failures, 2.0)
    guess = log_gamma_span(density.likely_outer(), events, level.depth)
    start = jax.tree.map(lambda own, other: jnp.where(jnp.isnan(own), other, own), start, guess)
    if level.careful:
        return zoom(careful_log_mass, start, level.depth, size=24, slack=0.05)
    return zoom(rough_log_mass, start, level.depth, size=8, slack=0.2)
