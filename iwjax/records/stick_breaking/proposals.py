"""Single attempts of Cheng's (1977, 1978) rejection samplers, which need no loop.

Whether an attempt succeeds is independent of a Markov chain's present value. So a Gibbs step
that keeps that value after a failure is still exact, and vectorised chains never wait for one
another. At least a quarter of the attempts succeed; with parameters above 1, two thirds.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from iwjax._core.arrays import Array, Real


class Noise(NamedTuple):
    """The random numbers of one proposal.

    Attributes:
        step: a standard logistic draw.
        uniform: the draw that decides whether the proposal is accepted.
        height: the logistic density at the step, relative to its peak.
    """

    step: Array
    uniform: Array
    height: Array

    @classmethod
    def of(cls, first: Array, second: Array) -> "Noise":
        """Make the noise from two independent uniforms."""
        return cls(
            lax.optimization_barrier(jnp.log(first / (1 - first))), second, 4 * first * (1 - first)
        )

    def passes(self, log_ratio: Array) -> Array:
        """Return whether a symmetric proposal passes the Metropolis test. A NaN fails."""
        return self.uniform < jnp.exp(log_ratio)

    def is_under(self, log_density: Array) -> Array:
        """Return whether a rejection sampler accepts, for a density that is 1 at a step of 0."""
        return self.uniform * self.height < jnp.exp(log_density)


def attempt_log_gamma(noise: Noise, a: Real) -> tuple[Array, Array]:
    """Return log(G / a) for a proposed G ~ Gamma(a, 1), and whether it is accepted."""
    v = noise.step * lax.optimization_barrier(1 / jnp.where(a < 1, a, jnp.sqrt(2 * a - 1)))
    return v, noise.is_under(a * (v + 1 - jnp.exp(v)))


def attempt_beta(noise: Noise, a: Array, b: Array) -> tuple[Array, Array, Array]:
    """Return a proposed Beta(a, b) draw, 1 minus it, and whether it is accepted."""
    total, least = a + b, jnp.minimum(a, b)
    v = noise.step / jnp.where(least <= 1, least, jnp.sqrt((2 * a * b - total) / (total - 2)))
    # The odds are e^v a / b. Shrinking one side, not growing the other, cannot overflow.
    v, shrink = lax.optimization_barrier((v, jnp.exp(-jnp.abs(v))))
    left, right = jnp.where(v > 0, a, a * shrink), jnp.where(v > 0, b * shrink, b)
    inverse = 1 / (left + right)
    log_density = jnp.where(v > 0, -b, a) * v + total * lax.optimization_barrier(
        jnp.log(total * inverse)
    )
    return left * inverse, right * inverse, noise.is_under(log_density)
