"""Cosine series through masses on equal cells of [-1, 1], which run along the first axis.

The series gives a smooth CDF, and its last terms show how well the cells resolve the density.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero

from iwjax.numerics.arrays import Array
from iwjax.numerics.compiler import stored
from iwjax.numerics.elementary import sine
from iwjax.numerics.span import midpoints

_UNROLLED_TERMS = 40
_FINE_RULE = 96


def _cosines(size: int, frequencies: np.ndarray) -> np.ndarray:
    return np.cos(np.outer(frequencies, (midpoints(size) + 1) * np.pi / 2))


def _transform(matrix: np.ndarray, mass: Array) -> Array:
    """`matrix @ mass`. Under `vmap` a product would transpose each table, so short ones unroll."""
    if mass.ndim < 2 or len(mass) > _UNROLLED_TERMS:
        return jnp.tensordot(matrix, mass, 1)
    return _sum_of_products(matrix.T.reshape(len(mass), -1, *[1] * (mass.ndim - 1)), mass)


@jax.jit
def _sum_of_products(left: Array, right: Array) -> Array:
    terms = list(map(jnp.multiply, left, stored(right)))
    # Separate running sums do not wait for each other.
    return stored(sum(sum(terms[first::3]) for first in range(3)))


@functools.cache
def _probes(size: int) -> np.ndarray:
    """Rows that pick out the mass at each end, some top frequencies, and two at two thirds."""
    eighth, third = max(size // 8, 3), size // 3
    below_top = np.array([*sorted({1, 2, eighth - 1, eighth}), third, third + 1])
    return np.concatenate([np.eye(size)[[0, -1]], _cosines(size, size - below_top)])


def _spectrum(mass: Array) -> tuple[Array, Array, Array]:
    """The mass that lies beyond the ends, and the size of the top and the middle terms."""
    probes = jnp.abs(_transform(_probes(len(mass)), lax.stop_gradient(mass)))
    sizes = probes.reshape(len(probes), -1).sum(1)
    return sizes[:2].sum() * len(mass) / 100, sizes[2:-2].sum(), 2 * sizes[-2:].sum()


def cdf_error(mass: Array) -> Array:
    """An estimate of the error in the CDF along the first axis.

    It is smaller than the last terms, since integrating divides each by its frequency. Coarse
    rules take that credit; fine ones, which get the densities with kinks, take little of it.
    """
    beyond, top, _ = _spectrum(mass)
    return beyond + top * np.clip(len(mass) / 600, 0.04, 0.25)


def sum_error(mass: Array) -> Array:
    """An estimate of the error in the sum along the first axis.

    That error is the term at twice the top frequency. Terms that fall geometrically would gain
    the cube of the fall over the last third; this takes its square, which also fits a kink.
    """
    beyond, top, middle = _spectrum(mass)
    return beyond + top * jnp.clip((top / (middle + 1e-300)) ** 2 / 2, 1e-4, 0.5)


def kinked_sum_error(mass: Array) -> Array:
    """`sum_error`, for masses that may have a kink too small to stand out in the top terms.

    On a fine rule those terms can cancel with their aliases. A kink's terms fall as a power of the
    frequency, which puts the error at up to a tenth of the middle ones.
    """
    if len(mass) < _FINE_RULE:
        return cdf_error(mass)
    return jnp.maximum(cdf_error(mass), _spectrum(mass)[2] / 10)


def cdf_series(mass: Array) -> Array:
    """Coefficients c of the CDF, c_0 θ + Σ c_m sin(mθ), where θ runs from 0 to π."""
    frequencies = np.arange(len(mass))
    scaling = np.where(frequencies == 0, 1.0, 2 / np.maximum(frequencies, 1)) / np.pi
    return _transform(scaling[:, None] * _cosines(len(mass), frequencies), mass)


@jax.custom_jvp
def series_cdf(series: Array, position: Array) -> Array:
    """The mass below `position`."""
    angle = (position + 1) * (np.pi / 2)
    height = sine((1 - jnp.where(position < 0, -position, position)) * (np.pi / 2))
    return stored(series[0] * angle + _clenshaw(series, _cosine(position))[0] * height)


def _cosine(position: Array) -> Array:
    return stored(-sine(position * (np.pi / 2)))


@functools.partial(series_cdf.defjvp, symbolic_zeros=True)
def _series_cdf_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> Array:
    """The derivative as a series of its own, which is far faster than the recurrence's."""
    series, position = primals
    value = series_cdf(series, position)
    change = jnp.zeros_like(value)
    if not isinstance(tangents[0], SymbolicZero):
        change += series_cdf.fun(tangents[0], position)
    if not isinstance(tangents[1], SymbolicZero):
        cosine = _cosine(position)
        frequencies = np.arange(len(series), dtype=float).reshape(-1, *[1] * (series.ndim - 1))
        first, second = _clenshaw(series * frequencies, cosine)
        change += stored(series[0] + first * cosine - second) * (np.pi / 2) * tangents[1]
    return value, change


@jax.jit
def _clenshaw(series: Array, cosine: Array) -> tuple[Array, Array]:
    """The last two terms of Clenshaw's recurrence over all coefficients but the first."""

    def recur(state: tuple[Array, Array], coefficient: Array) -> tuple[tuple[Array, Array], None]:
        return (coefficient - state[1] + 2 * cosine * state[0], state[0]), None

    zero = jnp.zeros_like(cosine + series[0])
    state = (zero, zero)
    if len(series) > _UNROLLED_TERMS:
        return lax.scan(recur, state, series[1:], reverse=True)[0]
    for index in range(len(series) - 1, 0, -1):
        state, _ = recur(state, series[index])
    return state
