"""Quadrature in two dimensions: shapes along one span, and for each shape u along its own."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax.batching.climb import climb
from iwjax.batching.rungs import SKIP, Outcome, Step
from iwjax.inference.screening import Screened
from iwjax.model.density import Density, Problem, Slices, Tilt
from iwjax.model.families import Family
from iwjax.model.priors import Atoms
from iwjax.model.quantities import Rate, Shape
from iwjax.model.status import Status
from iwjax.numerics.arrays import Array, namespace, without_derivatives
from iwjax.numerics.compiler import stored
from iwjax.numerics.series import cdf_error
from iwjax.numerics.span import Span, log_gamma_span
from iwjax.numerics.struct import broadcast, replace
from iwjax.numerics.zoom import zoom
from iwjax.posterior.engine import LENIENCE, Engine
from iwjax.posterior.moments import Mean
from iwjax.posterior.posterior import Posterior
from iwjax.posterior.weighted import Fitted, Grid, Source


class _Level(NamedTuple):
    """Nodes along u and the shape, and how far below its peak the log density is followed.

    A rough level takes e^u to be gamma given the shape, as it is for the right-censored Weibull.
    A careful one solves for every end.
    """

    rows: int
    columns: int
    depth: float
    careful: bool


# Answers that are steep in the parameters are mostly steep in the shape, so columns come first.
_LEVELS = (
    _Level(24, 24, 17.5, careful=False),
    _Level(36, 96, 23.0, careful=False),
    _Level(96, 96, 28.0, careful=True),
    _Level(288, 288, 42.0, careful=True),
)
_SIZES = tuple(level.rows * level.columns for level in _LEVELS)
CAREFUL_LEVEL = 2
_ROUGH_TOLERANCE, _ROUGH_STEPS = 0.5, 12


class Quadrature(Source):
    """`frame` spans the shape's marginal at the level that sufficed, and is NaN until one has.

    It is None if the shape has atoms.
    """

    is_grid = True

    frame: Span | None

    def sizes(self) -> tuple[int, ...]:
        return _SIZES

    def weighted(self, problem: Problem, level: int, tilt: Tilt | None = None) -> Grid:
        density, frame = problem.density(tilt), lax.stop_gradient(self.frame)
        if frame is not None and level > 0:
            frame = _find_frame(lax.stop_gradient(density), frame, _LEVELS[level])
        return _grid(density, frame, _LEVELS[level])


def _grid(density: Density, outer: Span | None, level: _Level) -> Grid:
    # Where the nodes lie does not change an integral, so placing them needs no derivatives.
    if outer is None:
        slices, log_widths = density.atom_slices(), 0.0
    else:
        nodes, log_widths = outer.nodes(level.columns)
        slices = density.slices(nodes)
    place = _careful_spans if level.careful else _rough_spans
    inner, peaks = place(lax.stop_gradient(slices), level.depth)

    offsets, log_heights = inner.offsets(level.rows)
    points, log_density = slices.around(inner.mode, offsets)
    reference = (peaks + jnp.log(inner.left + inner.right) + log_widths).max()
    mass = stored(jnp.exp(log_density + log_heights + (log_widths - reference)))
    columns = mass.sum(0)
    total = columns.sum()
    error = cdf_error(mass) + (0.0 if outer is None else cdf_error(columns))
    return Grid(
        points=points,
        weight=mass * (1 / total),
        log_total=reference + jnp.log(total),
        error=lax.stop_gradient(error / total),
        inner=inner,
        axis=slices.axis,
        outer=outer,
        outer_window=density.shape_prior.log_support(),
    )


def _rough_spans(slices: Slices, depth: float) -> tuple[Span, Array]:
    """Spans and peaks. All the spans are as wide in u as a typical one."""
    mode, slope = slices.mode(_ROUGH_TOLERANCE, _ROUGH_STEPS), slices.axis.slope
    curvature = jax.nn.softmax(mode.extra) @ (mode.slope / slope**2)
    span = log_gamma_span(0.0, jnp.maximum(curvature, 0.2), depth)
    return Span(mode.x, span.left / slope, span.right / slope), mode.extra


def _careful_spans(slices: Slices, depth: float, tolerance: float = 1e-6) -> tuple[Span, Array]:
    """Solved closely, since integrating along the shape needs them to be smooth in it."""
    span, mode, _ = slices.span(depth, tolerance)
    return span, mode.extra


def _find_frame(density: Density, start: Span, level: _Level) -> Span:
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


class _Integral(NamedTuple):
    """What `fit` keeps of a grid. The two means cost little while the grid is there."""

    log_total: Array
    level: Array
    frame: Span | None
    means: tuple[Outcome, Outcome]


def _first_grid(fitted: Fitted) -> Grid:
    """The coarsest grid. Later questions reuse its frame, where finer grids find their own."""
    density, frame = fitted.problem.density(), fitted.source.frame  # type: ignore[attr-defined]
    return _grid(density, _find_frame(lax.stop_gradient(density), frame, _LEVELS[0]), _LEVELS[0])


def _integral(grid: Grid, _: None, level: int) -> tuple[_Integral, Array]:
    shape, rate = (Outcome(*Mean(quantity).from_points(grid)) for quantity in (Shape(), Rate()))
    return _Integral(grid.log_total, jnp.float64(level), grid.outer, (shape, rate)), grid.error


def quadrature(
    screened: Screened, family: type[Family], tolerance: Array, first: int = 0
) -> Posterior:
    """`first` is the coarsest level to try."""
    problem, status = screened
    # An unknown prior may have a second mode beyond where the first grids stop.
    first = len(_LEVELS) - 1 if problem.prior.has_user_function() else first
    has_atoms = isinstance(problem.prior.shape, Atoms)
    source = Quadrature(None if has_atoms else Span(*[np.float64(np.nan)] * 3))
    ladder = [source.rung(level, Step(_integral, level)) for level in range(len(_LEVELS))]
    if not has_atoms:
        ladder[0] = replace(ladder[0], build=_first_grid)
    found, error = climb(
        tuple(ladder[first:]), Fitted(problem, source), start=screened.start(), tolerance=tolerance
    )

    xp = namespace(error, tolerance)
    unreached = (status == Status.OK) & ~(error <= LENIENCE * tolerance)
    status = xp.where(unreached, int(Status.INACCURATE), status)[()]
    level = xp.where(error < jnp.inf, without_derivatives(found.level), SKIP).astype(int)
    fitted = Fitted(problem, Quadrature(without_derivatives(found.frame)))
    engine = broadcast(Engine(fitted, level, tolerance), xp.shape(status))
    return Posterior(family, status, error, engine, found.log_total, found.means)
