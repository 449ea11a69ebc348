"""Cosine series through masses on equal cells of [-1, 1], which run along the first axis.

The series gives a smooth CDF, and its last terms show how well the cells resolve the density.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from numpy.polynomial import Chebyshev, Polynomial

from iwjax._core.arrays import Array, Real
from iwjax._core.derivatives import without_derivatives
from iwjax._numerics.span import midpoints

_Pair = tuple[Array, Array]
_FINE_RULE, _STRIDES = 96, 4
_SINE_TERMS = (
    Chebyshev.interpolate(lambda x: -np.sin(x * np.pi / 2), 13).convert(kind=Polynomial).coef[1::2]
)


def _cosines(size: int, frequencies: np.ndarray) -> np.ndarray:
    return np.cos(np.outer(frequencies, (midpoints(size) + 1) * np.pi / 2))


@functools.cache
def _probes(size: int) -> np.ndarray:
    """Rows that pick out some top frequencies, and two at two thirds."""
    eighth, third = max(size // 8, 3), size // 3
    below_top = np.array([*sorted({1, 2, eighth - 1, eighth}), third, third + 1])
    return _cosines(size, size - below_top)


def _spectrum(mass: Array) -> tuple[Array, Array, Array]:
    """The mass that lies beyond the ends, and the size of the top and the middle terms."""
    mass = without_derivatives(mass)
    ends, terms = (abs(mass[0]) + abs(mass[-1])).sum(), abs(jnp.matmul(_probes(len(mass)), mass))
    sizes = terms.reshape(len(terms), -1).sum(1)
    return ends * len(mass) / 100, sizes[:-2].sum(), 2 * sizes[-2:].sum()


def cdf_error(mass: Array) -> Array:
    """An estimate of the error in the CDF along the first axis.

    It is smaller than the last terms, since integrating divides each by its frequency. Coarse
    rules take that credit; fine ones, which get the densities with kinks, take little of it.
    """
    return _cdf_error(len(mass), *_spectrum(mass)[:2])


def _cdf_error(size: int, beyond: Real, top: Array) -> Array:
    return beyond + top * np.clip(size / 600, 0.04, 0.25)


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
    beyond, top, middle = _spectrum(mass)
    error = _cdf_error(len(mass), beyond, top)
    return error if len(mass) < _FINE_RULE else jnp.maximum(error, middle / 10)


def cdf_series(mass: Array) -> Array:
    """Coefficients c of the CDF, c_0 θ + Σ c_m sin(mθ), where θ runs from 0 to π."""
    cosines = _cosines(len(mass), np.arange(len(mass)))
    return jnp.matmul(_integrals(len(mass))[:, None] * cosines, mass)


def _integrals(terms: int) -> np.ndarray:
    """The factors that turn the means of cos(mθ) into those coefficients."""
    return np.append(1.0, 2 / np.arange(1, terms)) / np.pi


def scattered_cdf_series(cosine: Array, mass: Array, terms: int) -> tuple[Array, Array]:
    """`cdf_series` for a table of masses, each with its own cos θ; and the error of that CDF.

    The table must be a rule for integrals of smooth functions. Where it is too coarse for a
    cosine, the terms stop falling, as they do where the density needs more of them.
    """
    stride = terms // _STRIDES
    *short, first_long = _multiples(1.0, cosine, stride + 1)
    long = _multiples(mass, first_long, _STRIDES)
    # A few tables of each kind give every term, as cos(a) cos(b) = (cos(a + b) + cos(a - b)) / 2.
    means = jnp.matmul(_from_products(stride), small_sums(long, short).ravel())
    return _integrals(len(means)) * means, _cdf_error(
        terms, 0.0, without_derivatives(abs(means[-4:]).sum())
    )


@jax.jit  # the hints to XLA know it by this name
def small_sums(left: list[Array], right: list[Array]) -> Array:
    """Σ l r for each pair of tables. Every term must lie between -1 and 1."""
    by_column = lax.dot_general(jnp.stack(left), jnp.stack(right), (((1,), (1,)), ((2,), (2,))))
    return jnp.moveaxis(by_column, 0, -1).sum(-1)


def cosine_at(position: Array) -> Array:
    """cos θ, by a polynomial that is right to 1e-13 and takes a third of the time."""
    square, total = position**2, _SINE_TERMS[-1]
    for term in _SINE_TERMS[-2::-1]:
        total = total * square + term
    return position * total


def _multiples(factor: Real, cosine: Array, count: int) -> list[Array]:
    """factor * cos(mθ) for m below `count`, by Chebyshev's recurrence."""
    tables = [jnp.broadcast_to(factor, cosine.shape), factor * cosine]
    twice = 2 * cosine
    while len(tables) < count:
        tables.append(twice * tables[-1] - tables[-2])
    return tables


