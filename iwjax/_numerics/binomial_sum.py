"""The distribution of a sum of independent binomials: count by count, or at any one count."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax._core.arrays import Array

FREQUENCIES = 24


class Counting(NamedTuple):
    """The `mass` at one count, and the `cdf` there, at a few products a binomial for each step.

    With G = Π (q + px)^n and the odds r, G' = Σ n G r / (1 + rx). The coefficients of those
    terms are the `parts`. Each step multiplies their rounding errors by the odds, so `noise`
    has the size of which they are a rounding. A single binomial needs neither.
    """

    mass: Array
    cdf: Array
    parts: Array | None
    noise: Array | None

    @classmethod
    def at_zero(cls, trials: Array, log_q: Array) -> "Counting":
        """The binomials run along the first axis."""
        mass = jnp.exp((trials * log_q).sum(0))
        several = (None, None) if len(trials) == 1 else (jnp.zeros_like(log_q), mass)
        return cls(mass, mass, *several)

    @property
    def bounded_cdf(self) -> Array:
        """Off by 1 at most, whatever rounding has done."""
        return self.cdf if self.noise is None else jnp.fmax(jnp.fmin(self.cdf, 1.0), 0.0)

    def after(self, count: Array, trials: Array, odds: Array) -> "Counting":
        if self.parts is None or self.noise is None:
            mass = self.mass * odds[0] * ((trials[0] - count) / (count + 1))
            return Counting(mass, self.cdf + mass, None, None)
        parts = odds * (trials * self.mass - self.parts)
        mass = parts.sum(0) / (count + 1)
        return Counting(mass, self.cdf + mass, parts, jnp.maximum(self.noise * odds.max(0), mass))


class BinomialSum(NamedTuple):
    """At a cost that ignores the count, and the binomials' sizes.

    It inverts the characteristic function by the formula of Davies (1973), which is exact for
    counts within one period. The period follows the standard deviation, so a few frequencies
    suffice. They run along the first axis of the last three fields.
    """

    mean: Array
    period: Array
    frequency: Array
    amplitude: Array
    phase: Array

    @classmethod
    @jax.named_scope("moderate_angles")  # the hints to XLA may then use a faster sine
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

    @jax.named_scope("moderate_angles")
    def cdf(self, count: Array) -> Array:
        """P(sum <= count) for a whole count, with an absolute error near 1e-13."""
        waves = self.amplitude * jnp.sin(self.phase - self.frequency * (count + 0.5))
        is_near = jnp.abs(count - self.mean) <= self.period / 2
        return jnp.where(is_near, 0.5 - waves.sum(0), count > self.mean)
