"""Plain calls compute in float64 and return NumPy; calls under a transform stay in JAX."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias, TypeVar, cast

import jax
import jax.core
import jax.numpy as jnp
import numpy as np

# A NumPy array or scalar in a plain call, and a JAX tracer under a transform.
Array: TypeAlias = Any
Shape: TypeAlias = tuple[int, ...]
Function = TypeVar("Function", bound=Callable[..., Any])


def is_traced(*trees: Any) -> bool:
    """Whether any leaf belongs to a JAX transform, which must then be running in float64."""
    traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))
    if traced and jax.dtypes.canonicalize_dtype(np.float64) != np.float64:
        raise RuntimeError(
            "iwjax needs float64 under jit, vmap and grad: "
            'call jax.config.update("jax_enable_x64", True) first.'
        )
    return traced


def namespace(*trees: Any) -> Any:
    """`jax.numpy` for traced values; otherwise NumPy, which keeps float64 and compiles nothing."""
    return jnp if is_traced(*trees) else np


@contextlib.contextmanager
def eager_float64() -> Iterator[None]:
    """Compute at once and in float64, whatever flag or transform surrounds the call."""
    with jax.enable_x64(True), jax.core.eval_context():
        yield


def as_float(value: Any, name: str) -> Array:
    """The argument as a float64 array that later changes by the caller cannot reach."""
    if is_traced(value):
        return jnp.asarray(value, dtype=np.float64)
    try:
        if value is None or np.iscomplexobj(value) or np.ma.is_masked(value):
            raise TypeError
        if np.asarray(value).dtype.kind in "mM":
            raise TypeError
        return np.array(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be a real number or a rectangular array of them, not {value!r:.80}"
        ) from None


def without_derivatives(tree: Any) -> Any:
    """`stop_gradient` that leaves NumPy leaves alone, and so in float64."""
    return jax.tree.map(lambda leaf: jax.lax.stop_gradient(leaf) if is_traced(leaf) else leaf, tree)


def to_numpy(tree: Any) -> Any:
    """Every leaf as a NumPy array, or a NumPy scalar where it has no axes."""
    return jax.tree.map(lambda leaf: np.asarray(leaf)[()], tree)


def plain(function: Function) -> Function:
    """Compile a function of arrays, and make it follow this module's rule."""
    compiled = jax.jit(function)

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        if is_traced(args, kwargs):
            return compiled(*args, **kwargs)
        with eager_float64():
            return to_numpy(compiled(*args, **kwargs))

    return cast(Function, call)
