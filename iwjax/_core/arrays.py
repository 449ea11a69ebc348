"""Array types, and the boundary between NumPy and JAX.

A *plain call* is one made outside `jit`, `vmap` and `grad`. It computes in float64, whatever JAX's
settings, and returns NumPy arrays. Under one of those transforms the values are *traced*, and stay
in JAX. A *kernel* is a JAX function that the runtime runs on the data.
"""

from types import ModuleType
from typing import Any, TypeAlias, TypeVar

import jax
import jax.core
import jax.numpy as jnp
import numpy as np

# Arrays are NumPy's in a plain call, and JAX's inside a kernel or under a transform.
Array: TypeAlias = jax.Array | np.ndarray
Real: TypeAlias = Array | float
Mask: TypeAlias = Array | np.bool_ | bool
Axes: TypeAlias = tuple[int, ...]
Tree = TypeVar("Tree")


def is_traced(*trees: Any) -> bool:
    """Return whether any leaf is traced by a JAX transform.

    Raises:
        RuntimeError: if one is, and JAX is not running in float64.
    """
    traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))
    if traced and jax.dtypes.canonicalize_dtype(np.float64) != np.float64:
        raise RuntimeError(
            "iwjax needs float64 under jit, vmap and grad: "
            'call jax.config.update("jax_enable_x64", True) first.'
        )
    return traced


def namespace(*trees: Any) -> ModuleType:
    """Return `jax.numpy` if any leaf is traced, and otherwise NumPy.

    NumPy keeps float64 whatever JAX's settings, and compiles nothing.
    """
    return jnp if is_traced(*trees) else np


def on_host(value: Any) -> np.ndarray:
    """Return a concrete value as a NumPy array, even if the user has set a transfer guard."""
    if not isinstance(value, jax.Array):
        return np.asarray(value)
    with jax.transfer_guard("allow"):
        return np.asarray(value)


def as_bytes(array: Any) -> bytes:
    """Return the shape and content of an array or a key as bytes, for comparisons."""
    if isinstance(array, jax.Array) and jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
        array = jax.random.key_data(array)
    array = on_host(array)
    return b"" if array.dtype.hasobject else f"{array.shape}".encode() + array.tobytes()


def as_float(value: Any, name: str) -> Array:
    """Return the argument called `name` as a float64 array, or raise a ValueError.

    The result is a read-only copy, so later changes to the caller's array cannot reach it.
    """
    if is_traced(value):
        return jnp.asarray(value, dtype=np.float64)
    try:
        if value is None or np.ma.is_masked(value):
            raise TypeError
        with jax.transfer_guard("allow"):
            if np.asarray(value).dtype.kind in "cmM":
                raise TypeError
            return frozen(np.array(value, dtype=np.float64))
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be a real number or a rectangular array of them, not {value!r:.80}"
        ) from None


def base_of(array: np.ndarray) -> np.ndarray:
    """Return the array whose memory this one views, or itself if it is no view."""
    return base_of(array.base) if isinstance(array.base, np.ndarray) else array


def frozen(tree: Tree) -> Tree:
    """Make the memory of these new arrays read-only, so that an accelerator may keep its copy."""
    for leaf in jax.tree.leaves(tree):
        if isinstance(leaf, np.ndarray):
            base_of(leaf).flags.writeable = False
    return tree


def to_numpy(tree: Tree) -> Tree:
    """Convert every leaf to a NumPy array, or to a NumPy scalar if it has no axes."""
    return jax.tree.map(lambda leaf: on_host(leaf)[()], tree)
