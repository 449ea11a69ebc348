"""Flattens the arguments of a plain call, and takes from them what one chunk needs."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np

from iwjax._core.arrays import Axes, on_host
from iwjax._core.struct import batch_shape, padded_lengths, split_shapes
from iwjax._runtime.memo import Values


class Argument(NamedTuple):
    """One argument of a call, which is not copied for the items that share it.

    Attributes:
        values: its leaves, with their batch axes flattened into one.
        lengths: for each leaf, the length to which a kernel wants its last axis padded, or None.
        owner: for each item, the index into `values`.
        data_sets: the size of its own batch.
    """

    values: Values
    lengths: list[int | None]
    owner: np.ndarray
    data_sets: int

    @classmethod
    def of(cls, tree: Any, shape: Axes) -> "Argument":
        """Flatten a pytree for a call whose items have this shape."""
        own = batch_shape(tree)
        count, shapes = math.prod(own), split_shapes(tree)

        def flat(leaf: Any) -> Any:
            array, (batch, event) = on_host(leaf), next(shapes)
            # A leaf that has no batch axes, or was broadcast along them, is shared: keep one copy.
            if array.size and not any(array.strides[: len(batch)]):
                return array[(0,) * len(batch)][None]
            return np.broadcast_to(array, own + event).reshape(count, *event)

        leaves, structure = jax.tree.flatten(tree)
        values = Values(structure, list(map(flat, leaves)))
        owner = np.broadcast_to(np.arange(count).reshape(own), shape).reshape(-1)
        return cls(values, list(padded_lengths(tree)), owner, count)

    def owners(self, items: np.ndarray) -> np.ndarray:
        """Return the index of each item's value, or just one index if they all share it."""
        if self.data_sets == len(self.owner):
            return items
        owners = self.owner[items if self.data_sets > 1 else items[:1]]
        return owners if np.ptp(owners) else owners[:1]

    def form(self) -> Values:
        """Return the shapes and types that a kernel gets, for one item."""
        structure, leaves = self.values
        shapes = map(_padded_shape, leaves, self.lengths)
        forms = (
            jax.ShapeDtypeStruct((1, *to), x.dtype) for x, to in zip(leaves, shapes, strict=True)
        )
        return Values(structure, list(forms))

    def for_items(self, items: np.ndarray) -> Values:
        """Return the values that these items have, padded as a kernel takes them."""
        structure, leaves = self.values.of(self.owners(items))
        return Values(structure, list(map(padded, leaves, self.lengths)))


def padded(leaf: np.ndarray, length: int | None, data_sets: int = 0) -> np.ndarray:
    """Pad the last axis with zeros to `length`, and the first to at least `data_sets`.

    Copies of the last data set fill the first axis. Unlike zeros, they cannot make a loop run
    longer than the real data do.
    """
    shape = max(data_sets, len(leaf)), *_padded_shape(leaf, length)
    if shape == leaf.shape:
        return leaf
    result = np.zeros(shape, leaf.dtype)
    result[tuple(map(slice, leaf.shape))] = leaf
    result[len(leaf) :] = result[len(leaf) - 1]
    return result


def _padded_shape(leaf: np.ndarray, length: int | None) -> Axes:
    """Return the shape of one data set's part of a leaf, once it is padded."""
    return leaf.shape[1:] if length is None else (*leaf.shape[1:-1], length)
