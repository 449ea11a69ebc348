"""What nearly every user wants of a grid. It is small enough to keep for a batch of any size."""

import functools
from typing import NamedTuple

import jax.numpy as jnp

from iwjax._batching.steps import Attempt, Estimate, Step, Workload
from iwjax._core.arrays import Array
from iwjax._numerics.span import Span
from iwjax._numerics.window import Support
from iwjax.posterior.fitted import Fitted
from iwjax.quadrature.grid import Grid


class Summary(NamedTuple):
    """The integral, the shape's marginal, and the means of the shape and the rate."""

    log_total: Array
    error: Array
    log_shape: Array
    weight: Array
    outer: Span | None
    outer_support: Support
    means: Array
    mean_errors: Array


@functools.cache
def summary_step(grid: Step) -> Step:
    return Step(_summarise, (grid,), size=grid.size)


def _summarise(grid: Grid) -> Summary:
    points = grid.points
    means = map(jnp.stack, zip(*map(grid.integrate, (points.shape, points.rate)), strict=True))
    marginal = points.log_shape, grid.weight.sum(0), grid.outer, grid.outer_support
    return Summary(grid.log_total, grid.error, *marginal, *means)


def integral(fitted: Fitted) -> Estimate:
    """The logarithm of the integral, and the level that the data set was seen to need."""

    def plan(workload: Workload) -> list[Attempt]:
        grids = fitted.source.grids(workload)
        return [
            Attempt(n, Step(_log_total, (summary_step(grid),), (n * (n > min(grids)),), passes=0))
            for n, grid in grids.items()
        ]

    return fitted.attempt(plan)


def _log_total(summary: Summary, level: int) -> Estimate:
    return Estimate((summary.log_total, jnp.asarray(level)), summary.error)
