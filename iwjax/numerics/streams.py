"""Uniform draws for many streams side by side, from the generator behind JAX's keys.

`jax.random` puts the streams on the first axis and, on a CPU, may run the rounds as a loop.
Written out, they fuse into one vectorised pass that is several times faster.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax.numerics.arrays import Array

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)
_BITS_OF_ONE = np.float64(1).view(np.uint64)


def threefry(words: Array, first: Array, second: Array) -> tuple[Array, Array]:
    """Threefry-2x32 with 20 rounds (Salmon et al., 2011), of a two-word key and counter."""
    schedule = (words[0], words[1], words[0] ^ words[1] ^ _PARITY)
    x, y = first + schedule[0], second + schedule[1]
    for group in range(1, 6):
        for bits in _ROTATIONS[(group - 1) % 2]:
            x = x + y
            y = ((y << bits) | (y >> (32 - bits))) ^ x
        x, y = x + schedule[group % 3], y + schedule[(group + 1) % 3] + np.uint32(group)
    return x, y


def uniforms(words: Array, step: Array, count: int) -> Array:
    """(count, streams) draws strictly inside (0, 1), for keys of shape (2, streams).

    A draw depends on its key, its step and its row, and not on `count`.
    """
    rows = jnp.arange(count, dtype=np.uint32)[:, None]
    high, low = (word.astype(np.uint64) for word in threefry(words, jnp.uint32(step), rows))
    return lax.bitcast_convert_type((high << 20) | (low >> 12) | 1 | _BITS_OF_ONE, np.float64) - 1
