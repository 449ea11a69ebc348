"""Cosine series through masses on equal cells of [-1, 1], which run along the first axis.

The series gives a smooth CDF, and its last terms show how well the cells resolve the density.
"""

import functools

import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax.numerics.arrays import Array
from iwjax.numerics.span import midpoints

_UNROLLED_TERMS = 32


def _cosines(size: int, frequencies: np.ndarray) -> np.ndarray:
    return np.cos(np.outer(frequencies, (midpoints(size) + 1) * np.pi / 2))


@functools.cache
def _error_probes(size: int) -> np.ndarray:
    """Rows that pick out the highest frequencies, and the mass at each end.

    For a smooth density both a sum and a CDF are far more accurate than the last terms are small.
    Coarse rules take most of that credit; fine ones, which get the kinks, take little.
    """
    frequencies = sorted({size - 1, size - 2, size - size // 8, size - size // 8 + 1})
    credit = np.clip(size / 600, 0.04, 0.25)
    ends = np.eye(size)[[0, -1]] * size / 100
    return np.concatenate([credit * _cosines(size, np.array(frequencies)), ends])


def resolution_error(mass: Array) -> Array:
    """An estimate of the error in the sum, or in the CDF, along the first axis."""
    probes = jnp.tensordot(_error_probes(len(mass)), lax.stop_gradient(mass), 1)
    return jnp.abs(probes).sum()


def cdf_series(mass: Array) -> Array:
    """Coefficients c of the CDF, c_0 θ + Σ c_m sin(mθ), where θ runs from 0 to π."""
    frequencies = np.arange(len(mass))
    scaling = np.where(frequencies == 0, 1.0, 2 / np.maximum(frequencies, 1)) / np.pi
    return jnp.tensordot(scaling[:, None] * _cosines(len(mass), frequencies), mass, 1)


def series_cdf(series: Array, position: Array) -> Array:
    """The mass below `position`, by Clenshaw's recurrence."""
    angle = (position + 1) * (np.pi / 2)
    twice_cosine = 2 * jnp.cos(angle)

    def recur(state: tuple[Array, Array], coefficient: Array) -> tuple[tuple[Array, Array], None]:
        return (coefficient + twice_cosine * state[0] - state[1], state[0]), None

    zero = jnp.zeros_like(angle + series[0])
    state = (zero, zero)
    if len(series) <= _UNROLLED_TERMS:
        for index in range(len(series) - 1, 0, -1):
            state, _ = recur(state, series[index])
    else:
        state, _ = lax.scan(recur, state, series[1:], reverse=True)
    return series[0] * angle + state[0] * jnp.sin(angle)
