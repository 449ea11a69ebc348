"""Quadrature in two dimensions: shapes along one span, and for each shape u along its own."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from iwjax.batching.climb import climb
from iwjax.batching.rungs import SKIP, Rung, Step, unchanged
from iwjax.inference.screening import Screened
from iwjax.model.density import Density, Problem, Slices, Tilt
from iwjax.model.families import Family
from iwjax.model.priors import Atoms
from iwjax.model.status import Status
from iwjax.numerics.arrays import Array, namespace, without_derivatives
from iwjax.numerics.series import resolution_error
from iwjax.numerics.span import Span, log_gamma_span
from iwjax.numerics.struct import broadcast
from iwjax.numerics.zoom import zoom
from iwjax.posterior.engine import LENIENCE, Engine
from iwjax.posterior.posterior import Posterior
from iwjax.posterior.weighted import Fitted, Grid, Source


class _Level(NamedTuple):
    """Nodes along each axis, and how far below its peak the log density is followed."""

    side: int
    depth: float


_LEVELS = (_Level(24, 17.5), _Level(72, 26.0), _Level(288, 42.0))
_SURVEY_NODES = 12
_ROUGH_STEPS = 12


class Quadrature(Source):
    """`frame` is the span of the shape's marginal at the first level; None if it has atoms."""

    is_grid = True

    frame: Span | None

    def sizes(self) -> tuple[int, ...]:
        return tuple(level.side**2 for level in _LEVELS)

    def weighted(self, problem: Problem, level: int, tilt: Tilt | None = None) -> Grid:
        side, depth = _LEVELS[level]
        density = problem.density(tilt)
        # Where the nodes lie does not change an integral, so placing them needs no derivatives.
        still = lax.stop_gradient(density)
        outer = lax.stop_gradient(self.frame)
        if outer is None:
            slices, still_slices, log_widths = density.atom_slices(), still.atom_slices(), 0.0
        else:
            if level > 0:
                outer = _careful_frame(still, outer, depth)
            nodes, log_widths = outer.nodes(side)
            slices, still_slices = density.slices(nodes), still.slices(nodes)
        inner, peaks = (_careful_spans if level > 0 else _rough_spans)(still_slices, depth)

        nodes, log_heights = inner.nodes(side)
        reference = (peaks + jnp.log(inner.left + inner.right) + log_widths).max()
        mass = jnp.exp(slices.log_density(nodes) + log_heights + (log_widths - reference))
        columns = mass.sum(0)
        total = columns.sum()
        error = resolution_error(mass) + (0.0 if outer is None else resolution_error(columns))
        return Grid(
            points=slices.points(nodes),
            weight=mass * (1 / total),
            log_total=reference + jnp.log(total),
            error=lax.stop_gradient(error / total),
            inner=inner,
            axis=slices.axis,
            outer=outer,
            outer_window=density.shape_prior.log_support(),
        )


def _rough_spans(slices: Slices, depth: float) -> tuple[Span, Array]:
    """Spans and peaks, taking e^u to be gamma: exactly so for the right-censored Weibull."""
    mode = slices.mode(0.3, _ROUGH_STEPS)
    slope = slices.axis.slope
    span = log_gamma_span(0.0, jnp.maximum(mode.slope / slope**2, 1e-3), depth)
    return Span(mode.x, span.left / slope, span.right / slope), mode.extra


def _careful_spans(slices: Slices, depth: float) -> tuple[Span, Array]:
    """Solved closely, since integrating along the shape needs them to be smooth in it."""
    span, mode, _ = slices.span(depth, 1e-6)
    return span, mode.extra


def _log_masses(spans: tuple[Span, Array]) -> Array:
    span, peaks = spans
    return peaks + jnp.log(span.left + span.right)


def _careful_frame(density: Density, start: Span, depth: float) -> Span:
    def log_mass(outer: Array) -> Array:
        span, mode, _ = density.slices(outer).span(depth, 1e-2)
        return _log_masses((span, mode.extra))

    usable = jnp.isfinite(start.mode + start.left + start.right) & (start.left < 1e3)
    start = jax.tree.map(lambda a, b: jnp.where(usable, a, b), start, _first_frame(density))
    return zoom(log_mass, start, depth, size=2 * _SURVEY_NODES, slack=0.05)


def _first_frame(density: Density) -> Span:
    events = jnp.maximum(density.likelihood.failures, 2.0)
    return log_gamma_span(density.likely_outer(), events, _LEVELS[0].depth)


def _survey(problem: Problem, _: None) -> tuple[Span, Array]:
    density, depth = problem.density(), _LEVELS[0].depth

    def log_mass(outer: Array) -> Array:
        return _log_masses(_rough_spans(density.slices(outer), depth))

    return zoom(log_mass, _first_frame(density), depth, _SURVEY_NODES, slack=0.15), jnp.zeros(())


def _integral(grid: Grid, _: None, level: int) -> tuple[tuple[Array, Array], Array]:
    return (grid.log_total, jnp.float64(level)), grid.error


def quadrature(screened: Screened, family: type[Family], tolerance: Array) -> Posterior:
    problem, status = screened
    start = screened.start()
    frame = None
    if not isinstance(problem.prior.shape, Atoms):
        survey = Rung(unchanged, _survey, elements=_SURVEY_NODES * problem.sample.lower.shape[-1])
        frame = climb((survey,), without_derivatives(problem), start=start).value

    source = Quadrature(frame)
    fitted = Fitted(problem, source)
    if problem.prior.has_user_function():
        # An unknown prior may have a second mode beyond where the first grid stops.
        start = namespace(start).maximum(start, len(_LEVELS) - 1)
    ladder = tuple(source.rung(n, Step(_integral, n)) for n in range(len(_LEVELS)))
    (log_total, level), error = climb(ladder, fitted, start=start, tolerance=tolerance)

    xp = namespace(error, tolerance)
    unreached = (status == Status.OK) & ~(error <= LENIENCE * tolerance)
    status = xp.where(unreached, int(Status.INACCURATE), status)[()]
    level = xp.where(error < jnp.inf, without_derivatives(level), SKIP).astype(int)
    engine = broadcast(Engine(fitted, level, tolerance), xp.shape(status))
    return Posterior(family, status, error, engine, log_total)
