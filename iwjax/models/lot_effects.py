"""The integral over each lot's normal effect, and the effect's quantiles given the lot's rows.

In standard units z, a lot's integrand is φ(z) times its likelihood with sd * z added to the log
scale. That is log-concave, but may be very skewed: a lot with no failures cuts φ off on one side.
So Gauss-Hermite's rule would not do. Each lot gets a `Span` of its own, from its mode out to where
the integrand is negligible, and the midpoint rule there.

Rows are summed by lot in one pass, so the time and the memory are linear in the rows.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtri

from iwjax._core.arrays import Array, Axes, is_traced, namespace
from iwjax._core.derivatives import without_derivatives
from iwjax._core.struct import broadcast, replace
from iwjax._numerics import normal
from iwjax._numerics.span import Span, enclose, find_mode
from iwjax.data.sample import Sample
from iwjax.families.log_location_scale import LogLocationScale
from iwjax.families.parameters import Parameters
from iwjax.models.likelihoods.by_row import Observations

LOT = "(lot)"  # the column that holds the index of each row's lot
_NODES, _DEPTH = 24, 15.0
_ELEMENTS = 1 << 16  # rows times points, in one chunk


class Lots(NamedTuple):
    """The lots of one data set, at some points of the parameters.

    Attributes:
        rows, lives: the rows and their distributions with no effect, of axes (rows, *axes).
        lot: the index of each row's lot, below `count`.
        axes: those of the points.
    """

    rows: Observations
    lives: LogLocationScale
    sd: Array
    lot: Array
    count: int
    axes: Axes

    def log_integrand(self, z: Array) -> Array:
        """Return each lot's log integrand, for z of axes (lots, *axes)."""
        lives = replace(self.lives, centre=self.lives.centre + self.sd * z[self.lot])
        terms = jnp.where(
            self.rows.units != 0, self.rows.units * self.rows.log_probability(lives), 0.0
        )
        return jax.ops.segment_sum(terms, self.lot, self.count) + normal.log_pdf(z)

    def _span(self) -> Span:
        """Return the range of z that holds each lot's mass."""
        still = self._replace(
            **without_derivatives({n: getattr(self, n) for n in self._fields[:3]})
        )
        start, far = jnp.zeros((self.count, *self.axes)), jnp.float64(1e6)
        mode = find_mode(still.log_integrand, start, jnp.ones(()), 0.3, far)
        return enclose(jax.vmap(still.log_integrand), mode, _DEPTH, 0.2, far)[0]

    def _log_masses(self, span: Span) -> Array:
        """Return the midpoint rule's terms, of axes (nodes, lots, *axes)."""
        z, log_width = span.nodes(_NODES)
        return (
            lax.map(self.log_integrand, z) if self.axes else jax.vmap(self.log_integrand)(z)
        ) + log_width

    def log_integrals(self) -> Array:
        """Return each lot's log-likelihood, with its effect integrated out."""
        return jax.nn.logsumexp(self._log_masses(self._span()), 0)

    def effects(self, p: Array) -> Array:
        """Return the quantile at p of each lot's effect on the log scale, given its rows."""
        span = self._span()
        mass = jax.nn.softmax(self._log_masses(span), axis=0)
        # The CDF between the cells, with Euler and Maclaurin's correction to the midpoint rule.
        below = mass.cumsum(0)[:-1] + jnp.clip(
            jnp.diff(mass, axis=0) / 24, -mass[1:] / 3, mass[:-1]
        )
        below = jnp.clip(below, 1e-12, 1 - 1e-12)
        edge = jnp.clip((below < p).sum(0), 1, _NODES - 2)
        edges = np.arange(1, _NODES).reshape(-1, *[1] * edge.ndim)
        # In normal scores the CDF is nearly a line.
        low, high = (ndtri(jnp.where(edges == edge + step, below, 0.0).sum(0)) for step in (0, 1))
        cells = edge + jnp.clip((ndtri(p) - low) / jnp.maximum(high - low, 1e-9), -1.0, 2.0)
        return self.sd * span.at(2 * cells / _NODES - 1)


def in_chunks(function: Callable[[Parameters], Array], parameters: Parameters, rows: int) -> Array:
    """Apply a function of a vector of points to any array of them, a chunk at a time.

    The points are the last axis of the function's result, and become the last axes of this one.
    """
    axes = jnp.broadcast_shapes(*map(jnp.shape, parameters.values()))
    if not axes:
        return function(parameters)
    points = math.prod(axes)
    size = min(max(_ELEMENTS // rows, 8), points)

    def chunked(x: Array) -> Array:
        return jnp.resize(jnp.broadcast_to(x, axes), (-(-points // size), size))

    found = jnp.moveaxis(
        lax.map(function, {name: chunked(x) for name, x in parameters.items()}), 0, -2
    )
    return found.reshape(*found.shape[:-2], -1)[..., :points].reshape(*found.shape[:-2], *axes)


def rows_of_lot(data: Sample, lot: Array) -> Sample:
    """Return the rows of one lot, as the lot 0. Its batch axes broadcast with those of `lot`.

    Unless the lots are traced, the other rows are dropped, so that a question to every lot takes
    about as long as one pass over the data.
    """
    lots = data._columns[LOT]
    if not is_traced(lots, lot) and not data.batch_shape:
        order = np.argsort(lots, kind="stable")
        first, last = (
            np.searchsorted(lots[order], lot, side)[..., None] for side in ("left", "right")
        )
        places = first + np.arange(1 << (max(int(np.max(last - first)), 4) - 1).bit_length())
        data = jax.tree.map(lambda column: column[order[np.minimum(places, last - 1)]], data)
        is_own = places < last
    else:
        is_own = lots == lot[..., None]
    data = broadcast(data, np.broadcast_shapes(data.batch_shape, is_own.shape[:-1]))
    columns = data._columns | {LOT: namespace(data).zeros(data.count.shape)}
    return replace(data, count=data.count * is_own, _columns=columns)
