"""A smooth CDF, and an estimate of its error, from a density's masses on equal cells.

The midpoint rule divides [-1, 1] into n equal cells, and gives each the density at its centre times
its width. If the density is smooth and dies away at both ends, the sum of those masses converges
very fast. Their cumulative sum does not: it is a poor CDF. A cosine series does far better.

Write a position x as the angle θ = π (x + 1) / 2, which runs from 0 to π. Any density of θ is

    f(θ) = (a_0 + 2 Σ a_m cos(mθ)) / π,  where a_m = ∫ cos(mθ) f(θ) dθ and m = 1, 2, ...

Each a_m is the expectation of a smooth function, so the midpoint rule gives it accurately, as Σ
mass cos(mθ) over the cells, for m < n. Integrating term by term gives the CDF at any point:

    F(θ) = (a_0 θ + 2 Σ a_m sin(mθ) / m) / π.

`cdf_series` computes these coefficients, and `series_cdf` evaluates F.

The same terms show the error, with no second grid. If the cells resolve the density, a_m is
negligible by the time m nears n. So the error estimates scale the size of the last terms, and add
an allowance for mass beyond the ends. They are estimates, not bounds.

Cells run along the first axis of every `mass`. Further axes are separate columns, which need not
sum to 1; an error is the total over the columns.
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
# The number of cells from which a rule counts as fine, and the number of blocks into which
# `scattered_cdf_series` divides its terms.
_FINE_RULE, _STRIDES = 96, 4
# The coefficients of x, x³, ..., x¹³ in a polynomial for -sin(πx / 2), which equals cos θ.
_SINE_TERMS = (
    Chebyshev.interpolate(lambda x: -np.sin(x * np.pi / 2), 13).convert(kind=Polynomial).coef[1::2]
)


def _cosines(size: int, frequencies: np.ndarray) -> np.ndarray:
    """Return cos(mθ), with a row for each frequency m and a column for each of `size` cells."""
    return np.cos(np.outer(frequencies, (midpoints(size) + 1) * np.pi / 2))


@functools.cache
def _probes(size: int) -> np.ndarray:
    """Return the rows of `_cosines` that the error estimates use.

    The first three or four are among the highest frequencies. The last two are at two thirds of the
    highest. Each group has an odd and an even frequency, as a symmetric density has no odd terms.
    """
    eighth, third = max(size // 8, 3), size // 3
    below_top = np.array([*sorted({1, 2, eighth - 1, eighth}), third, third + 1])
    return _cosines(size, size - below_top)


@jax.jit  # so that all kernels share its tracing
def _spectrum(mass: Array) -> tuple[Array, Array, Array]:
    """Return an estimate of the mass beyond the ends, and the sizes of the top and middle terms.

    The first assumes that the density in each end cell continues for another 1% of the range. The
    middle terms, at two thirds of the top frequency, are doubled because they are fewer.
    """
    mass = without_derivatives(mass)
    ends, terms = (abs(mass[0]) + abs(mass[-1])).sum(), abs(jnp.matmul(_probes(len(mass)), mass))
    sizes = terms.reshape(len(terms), -1).sum(1)
    return ends * len(mass) / 100, sizes[:-2].sum(), 2 * sizes[-2:].sum()


def cdf_error(mass: Array) -> Array:
    """Estimate the error of the smooth CDF through these masses.

    It is smaller than the last terms of the density's series, since integrating divides each term
    by its frequency. A coarse rule gets the benefit of that, with a factor of 0.04. Fine rules are
    used for the hard densities, such as those with kinks, so their factor rises to 0.25.
    """
    return _cdf_error(len(mass), *_spectrum(mass)[:2])


def _cdf_error(size: int, beyond: Real, top: Array) -> Array:
    """Combine the mass `beyond` the ends with the size of the `top` terms; see `cdf_error`."""
    return beyond + top * np.clip(size / 600, 0.04, 0.25)


def sum_error(mass: Array) -> Array:
    """Estimate the error of the sum of these masses, as the integral of a smooth density.

    The midpoint rule with n cells integrates cos(mθ) exactly for m < 2n, so its error is the term
    at 2n. That must be extrapolated from the ratio r of the terms at n to those at 2n / 3. Terms
    that fall geometrically would fall by a further r³. This takes r², which also fits the slower
    fall that a kink causes.
    """
    beyond, top, middle = _spectrum(mass)
    return beyond + top * jnp.clip((top / (middle + 1e-300)) ** 2 / 2, 1e-4, 0.5)


def kinked_sum_error(mass: Array) -> Array:
    """Estimate the error of the sum, for a density that may have a small kink.

    On a fine rule, a kink's top terms can cancel with their aliases (the terms just above n, which
    the cells cannot tell from those just below), and `sum_error` would miss it. A kink's terms fall
    as a power of the frequency, which puts the error at up to a tenth of the middle terms.
    """
    beyond, top, middle = _spectrum(mass)
    error = _cdf_error(len(mass), beyond, top)
    return error if len(mass) < _FINE_RULE else jnp.maximum(error, middle / 10)


def cdf_series(mass: Array) -> Array:
    """Return the coefficients c of each column's CDF, F(θ) = c_0 θ + Σ c_m sin(mθ)."""
    cosines = _cosines(len(mass), np.arange(len(mass)))
    return jnp.matmul(_integrals(len(mass))[:, None] * cosines, mass)


