"""Batching along the last axis, for functions whose own axes are too short to vectorise."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap

from iwjax.numerics.arrays import Array


def in_lanes(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Make `vmap` lengthen the last axis, where it would otherwise add a first one.

    Every leaf of the function's argument and result must end in the same axis of *lanes*,
    and the lanes must not interact.
    """
    run = custom_vmap(function)

    @run.def_vmap
    def join_axes(size: int, batched: list[Any], argument: Any) -> tuple[Any, Any]:
        lanes = jax.tree.leaves(argument)[0].shape[-1]

        def join(leaf: Array, has_axis: bool) -> Array:
            leaf = leaf if has_axis else jnp.broadcast_to(leaf, (size, *leaf.shape))
            return jnp.moveaxis(leaf, 0, -2).reshape(*leaf.shape[1:-1], size * lanes)

        def split(leaf: Array) -> Array:
            return jnp.moveaxis(leaf.reshape(*leaf.shape[:-1], size, lanes), -2, 0)

        result = jax.tree.map(split, run(jax.tree.map(join, argument, batched[0])))
        return result, jax.tree.map(lambda _: True, result)

    return run


def across_lanes(tree: Any, lanes: int) -> Any:
    """The same leaves in each of `lanes` lanes."""
    return jax.tree.map(lambda leaf: jnp.repeat(jnp.asarray(leaf)[..., None], lanes, -1), tree)
