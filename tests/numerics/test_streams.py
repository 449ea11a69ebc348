import numpy as np
import pytest
from jax.extend.random import threefry_2x32

from iwjax.numerics.streams import uniforms


@pytest.mark.usefixtures("x64")
def test_the_bits_are_those_of_jaxs_generator():
    words = np.array([[1, 0xDEADBEEF], [2, 77]], np.uint32)
    counters = np.array([[9] * 5, range(5)], np.uint32)
    for key, draws in zip(words.T, uniforms(words, 9, 5).T, strict=True):
        high, low = np.asarray(threefry_2x32(key, counters), float)
        np.testing.assert_allclose(draws, (high + low / 2**32) / 2**32, rtol=0, atol=2.0**-51)