@functools.cache
def _from_products(stride: int) -> np.ndarray:
    long, short = np.divmod(np.arange(_STRIDES * stride), stride)
    each = np.eye(len(long))
    return np.linalg.inv((each + each[abs(stride * long - short)]) / 2)


@jax.named_scope("moderate_angles")  # the hints to XLA may then use a faster sine
def resampled(mass: Array, positions: Array, factors: Array) -> tuple[Array, Array]:
    """Row k is Σ_p factors[p, k] times the columns' density at positions[p, k]. The error is that
    of this sum, as a midpoint rule in p."""
    frequencies = np.arange(len(mass))
    terms = np.where(frequencies == 0, 0.5, 1.0)[:, None] * _cosines(len(mass), frequencies)
    cosine = -jnp.sin(positions * (np.pi / 2))

    def recur(state: tuple[Array, ...], term: Array) -> tuple[tuple[Array, ...], Array]:
        before, now, total = state
        return (now, 2 * cosine * now - before, total + term * now), now.sum(0)

    start: tuple[Array, ...] = factors * cosine, factors, jnp.zeros_like(factors)
    # One term at a time, the tables would be copied more often than they are computed.
    (*_, total), sums = lax.scan(
        recur, start, jnp.matmul(terms, without_derivatives(mass).sum(1)), unroll=4
    )
    return jnp.matmul(jnp.matmul(terms.T, sums).T, mass), sum_error(total)


def series_cdf(series: Array, position: Array) -> Array:
    """The mass below `position`."""
    angle = (position + 1) * (np.pi / 2)
    return series[0] * angle + _sine_series(series[1:], angle, 1)[0]


@functools.partial(jax.custom_jvp, nondiff_argnums=(2,))
@jax.named_scope("moderate_angles")
def _sine_series(series: Array, angle: Array, orders: int) -> list[Array]:
    """Σ c_m sin(mθ) for m from 1, then its derivatives; by Clenshaw's recurrence."""
    twice_cosine = 2 * jnp.cos(angle)
    powers = [np.arange(1.0, len(series) + 1) ** n for n in range(1, orders)]

    def recur(states: list[_Pair], row: list[Array]) -> tuple[list[_Pair], None]:
        terms = [row[0], *(row[0] * power for power in row[1:])]
        pairs = zip(terms, states, strict=True)
        return [(term - before + twice_cosine * last, last) for term, (last, before) in pairs], None

    zeros: _Pair = (jnp.zeros_like(angle + series[0]),) * 2
    states, _ = lax.scan(recur, [zeros] * orders, [series, *powers], reverse=True)
    sums = (
        last * twice_cosine / 2 - before if n % 2 else last * jnp.sin(angle)
        for n, (last, before) in enumerate(states)
    )
    return [-total if n % 4 > 1 else total for n, total in enumerate(sums)]


@functools.partial(_sine_series.defjvp, symbolic_zeros=True)
def _sine_series_jvp(orders: int, primals: Any, tangents: Any) -> tuple[list[Array], list[Array]]:
    """Each order is one more series, where the recurrence's own derivative would triple it."""
    (series, angle), (new_series, turn) = primals, tangents
    if isinstance(turn, SymbolicZero):
        return _sine_series(series, angle, orders), _sine_series(new_series, angle, orders)
    values = _sine_series(series, angle, orders + 1)
    changes = [slope * turn for slope in values[1:]]
    if not isinstance(new_series, SymbolicZero):
        changes = list(map(jnp.add, changes, _sine_series(new_series, angle, orders)))
    return values[:-1], changes
