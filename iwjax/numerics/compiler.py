"""Hints that keep XLA's CPU code fast. None changes a result by more than rounding."""

from typing import TypeVar

import jax
from jax import lax
from jax.custom_batching import custom_vmap

from iwjax.numerics.arrays import Array

Tree = TypeVar("Tree")

# True while tracing a kernel that will take longer to compile than to run.
runs_briefly = jax.make_user_context(False)


def stored(tree: Tree) -> Tree:
    """Compute once, here. XLA would otherwise repeat the work inside each sum, unvectorised."""
    return lax.optimization_barrier(tree)


@custom_vmap
def anywhere(flags: Array) -> Array:
    """Whether any flag is set, here or in any other member of a surrounding `vmap`.

    As a loop's condition it spares `vmap` from selecting between old and new state on every
    pass. The loop's body must leave finished members as they are.
    """
    return flags.any()


@anywhere.def_vmap
def _across_members(size: int, batched: list[bool], flags: Array) -> tuple[Array, bool]:
    return anywhere(flags), False
