"""Replaces thousands of survivors' ages by a few that give nearly the same likelihood.

In some families each age costs a pass over all the posterior's points. There the ages are cut into
bands, and each band is replaced by the Gauss quadrature rule of its own log ages: a few ages, with
counts that are not whole, on which every polynomial of low degree has the same sum. Bands are
narrowest among the oldest units, which carry the most information.
"""

from collections.abc import Iterator

import numpy as np

from iwjax._core.arrays import is_traced
from iwjax.data.sample import Sample
from iwjax.models.model import Model

MANY_AGES = 512
# Each rule is the number of ages that replace a band, and the greatest ratio of the distances of a
# band's two ends from the oldest age. The coarser rule is tried first.
_RULES = ((6, 1.5), (10, 1.15))
_WIDEST = 0.75  # in log age


def with_fewer_ages(sample: Sample, model: Model) -> Iterator[Sample]:
    """Yield shorter samples that approximate this one ever more closely.

    The caller must check that the one it uses is close enough. Nothing is yielded for a batch, for
    a traced or truncated sample, or for one with at most `MANY_AGES` expensive rows of survivors.
    """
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
    """Yield the bands as slices of the ages, which are sorted from the oldest.

    A band ends before it gets wide for its distance from the oldest age, and before it holds more
    units than all the bands before it. But it has at least `size` ages, where so many remain.
    """
    start, running = 0, np.cumsum(count)
    while start < len(distance):
        farthest = min(growth * distance[start], distance[start] + _WIDEST)
        end = min(np.searchsorted(distance, farthest), np.searchsorted(running, 2 * running[start]))
        yield slice(start, start := max(int(end), start + size))


def _gauss_rule(x: np.ndarray, mass: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes and weights of the Gauss rule with `size` nodes for masses at x.

    They come from Lanczos' process and the eigenvectors of its matrix (Golub and Welsch, 1969).
    """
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