def _integrals(terms: int) -> np.ndarray:
    """Return the factors that turn the density's terms a_m into the CDF's coefficients c_m."""
    return np.append(1.0, 2 / np.arange(1, terms)) / np.pi


def scattered_cdf_series(cosine: Array, mass: Array, terms: int) -> tuple[Array, Array]:
    """Return the CDF's coefficients, and its error, for masses at arbitrary positions.

    This gives the distribution of a function of the parameters from a two-dimensional grid. Map the
    function's value at each node to an angle θ. Then a_m is still the expectation of cos(mθ), which
    the grid computes as Σ mass cos(mθ).

    The grid must integrate smooth functions accurately. If it is too coarse for some cosine, the
    terms stop falling, just as they do if the density needs more terms. So the last four terms
    reveal either kind of error.

    Args:
        cosine: cos θ at each node.
        mass: the probability of each node, in a table of the same shape.
        terms: the number of coefficients, which is rounded down to a multiple of `_STRIDES`.
    """
    stride = terms // _STRIDES
    *short, first_long = _multiples(1.0, cosine, stride + 1)
    long = _multiples(mass, first_long, _STRIDES)
    # Write m = i * stride + j. `long` has mass * cos(i * stride * θ), and `short` has cos(jθ). As
    # cos(a) cos(b) = (cos(a + b) + cos(a - b)) / 2, their products determine every a_m, from far
    # fewer tables than one for each m.
    means = jnp.matmul(_from_products(stride), small_sums(long, short).ravel())
    return _integrals(len(means)) * means, _cdf_error(
        terms, 0.0, without_derivatives(abs(means[-4:]).sum())
    )


@jax.jit  # the hints to XLA know it by this name
def small_sums(left: list[Array], right: list[Array]) -> Array:
    """Return the matrix whose element (i, j) is the sum of the table `left[i] * right[j]`.

    Every product must lie between -1 and 1.
    """
    by_column = lax.dot_general(jnp.stack(left), jnp.stack(right), (((1,), (1,)), ((2,), (2,))))
    return jnp.moveaxis(by_column, 0, -1).sum(-1)


def cosine_at(position: Array) -> Array:
    """Return cos θ at a position, by a polynomial: accurate to 1e-13, in a third of the time."""
    square, total = position**2, _SINE_TERMS[-1]
    for term in _SINE_TERMS[-2::-1]:
        total = total * square + term
    return position * total


def _multiples(factor: Real, cosine: Array, count: int) -> list[Array]:
    """Return factor * cos(mθ) for m = 0, ..., count - 1, by Chebyshev's recurrence."""
    tables = [jnp.broadcast_to(factor, cosine.shape), factor * cosine]
    twice = 2 * cosine
    while len(tables) < count:
        tables.append(twice * tables[-1] - tables[-2])
    return tables


