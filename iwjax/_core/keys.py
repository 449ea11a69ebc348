"""Random keys, one for each data set.

A data set's key is the user's key with the data set's index folded in. So its random numbers do not
depend on how many other data sets there are, or on how the batch is divided.
"""

import math
from typing import Any, cast

import jax
import numpy as np

from iwjax._core.arrays import Array, Axes, is_traced, namespace, on_host
from iwjax._core.settings import own_settings
from iwjax._core.struct import Struct, vector
from iwjax._core.threefry import as_uniform, threefry

_ZERO = np.zeros((), np.uint32)


class Keys(Struct):
    """A Threefry key for each data set, stored as two 32-bit `words` along the last axis."""

    words: Array = vector()

    @classmethod
    def of(cls, key: Any, batch_shape: Axes) -> "Keys":
        """Derive a key for each data set from the user's key and its index in the flat batch.

        A `Keys` is returned unchanged, so that a study can key each replicate by its own index.
        """
        if isinstance(key, Keys):
            return key
        return cls(key_data(key)).fold_in(np.arange(math.prod(batch_shape)).reshape(batch_shape))

    def fold_in(self, number: int | Array) -> "Keys":
        """Return new keys, as `jax.random.fold_in` does. The numbers broadcast with the batch."""
        key, xp = (self.words[..., 0], self.words[..., 1]), namespace(self, number)
        counter = xp.asarray(number, np.uint32)
        return Keys(xp.stack(threefry(key, (_ZERO, counter)), axis=-1))

    def exponentials(self, count: int) -> Array:
        """Return `count` draws for each key along a new last axis, as `jax.random.exponential`."""
        key, counter = (self.words[..., :1], self.words[..., 1:]), np.arange(count, dtype=np.uint32)
        return -namespace(self).log1p(-as_uniform(threefry(key, (_ZERO, counter))))

    @property
    def key(self) -> jax.Array:
        """The same keys as a JAX key array."""
        return jax.random.wrap_key_data(cast(jax.Array, self.words), impl="threefry2x32")


def key_data(key: Any) -> Array:
    """Return the two words of a Threefry key, from an integer seed or any kind of JAX key."""
    if isinstance(key, int | np.integer) and not isinstance(key, bool):
        if not -(2**63) <= key < 2**64:
            raise ValueError(f"The seed is too large: {key!r:.40}")
        return np.array(divmod(int(key) % 2**64, 2**32), np.uint32)
    if isinstance(key, jax.Array | np.ndarray):
        if key.shape == () and jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key):
            if is_traced(key):
                return _two_words(jax.random.key_data(key))
            with own_settings():
                return _two_words(on_host(jax.random.key_data(key)))
        if key.dtype == np.uint32 and key.shape in ((1,), (2,), (4,)):
            return _two_words(key if is_traced(key) else on_host(key))
        if key.shape == () and np.issubdtype(key.dtype, np.integer):
            if is_traced(key):
                return jax.random.key_data(jax.random.key(key, impl="threefry2x32"))
            return key_data(int(on_host(key)))
    raise ValueError(f"key must be one JAX key or an integer seed, not {key!r:.80}")


def _two_words(words: Array) -> Array:
    """Convert a key of one, two or four words to two. Four are hashed, so that each matters."""
    xp = namespace(words)
    if len(words) == 1:
        return xp.stack([_ZERO, words[0]])
    if len(words) == 4:
        return xp.stack(threefry((words[0], words[1]), (words[2], words[3])))
    return words
