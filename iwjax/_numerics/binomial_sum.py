"""The distribution of a sum of independent binomials, by two methods.

`Counting` goes up from 0 by a recurrence, which is cheap for small counts. `BinomialSum` inverts
the characteristic function, at a cost that does not depend on the count.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax._core.arrays import Array

FREQUENCIES = 24


class Counting(NamedTuple):
    """The state of a recurrence that gives P(sum = k) for k = 0, 1, 2, ... in turn.

    The generating function of the sum is G(x) = Π (q + px)^n. With the odds r = p / q, its
    derivative is G' = Σ T, where each binomial has the term T = n r G / (1 + rx). Matching powers
    of x gives each T's coefficient t_k = r (n g_k - t_(k-1)), and then g_(k+1) = Σ t_k / (k + 1),
    where g_k = P(sum = k). So a step costs a few products for each binomial.

    Attributes:
        mass: P(sum = k).
        cdf: P(sum <= k).
        parts: t_(k-1) for each binomial, or None if there is only one binomial.
        noise: the rounding error of `mass` is about this times the machine precision. Each step
            multiplies the earlier errors by the odds. None if there is only one binomial.
    """

    mass: Array
    cdf: Array
    parts: Array | None
    noise: Array | None

    @classmethod
    def at_zero(cls, trials: Array, log_q: Array) -> "Counting":
        """Return the state at k = 0. The binomials run along the first axis of both arguments."""
        mass = jnp.exp((trials * log_q).sum(0))
        several = (None, None) if len(trials) == 1 else (jnp.zeros_like(log_q), mass)
        return cls(mass, mass, *several)

    @property
    def bounded_cdf(self) -> Array:
        """The CDF clipped to [0, 1], so that rounding cannot put it off by more than 1."""
        return self.cdf if self.noise is None else jnp.fmax(jnp.fmin(self.cdf, 1.0), 0.0)

    def after(self, count: Array, trials: Array, odds: Array) -> "Counting":
        """Return the state at `count + 1`, given that this is the state at `count`."""
        if self.parts is None or self.noise is None:
            mass = self.mass * odds[0] * ((trials[0] - count) / (count + 1))
            return Counting(mass, self.cdf + mass, None, None)
        parts = odds * (trials * self.mass - self.parts)
        mass = parts.sum(0) / (count + 1)
        return Counting(mass, self.cdf + mass, parts, jnp.maximum(self.noise * odds.max(0), mass))


class BinomialSum(NamedTuple):
    """The CDF of the sum, at a cost that depends on neither the count nor the numbers of trials.

    It inverts the characteristic function φ by the formula of Davies (1973):

        P(sum <= k) = 1/2 - Σ |φ(ω)| sin(arg φ(ω) - ω (k + 1/2)) / (N sin(ω / 2)),

    over ω = π / N, 3π / N, ... below π. This is exact but for the mass further than the period N
    from k. N grows with the standard deviation, so φ is negligible after the first `FREQUENCIES`
    terms.

    Attributes:
        mean: the mean of the sum.
        period: N, which is at least 15 standard deviations.
        frequency: ω, along the first axis.
        amplitude: |φ(ω)| / (N sin(ω / 2)).
        phase: arg φ(ω).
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
        """Build the sum of `parts` binomials.

        `part(i)` returns binomial i's number of trials, and its probability of success as an array
        with the shape of `like`.
        """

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
        """Return P(sum <= count) for a whole count, with an absolute error near 1e-13."""
        waves = self.amplitude * jnp.sin(self.phase - self.frequency * (count + 0.5))
        is_near = jnp.abs(count - self.mean) <= self.period / 2
        return jnp.where(is_near, 0.5 - waves.sum(0), count > self.mean)
