"""The one entrance to batched computation, for plain and transformed calls alike."""

import math
from typing import Any

import jax
import numpy as np

from iwjax.batching import eager, traced
from iwjax.batching.rungs import SKIP, Outcome, Rung
from iwjax.numerics.arrays import Array, is_traced, namespace
from iwjax.numerics.struct import batch_shape, broadcast


def climb(
    ladder: tuple[Rung, ...],
    data: Any,
    query: Any = None,
    *,
    start: Array = 0,
    tolerance: Array = np.inf,
) -> Outcome:
    """For each data set and query, try rungs from level `start` until one meets `tolerance`.

    The batch axes of all arguments broadcast together, and lead the result. The rung with the
    smallest error gives the value; a NaN error never counts.
    """
    outcome: Any
    shape = batch_shape((data, query, start, tolerance))
    # No outcome yet has an infinite error, which must not pass for good enough.
    tolerance = namespace(tolerance).minimum(tolerance, 1e300)
    query, start, tolerance = broadcast((query, start, tolerance), shape, flat=True)
    if is_traced(data, query, start, tolerance):
        outcome = traced.climb(ladder, broadcast(data, shape, flat=True), query, start, tolerance)
    else:
        data, query = jax.tree.map(np.asarray, (data, query))
        own_shape = batch_shape(data)
        owner = np.broadcast_to(np.arange(math.prod(own_shape)).reshape(own_shape), shape).ravel()
        data = broadcast(data, own_shape, flat=True)
        outcome = eager.climb(ladder, data, query, owner, start, tolerance)
    return jax.tree.map(lambda leaf: leaf.reshape(shape + leaf.shape[1:])[()], outcome)


def start_where(needed: Array, level: Array = 0) -> Array:
    """A `start` that leaves out the data sets for which a ladder is not needed."""
    return namespace(needed, level).where(needed, level, SKIP)


def withhold(value: Array, bad: Array, fill: Array = np.nan) -> Array:
    """Replace the results that must not be used, and their derivatives with them."""
    if is_traced(value, bad):
        return traced.withhold(*jax.numpy.broadcast_arrays(value, bad), fill)
    kept: Array = np.where(bad, fill, value)
    return kept[()]
