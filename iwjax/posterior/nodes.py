"""One posterior's weighted points, brought out to NumPy."""

from typing import NamedTuple

import jax.numpy as jnp

from iwjax._batching.steps import Attempt, Step, Workload
from iwjax._core.arrays import Array
from iwjax.posterior.posterior import Posterior
from iwjax.quadrature.grid import Weighted

_SMOOTH_ENOUGH_TO_PLOT = 2  # a level


class Nodes(NamedTuple):
    """Of one shape: a grid's two axes, or the one axis of draws."""

    log_shape: Array
    log_rate: Array
    weight: Array


def nodes_of(posterior: Posterior) -> Nodes:
    fitted = posterior._fitted
    grids = fitted.source.grids(Workload.FEW)
    level = min((n for n in grids if n >= max(fitted.start, _SMOOTH_ENOUGH_TO_PLOT)), default=0)
    step = Step(_nodes, (grids[level],), size=grids[level].size, passes=0)
    return fitted.attempt(lambda _: [Attempt(level, step)]).value


def _nodes(weighted: Weighted) -> Nodes:
    points = weighted.points
    return Nodes(*jnp.broadcast_arrays(points.log_shape, points.log_rate, weighted.weight))
