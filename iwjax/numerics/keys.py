"""Random keys: one for each data set, whatever the size of the batch."""

import math
from typing import Any

import jax
import numpy as np

from iwjax.numerics.arrays import Array, Shape, eager_float64, is_traced, plain
from iwjax.numerics.struct import Struct, vector


class Keys(Struct):
    """A key for each data set, in a form whose batch axes `climb` can tell."""

    words: Array = vector()

    @classmethod
    def of(cls, key: Any, batch_shape: Shape) -> "Keys":
        return cls(batch_keys(key, batch_shape))

    @classmethod
    def at(cls, key: Any, positions: np.ndarray) -> "Keys":
        return cls(_fold_in(key_data(key), positions.astype(np.uint32)))

    def stream(self, name: int) -> "Keys":
        """Other keys for the same data sets, which lie along one axis."""
        return Keys(_fold_each(self.words, np.uint32(name)))

    @property
    def key(self) -> jax.Array:
        return as_key(self.words)


def key_data(key: Any) -> Array:
    """The words of one JAX key, new or old style, or of the key for an integer seed."""
    if isinstance(key, int | np.integer) and not isinstance(key, bool):
        with eager_float64():
            return np.asarray(jax.random.key_data(jax.random.key(int(key))))
    if isinstance(key, jax.Array | np.ndarray):
        if jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key):
            words = jax.random.key_data(key) if is_traced(key) else _concrete_words(key)
            if words.ndim == 1:
                return words
        elif key.dtype == np.uint32 and key.shape == (2,):
            return key
        elif key.shape == () and np.issubdtype(key.dtype, np.integer):
            return (
                jax.random.key_data(jax.random.key(key)) if is_traced(key) else key_data(int(key))
            )
    raise ValueError(f"key must be one JAX key or an integer seed, not {key!r:.80}")


def _concrete_words(key: Any) -> np.ndarray:
    with eager_float64():
        return np.asarray(jax.random.key_data(key))


def as_key(words: Array) -> jax.Array:
    """The key that `key_data` or `batch_keys` took apart."""
    return jax.random.wrap_key_data(words[:2], impl="threefry2x32")


def batch_keys(key: Any, batch_shape: Shape) -> Array:
    """Words of a key for each data set, from its position in the flattened batch.

    `Keys` stand as they are, so that a study can key each replicate by its index.
    """
    if isinstance(key, Keys):
        return key.words
    return Keys.at(key, np.arange(math.prod(batch_shape))).words.reshape(*batch_shape, 2)


@plain
def _fold_in(words: Array, index: Array) -> Array:
    return jax.vmap(lambda i: jax.random.key_data(jax.random.fold_in(as_key(words), i)))(index)


@plain
def _fold_each(words: Array, name: Array) -> Array:
    return jax.vmap(_fold_in, (0, None))(words, name[None])[:, 0]
