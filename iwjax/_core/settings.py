"""JAX's settings as iwjax needs them, for the length of one call and in one thread."""

import contextlib
from collections.abc import Iterator
from typing import Any

import jax
import jax.core


@contextlib.contextmanager
def usual_promotion() -> Iterator[None]:
    """Allow arrays of different ranks and types to mix as in NumPy, as the formulas assume."""
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        yield


@contextlib.contextmanager
def own_settings() -> Iterator[None]:
    """Compute eagerly and in float64, whatever flag, mesh or transform surrounds the call.

    Infinities and NaN are ordinary values inside a kernel, so `debug_nans` and `debug_infs` are
    off.
    """
    with (
        jax.core.eval_context(),
        _without_mesh(),
        jax.enable_x64(True),
        usual_promotion(),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.disable_jit(False),
        jax.transfer_guard("allow"),
        jax.default_prng_impl("threefry2x32"),
        jax.threefry_partitionable(True),
    ):
        yield


def _without_mesh() -> contextlib.AbstractContextManager[Any]:
    """Return a context in which the user's device mesh does not apply."""
    try:
        return jax.set_mesh(None)
    except ValueError:  # inside `shard_map`, or a `vmap` whose axis has a name
        return jax.sharding.use_abstract_mesh(jax.sharding.AbstractMesh((), ()))