@functools.cache
def _from_products(stride: int) -> np.ndarray:
    """Return the matrix that recovers the terms a_m from the sums of products of cosines."""
    long, short = np.divmod(np.arange(_STRIDES * stride), stride)
    each = np.eye(len(long))
    return np.linalg.inv((each + each[abs(stride * long - short)]) / 2)


@jax.named_scope("moderate_angles")  # the hints to XLA may then use a faster sine
def resampled(mass: Array, positions: Array, factors: Array) -> tuple[Array, Array]:
    """Return new masses that are weighted sums of each column's interpolated density.

    Row k of the result is Σ_p factors[p, k] f(positions[p, k]), where f is the column's density by
    its cosine series. With a quadrature rule in p, that is a convolution: it gives the distribution
    of the column's variable plus an independent one. The second result estimates the error of the
    sum over p, as a midpoint rule.
    """
    frequencies = np.arange(len(mass))
    terms = np.where(frequencies == 0, 0.5, 1.0)[:, None] * _cosines(len(mass), frequencies)
    cosine = -jnp.sin(positions * (np.pi / 2))

    def recur(state: tuple[Array, ...], term: Array) -> tuple[tuple[Array, ...], Array]:
        before, now, total = state
        return (now, 2 * cosine * now - before, total + term * now), now.sum(0)

    start: tuple[Array, ...] = factors * cosine, factors, jnp.zeros_like(factors)
    # Unrolled, since at one term a step the tables would be copied more often than computed.
    (*_, total), sums = lax.scan(
        recur, start, jnp.matmul(terms, without_derivatives(mass).sum(1)), unroll=4
    )
    return jnp.matmul(jnp.matmul(terms.T, sums).T, mass), sum_error(total)


@jax.jit  # so that all kernels share its tracing
def series_cdf(series: Array, position: Array) -> Array:
    """Return the mass below a position in [-1, 1], from the coefficients of `cdf_series`."""
    angle = (position + 1) * (np.pi / 2)
    return series[0] * angle + _sine_series(series[1:], angle, 1)[0]


@functools.partial(jax.custom_jvp, nondiff_argnums=(2,))
@jax.named_scope("moderate_angles")
def _sine_series(series: Array, angle: Array, orders: int) -> list[Array]:
    """Return Σ c_m sin(mθ) over m >= 1, and its first `orders - 1` derivatives in θ.

    Clenshaw's recurrence sums each series with no sine or cosine but those of θ itself.
    """
    twice_cosine = 2 * jnp.cos(angle)
    powers = [np.arange(1.0, len(series) + 1) ** n for n in range(1, orders)]

    def recur(states: list[_Pair], row: list[Array]) -> tuple[list[_Pair], None]:
        terms = [row[0], *(row[0] * power for power in row[1:])]
        pairs = zip(terms, states, strict=True)
        return [(term - before + twice_cosine * last, last) for term, (last, before) in pairs], None

    zeros: _Pair = (jnp.zeros_like(angle + series[0]),) * 2
    states, _ = lax.scan(recur, [zeros] * orders, [series, *powers], reverse=True)
    # The derivatives of sin are cos, -sin, -cos and sin in turn, each with a further factor m.
    sums = (
        last * twice_cosine / 2 - before if n % 2 else last * jnp.sin(angle)
        for n, (last, before) in enumerate(states)
    )
    return [-total if n % 4 > 1 else total for n, total in enumerate(sums)]


@functools.partial(_sine_series.defjvp, symbolic_zeros=True)
def _sine_series_jvp(orders: int, primals: Any, tangents: Any) -> tuple[list[Array], list[Array]]:
    """Sum one more series for each order. Differentiating the recurrence would triple the work."""
    (series, angle), (series_tangent, angle_tangent) = primals, tangents
    if isinstance(angle_tangent, SymbolicZero):
        return _sine_series(series, angle, orders), _sine_series(series_tangent, angle, orders)
    values = _sine_series(series, angle, orders + 1)
    changes = [derivative * angle_tangent for derivative in values[1:]]
    if not isinstance(series_tangent, SymbolicZero):
        changes = list(map(jnp.add, changes, _sine_series(series_tangent, angle, orders)))
    return values[:-1], changes
