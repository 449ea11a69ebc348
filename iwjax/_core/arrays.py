"""Plain calls compute in float64 and return NumPy; calls under a transform stay in JAX."""

from types import ModuleType
from typing import Any, TypeAlias, TypeVar

import jax
import jax.core
import jax.numpy as jnp
import numpy as np

# NumPy's in a plain call; JAX's inside a kernel and under a transform.
Array: TypeAlias = jax.Array | np.ndarray
Real: TypeAlias = Array | float
Mask: TypeAlias = Array | np.bool_ | bool
Axes: TypeAlias = tuple[int, ...]
Tree = TypeVar("Tree")


def is_traced(*trees: Any) -> bool:
    """Whether any leaf belongs to a JAX transform, which must then be running in float64."""
    traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))
    if traced and jax.dtypes.canonicalize_dtype(np.float64) != np.float64:
        raise RuntimeError(
            "iwjax needs float64 under jit, vmap and grad: "
            'call jax.config.update("jax_enable_x64", True) first.'
        )
    return traced


def namespace(*trees: Any) -> ModuleType:
    """`jax.numpy` for traced values; otherwise NumPy, which keeps float64 and compiles nothing."""
    return jnp if is_traced(*trees) else np


def on_host(value: Any) -> np.ndarray:
    """A concrete value as a NumPy array, whatever transfers the user has forbidden."""
    if not isinstance(value, jax.Array):
        return np.asarray(value)
    with jax.transfer_guard("allow"):
        return np.asarray(value)


def as_bytes(array: Any) -> bytes:
    """The shape and content of an array or a key, to compare it with another."""
    if isinstance(array, jax.Array) and jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
        array = jax.random.key_data(array)
    array = on_host(array)
    return b"" if array.dtype.hasobject else f"{array.shape}".encode() + array.tobytes()


def as_float(value: Any, name: str) -> Array:
    """The argument as a float64 array that later changes by the caller cannot reach."""
    if is_traced(value):
        return jnp.asarray(value, dtype=np.float64)
    try:
        if value is None or np.ma.is_masked(value):
            raise TypeError
        with jax.transfer_guard("allow"):
            if np.asarray(value).dtype.kind in "cmM":
                raise TypeError
            return np.array(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be a real number or a rectangular array of them, not {value!r:.80}"
        ) from None


def to_numpy(tree: Tree) -> Tree:
    """Every leaf as a NumPy array, or a NumPy scalar where it has no axes."""
    return jax.tree.map(lambda leaf: on_host(leaf)[()], tree)
