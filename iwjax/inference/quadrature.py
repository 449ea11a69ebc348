"""Fitting by quadrature: the coarsest grid that integrates each posterior well enough."""

from typing import NamedTuple

import jax.numpy as jnp

from iwjax.batching.climb import climb
from iwjax.batching.rungs import SKIP, Outcome, Rung, Step
from iwjax.inference.grids import UNKNOWN_SPAN, Layout, Quadrature, first_grid, levels_for
from iwjax.inference.screening import Screened
from iwjax.model.density import Slices
from iwjax.model.families import Family
from iwjax.model.priors import Atoms
from iwjax.model.quantities import Rate, Shape
from iwjax.model.status import Status
from iwjax.numerics.arrays import Array, is_traced, namespace, without_derivatives
from iwjax.numerics.span import Span
from iwjax.numerics.struct import broadcast
from iwjax.posterior.engine import LENIENCE, Engine
from iwjax.posterior.moments import Mean
from iwjax.posterior.posterior import Posterior
from iwjax.posterior.weighted import Fitted, Grid


class _Integral(NamedTuple):
    """What `fit` keeps of a grid. The two means cost little while the grid is there."""

    log_total: Array
    level: Array
    frame: Span | None
    layout: Layout | None
    means: tuple[Outcome, Outcome]


def _integral(grid: Grid, blank: Layout | None, level: int) -> tuple[_Integral, Array]:
    """Every rung's outcome has one form, so a grid with no layout to keep hands on a `blank`."""
    shape, rate = (Outcome(*Mean(quantity).from_points(grid)) for quantity in (Shape(), Rate()))
    found = _Integral(grid.log_total, jnp.float64(level), grid.outer, blank, (shape, rate))
    return found, grid.error


def _first_integral(built: tuple[Grid, Slices], blank: Layout | None) -> tuple[_Integral, Array]:
    return _integral(built[0], None if blank is None else Layout.of(*built), 0)


def _first_slope_error(moved: tuple[Grid, Slices]) -> Array:
    return moved[0].slope_error()


def quadrature(
    screened: Screened, family: type[Family], tolerance: Array, first: int = 0
) -> Posterior:
    """`first` is the coarsest level to try."""
    problem, status = screened
    levels = levels_for(problem.sample.lower.shape[-1])
    has_atoms = isinstance(problem.prior.shape, Atoms)
    # An unknown prior may have a second mode beyond where the first grids stop.
    first = len(levels) - 1 if problem.prior.has_user_function() else first
    source = Quadrature(None if has_atoms else UNKNOWN_SPAN, None, levels)

    ladder, blank = [source.rung(n, Step(_integral, n)) for n in range(len(levels))], None
    if first == 0 and not has_atoms:
        ladder[0] = Rung(
            first_grid, _first_integral, elements=source.sizes()[0], slope_error=_first_slope_error
        )
        blank = None if is_traced(problem, tolerance) else Layout.blank(levels[0])
    fitted = Fitted(problem, source)
    found, error = climb(
        tuple(ladder[first:]), fitted, blank, start=screened.start(), tolerance=tolerance
    )

    xp = namespace(error, tolerance)
    unreached = (status == Status.OK) & ~(error <= LENIENCE * tolerance)
    status = xp.where(unreached, int(Status.INACCURATE), status)[()]
    level = xp.where(error < jnp.inf, without_derivatives(found.level), SKIP).astype(int)
    source = Quadrature(without_derivatives(found.frame), found.layout, levels)
    engine = broadcast(Engine(Fitted(problem, source), level, tolerance), xp.shape(status))
    return Posterior(family, status, error, engine, found.log_total, found.means)
