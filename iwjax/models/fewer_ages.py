"""Thousands of survivors' ages as a few that give the same likelihood.

Where each age costs a pass over the grid, the ages are cut into bands, and each band is replaced
by the Gauss rule of its own log ages: a few ages, with counts that are not whole, on which every
polynomial of low degree has the same sum. Bands are narrow among the oldest, who say most.
"""

from collections.abc import Iterator

import numpy as np

from iwjax._core.arrays import is_traced
from iwjax.data.sample import Sample
from iwjax.models.model import Model

MANY_AGES = 512
# Ages in each band; and how much further from the oldest a band may end than it starts.
_RULES = ((6, 1.5), (10, 1.15))
_WIDEST = 0.75  # in log age


def with_fewer_ages(sample: Sample, model: Model) -> Iterator[Sample]:
    """Ever closer stand-ins for one data set, if it needs any. The caller must check each."""
    if is_traced(sample) or sample.batch_shape or sample.count.size <= MANY_AGES:
        return
    lower, upper = sample.bounds()
    chosen = (upper == np.inf) & model.is_costly(lower, upper)
    if sample.entry is not None or sample.limit is not None or chosen.sum() <= MANY_AGES:
        return
    order = np.argsort(-lower[chosen])
    oldest = lower[chosen].max()
    distance, count = np.log(oldest / lower[chosen][order]), np.asarray(sample.count)[chosen][order]
    for size, growth in _RULES:
        rules = (
            _gauss_rule(distance[band], count[band], size)
            for band in _bands(distance, count, size, growth)
        )
        nodes, weights = map(np.concatenate, zip(*rules, strict=True))
        if 2 * len(nodes) < len(distance):
            yield Sample(
                np.r_[sample.lower[~chosen], oldest * np.exp(-nodes)],
                np.r_[sample.upper[~chosen], np.inf + nodes],
                np.r_[sample.count[~chosen], weights],
            )


def _bands(distance: np.ndarray, count: np.ndarray, size: int, growth: float) -> Iterator[slice]:
    """None is wide for its distance from the oldest age, or holds more units than all before it."""
    start, running = 0, np.cumsum(count)
    while start < len(distance):
        farthest = min(growth * distance[start], distance[start] + _WIDEST)
        end = min(np.searchsorted(distance, farthest), np.searchsorted(running, 2 * running[start]))
        yield slice(start, start := max(int(end), start + size))


def _gauss_rule(x: np.ndarray, mass: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """By Lanczos' process, and the eigenvectors of its matrix (Golub and Welsch, 1969)."""
    x, which = np.unique(x, return_inverse=True)
    mass = np.bincount(which, mass)
    if len(x) <= size:
        return x, mass
    scaled = (x - x[0]) / (x[-1] - x[0])
    basis = np.sqrt(mass / mass.sum())[:, None]
    for _ in range(size - 1):
        basis = np.linalg.qr(np.c_[basis, scaled * basis[:, -1]])[0]
    nodes, vectors = np.linalg.eigh(basis.T * scaled @ basis)
    return x[0] + (x[-1] - x[0]) * nodes, mass.sum() * vectors[0] ** 2
