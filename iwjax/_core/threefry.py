"""Threefry, the generator behind JAX's keys, in arithmetic that both NumPy and JAX can run.

In NumPy a simulation compiles nothing. In JAX the rounds fuse into one vectorised pass over many
streams, where `jax.random` would run them as a loop.
"""

import numpy as np

from iwjax._core.arrays import Array

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)
_BITS_OF_ONE = np.float64(1).view(np.uint64)

Words = tuple[Array, Array]


def threefry(key: Words, counter: Words) -> Words:
    """Return the random bits at `counter`, by Threefry-2x32-20 (Salmon et al., 2011)."""
    schedule = (key[0], key[1], key[0] ^ key[1] ^ _PARITY)
    with np.errstate(over="ignore"):
        x, y = counter[0] + schedule[0], counter[1] + schedule[1]
        for group in range(1, 6):
            for bits in _ROTATIONS[(group - 1) % 2]:
                x = x + y
                y = ((y << bits) | (y >> (32 - bits))) ^ x
            x, y = x + schedule[group % 3], y + schedule[(group + 1) % 3] + np.uint32(group)
    return x, y


def as_uniform(bits: Words) -> Array:
    """Return the number in [0, 1) that `jax.random.uniform` makes of these bits."""
    high, low = (word.astype(np.uint64) for word in bits)
    # The top 52 bits become the mantissa of a float in [1, 2).
    return ((high << 20) | (low >> 12) | _BITS_OF_ONE).view(np.float64) - 1
