"""One posterior's weighted points, brought out to NumPy."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from iwjax.batching.climb import climb
from iwjax.batching.rungs import Step
from iwjax.numerics.arrays import Array
from iwjax.posterior.posterior import Posterior
from iwjax.posterior.weighted import Weighted


class Nodes(NamedTuple):
    """Of one shape: a grid's two axes, or the one axis of draws."""

    log_shape: np.ndarray
    log_rate: np.ndarray
    weight: np.ndarray


def nodes_of(posterior: Posterior) -> Nodes:
    engine = posterior._engine
    level = max(int(engine.level), 1) if engine.fitted.source.is_grid else 0
    return climb((engine.fitted.source.rung(level, Step(_nodes)),), engine.fitted).value


def _nodes(weighted: Weighted, _: None) -> tuple[Nodes, Array]:
    points = weighted.points
    columns: list[Array] = jnp.broadcast_arrays(points.log_shape, points.log_rate, weighted.weight)
    return Nodes(*columns), jnp.zeros(())
