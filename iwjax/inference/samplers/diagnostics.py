"""R-hat and effective sample sizes, as defined by Vehtari et al. (2021).

Every fit checks its chains. BlackJAX's versions sort and take FFTs, which on a CPU costs more
than the sampling; here ranks come from a histogram, and only the lags that count are summed.
All functions take draws of axes (..., chains, draws).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtri

from iwjax._core.arrays import Array

_EDGES, _BINS = 32, 512
_MOST_LAGS = 1000
_TAIL = 0.05


class Mixing(NamedTuple):
    rhat: Array
    ess_bulk: Array
    ess_tail: Array


def mixing(draws: Array) -> Mixing:
    """The rank-normalised diagnostics of one variable, of axes (chains, draws)."""
    halves = _split(draws)
    share = _ranks(halves)
    median = halves.ravel()[jnp.abs(share - 0.5).argmin()]
    scores = ndtri(jnp.stack([share, _ranks(jnp.abs(halves - median))]))
    sizes = _effective_size(jnp.stack([scores[0], share <= _TAIL, share >= 1 - _TAIL]))
    return Mixing(_rhat(scores).max(), sizes[0], sizes[1:].min())


def effective_size(draws: Array) -> Array:
    """How many independent draws would give the mean as precisely."""
    return _effective_size(_split(draws))


def split_rhat(draws: Array) -> Array:
    """R-hat of the draws as they are, without ranks."""
    return _rhat(_split(draws))


def _split(draws: Array) -> Array:
    """Each half of a chain as a chain, so that a drift shows as disagreement."""
    *others, chains, length = draws.shape
    return draws[..., length % 2 :].reshape(*others, 2 * chains, length // 2)


def _ranks(draws: Array) -> Array:
    """Ranks as shares of the whole. Each histogram spreads out what crowded the last one."""
    flat = draws.ravel()
    # Edges that are themselves draws follow any skew, and a logarithm tames the tails beyond them.
    edges = jnp.sort(flat[np.linspace(0, draws.size - 1, _EDGES).astype(int)])
    cell = (edges[1:-1, None] <= flat).sum(0, dtype=jnp.int32)
    width = jnp.diff(edges)[cell]
    within = (flat - edges[cell]) / jnp.where(width > 0, width, jnp.abs(edges[cell]) + 1e-300)
    beyond = within - jnp.clip(within, 0.0, 1.0)
    tamed = jnp.sign(beyond) * jnp.log1p(jnp.abs(beyond))
    place: Array = cell + (within - beyond) + 4 * tamed / (4 + jnp.abs(tamed)) + 4
    for size in (_EDGES + 7, draws.size + 1):
        place = _spread(place * (_BINS / size))
    return (place.reshape(draws.shape) - 3 / 8) / (draws.size + 1 / 4)


def _spread(place: Array) -> Array:
    """Ranks from a histogram of places between 0 and `_BINS`, interpolated within the bins."""
    cell = jnp.clip(place.astype(jnp.int32), 0, _BINS - 1)
    counts = jnp.zeros(_BINS).at[cell].add(1.0)
    return (jnp.cumsum(counts) - counts)[cell] + (place - cell) * (counts[cell] - 1) + 1


def _variances(draws: Array) -> tuple[Array, Array, Array]:
    """Offsets from each chain's mean; the variance within chains, and that of their mixture."""
    means = draws.mean(-1, keepdims=True)
    offsets, length = draws - means, draws.shape[-1]
    plain = (offsets**2).mean((-2, -1))
    return offsets, plain * length / (length - 1), plain + means[..., 0].var(-1, ddof=1)


def _rhat(draws: Array) -> Array:
    _, within, total = _variances(draws)
    return jnp.sqrt(total / within)


def _effective_size(draws: Array) -> Array:
    """By Geyer's initial monotone sequence of sums of two successive autocorrelations."""
    *others, chains, length = draws.shape
    offsets, within, total = _variances(draws)
    pairs = min(length, _MOST_LAGS) // 2
    padded = jnp.pad(offsets, [(0, 0)] * (draws.ndim - 1) + [(0, 2 * pairs)])
    # One product with the sum of neighbours gives both lags of a pair.
    neighbours = padded[..., :-1] + padded[..., 1:]

    def add_pair(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        index, last, summed = state
        later = lax.dynamic_slice_in_dim(neighbours, 2 * index, length, axis=-1)
        covariance = (offsets * later).mean((-2, -1)) + (index == 0) * within / length
        pair = jnp.clip(2 - (2 * within - covariance) / total, 0.0, last)
        return index + 1, pair, summed + pair

    start: tuple[Array, Array, Array] = (jnp.int32(0), jnp.full(others, 2.0), jnp.zeros(others))
    _, last, summed = lax.while_loop(
        lambda state: (state[1] > 0).any() & (state[0] < pairs), add_pair, start
    )
    # Lags past the cap are taken to be as correlated as the last, which errs on the safe side.
    time = 2 * (summed + last * (length // 2 - pairs)) - 1
    return chains * length / jnp.maximum(time, 1 / np.log10(chains * length))


def worst_mixing(variables: Array) -> Mixing:
    """The worst of each diagnostic over the first axis."""
    each = jax.vmap(mixing)(variables)
    return Mixing(each.rhat.max(), each.ess_bulk.min(), each.ess_tail.min())
