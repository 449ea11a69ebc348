"""Batching along the last axis, for functions whose own axes are too short to vectorise."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap

from iwjax._core.arrays import Array


def batch_last(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Make `vmap` lengthen the last axis, where it would otherwise add a first one.

    Every leaf of the function's argument and result must end in the same axis, of members that
    do not interact.
    """
    run = custom_vmap(function)

    @run.def_vmap
    def lengthen(size: int, batched: list[Any], argument: Any) -> tuple[Any, Any]:
        members = jax.tree.leaves(argument)[0].shape[-1]

        def join(leaf: Array, has_axis: bool) -> Array:
            leaf = leaf if has_axis else jnp.broadcast_to(leaf, (size, *leaf.shape))
            return jnp.moveaxis(leaf, 0, -2).reshape(*leaf.shape[1:-1], size * members)

        def split(leaf: Array) -> Array:
            return jnp.moveaxis(leaf.reshape(*leaf.shape[:-1], size, members), -2, 0)

        result = jax.tree.map(split, run(jax.tree.map(join, argument, batched[0])))
        return result, jax.tree.map(lambda _: True, result)

    return run


def repeated(tree: Any, members: int) -> Any:
    """Repeat every leaf `members` times, along a new last axis."""
    return jax.tree.map(lambda leaf: jnp.repeat(jnp.asarray(leaf)[..., None], members, -1), tree)
