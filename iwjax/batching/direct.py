"""Formulas so short that handing the data to a compiled kernel would cost more than they do."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.batching.climb import climb
from iwjax.batching.eager import core_count
from iwjax.batching.rungs import Rung, Step, unchanged
from iwjax.numerics.arrays import Array, is_traced
from iwjax.numerics.struct import batch_shape, broadcast

Formula = Callable[[Any, Any], Any]

# Enough for each NumPy call to outlast the wait for Python's lock, and little more.
_CHUNK_ELEMENTS = 1 << 17


def directly(formula: Formula, data: Any, query: Any, elements: int) -> Any:
    """Apply a formula that is written with `namespace` and lets batch axes broadcast.

    A plain call runs it in NumPy, in chunks, on a thread for each core. Under a transform it
    climbs, which keeps one data set's NaN out of the others' derivatives. `elements` is how many
    numbers it works on for one data set.
    """
    if is_traced(data, query):
        rung = Rung(unchanged, Step(_without_error, formula), elements=elements)
        return climb((rung,), data, query).value
    shape = batch_shape((data, query))
    if not shape:
        with np.errstate(all="ignore"):
            return formula(data, query)
    axis, arguments = int(np.argmax(shape)), broadcast((data, query), shape)

    def run(start: int, stop: int) -> Any:
        def part(leaf: np.ndarray) -> np.ndarray:
            leaf = leaf[(*[slice(None)] * axis, slice(start, stop))]
            # What the batch shares is computed once.
            leaf = leaf[tuple(slice(None if step else 1) for step in leaf.strides[: len(shape)])]
            # NumPy's inner loops then run along the batch, and not along a data set's few values.
            return leaf if leaf.strides[axis] == leaf.itemsize else np.asfortranarray(leaf)

        def spread(leaf: np.ndarray) -> np.ndarray:
            axes = (*shape[:axis], stop - start, *shape[axis + 1 :], *leaf.shape[len(shape) :])
            return np.broadcast_to(leaf, axes)

        with np.errstate(all="ignore"):
            return jax.tree.map(spread, formula(*jax.tree.map(part, arguments)))

    chunks = max(min(math.ceil(math.prod(shape) * elements / _CHUNK_ELEMENTS), shape[axis]), 1)
    edges = np.arange(chunks + 1) * shape[axis] // chunks
    with ThreadPoolExecutor(core_count()) as pool:
        results = list((pool.map if chunks > 1 else map)(run, edges[:-1], edges[1:]))
    return jax.tree.map(lambda *parts: np.concatenate(parts, axis), *results)


def _without_error(data: Any, query: Any, formula: Formula) -> tuple[Any, Array]:
    return formula(data, query), jnp.zeros(())
