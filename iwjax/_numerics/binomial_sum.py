"""The distribution of a sum of independent binomials, at a cost that ignores their sizes.

It inverts the characteristic function by the formula of Davies (1973), which is exact for counts
within one period. The period follows the standard deviation, so a few frequencies suffice.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax._core.arrays import Array

FREQUENCIES = 24


class BinomialSum(NamedTuple):
    """Frequencies run along the first axis of the last three fields."""

    mean: Array
    period: Array
    frequency: Array
    amplitude: Array
    phase: Array

    @classmethod
    def of(
        cls, part: Callable[[Array], tuple[Array, Array]], parts: Array, like: Array
    ) -> "BinomialSum":
        """`part(i)` gives the trials of binomial i, and its chance as an array `like` this."""

        def add_moments(index: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
            trials, p = part(index)
            return sums[0] + trials * p, sums[1] + trials * p * (1 - p)

        zero = jnp.zeros_like(like)
        mean, variance = lax.stop_gradient(lax.fori_loop(0, parts, add_moments, (zero, zero)))
        period = 2 * jnp.maximum(jnp.ceil(7.5 * jnp.sqrt(variance) + 6), FREQUENCIES)
        odd = 2 * np.arange(FREQUENCIES).reshape(-1, *[1] * like.ndim) + 1
        frequency = odd * np.pi / period
        sine, half_sine = jnp.sin(frequency), jnp.sin(frequency / 2)

        def add_logarithm(index: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
            trials, p = part(index)
            size = jnp.log1p(-4 * p * (1 - p) * half_sine**2) / 2
            angle = jnp.arctan2(p * sine, 1 - 2 * p * half_sine**2)
            return sums[0] + trials * size, sums[1] + trials * angle

        zero = jnp.zeros_like(frequency)
        log_size, phase = lax.fori_loop(0, parts, add_logarithm, (zero, zero))
        return cls(mean, period, frequency, jnp.exp(log_size) / (period * half_sine), phase)

    def cdf(self, count: Array) -> Array:
        """P(sum <= count) for a whole count, with an absolute error near 1e-13."""
        waves = self.amplitude * jnp.sin(self.phase - self.frequency * (count + 0.5))
        is_near = jnp.abs(count - self.mean) <= self.period / 2
        return jnp.where(is_near, 0.5 - waves.sum(0), count > self.mean)
