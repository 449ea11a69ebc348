"""The integral over each lot's normal effect, and the effect's quantiles given the lot's rows.

In standard units z, a lot's integrand is φ(z) times its likelihood with sd * z added to the log
scale. That is log-concave, but may be very skewed: a lot with no failures cuts φ off on one side.
So Gauss-Hermite's rule would not do. Each lot gets the midpoint rule in t, where z = mode + width *
sinh(t), whose nodes are close near the mode and reach 14 standard deviations from it.

Rows are summed by lot in one pass, so the time and the memory are linear in the rows.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax._core.arrays import Array, Axes, Real, is_traced, namespace
from iwjax._core.derivatives import without_derivatives
from iwjax._core.struct import broadcast, replace
from iwjax._numerics import normal
from iwjax._numerics.roots import with_slope
from iwjax.data.sample import Sample
from iwjax.families.gumbel import WeibullDistribution
from iwjax.families.log_location_scale import LogLocationScale
from iwjax.families.parameters import Parameters
from iwjax.models.likelihoods.by_row import Observations

LOT = "(lot)"  # the column that holds the index of each row's lot
_NODES, _REACH, _WIDTH = 24, 2.65, 2.0  # the last two are t's end, and in standard deviations
_STEP = 2 * _REACH / _NODES
_MOST_STEPS = 30  # of the search for the modes
_ELEMENTS = 1 << 15  # rows times points, in one chunk


class Lots(NamedTuple):
    """The lots of one data set, at some points of the parameters.

    Attributes:
        rows, lives: the rows and their distributions with no effect, of axes (rows, *axes).
        lot: the index of each row's lot, below `lots`.
        axes: those of the points.
    """

    rows: Observations
    lives: LogLocationScale
    sd: Array
    lot: Array
    lots: int
    axes: Axes

    def log_integrand(self) -> Callable[[Array], Array]:
        """Return each lot's log integrand, as a function of z with the axes (lots, *axes)."""
        rows, lives = self.rows, self.lives
        if not self.has_weibull_sums:

            def by_rows(z: Array) -> Array:
                moved = replace(lives, centre=lives.centre + self.sd * z[self.lot])
                return self._by_lot(rows.log_probability(moved)) + normal.log_pdf(z)

            return by_rows
        # An effect multiplies all of a lot's cumulative hazards by exp(-shape * sd * z).
        log_z, ratio = lives.log_z(rows.time), lives.shape * self.sd
        constant = (
            self._by_lot(rows.is_exact * (lives.log_shape + log_z - rows.time)) + normal.LOG_PEAK
        )
        linear, hazard = -ratio * self._by_lot(1.0 * rows.is_exact), self._by_lot(jnp.exp(log_z))
        return lambda z: constant + z * (linear - z / 2) - hazard * jnp.exp(-ratio * z)

    @property
    def has_weibull_sums(self) -> bool:
        """Whether a lot's rows enter only by their failures and their total hazard."""
        is_plain = self.rows.within is None and self.rows.seen is None
        has_one_shape = jnp.ndim(self.lives.shape) <= len(self.axes)
        return isinstance(self.lives, WeibullDistribution) and is_plain and has_one_shape

    def _by_lot(self, values: Array) -> Array:
        """Return the sum over each lot's units of a value for each row."""
        terms = jnp.where(self.rows.units != 0, self.rows.units * values, 0.0)
        return jax.ops.segment_sum(terms, self.lot, self.lots)

    def _mode_and_width(self) -> tuple[Array, Array]:
        """Find roughly each lot's mode by Newton's method, and the width of its nodes."""
        lives, rows, log_integrand = self.lives, self.rows, self.log_integrand()
        # Start from the lot's mean log time, shrunk as if its lives were log-normal.
        units = self._by_lot(jnp.ones(())) + 1e-300
        ratio = self.sd * self._by_lot(lives.shape) / units + 1e-300
        precision, longest = units * ratio**2, 3 / ratio
        start = ratio * self._by_lot(lives.shape * (rows.time - lives.centre)) / (1 + precision)

        def advance(state: tuple[Array, ...]) -> tuple[Array, ...]:
            z, _, _, steps = state
            gradient, second = with_slope(lambda x: with_slope(log_integrand, x)[1], z)
            curvature = jnp.maximum(-second, 1.0)
            # On the flat side a full step would overshoot, unless it only returns toward 0.
            step = jnp.clip(
                gradient / curvature, -longest - jnp.maximum(z, 0), longest - jnp.minimum(z, 0)
            )
            return z + step, curvature, jnp.nan_to_num(step**2 * curvature).max(), steps + 1

        state: tuple[Array, ...] = start, 1 + 0 * start, jnp.float64(np.inf), jnp.int32(0)
        mode, curvature, *_ = lax.while_loop(
            lambda s: (s[2] > 0.1) & (s[3] < _MOST_STEPS), advance, state
        )
        return mode, _WIDTH * lax.rsqrt(curvature)

    def _rule(self) -> tuple[Array, Array, Array]:
        """Return the modes, the widths, and the rule's log terms, of axes (nodes, lots, *axes)."""
        frozen = without_derivatives(
            {name: getattr(self, name) for name in ("rows", "lives", "sd")}
        )
        mode, width = self._replace(**frozen)._mode_and_width()
        t, log_integrand = _STEP * (np.arange(_NODES) + 0.5) - _REACH, self.log_integrand()

        def log_term(node: tuple[Array, Array]) -> Array:
            return log_integrand(mode + width * node[0]) + node[1]

        nodes = np.sinh(t), np.log(_STEP * np.cosh(t))
        return mode, width, lax.map(log_term, nodes) if self.axes else jax.vmap(log_term)(nodes)

    def log_integrals(self) -> Array:
        """Return each lot's log-likelihood, with its effect integrated out."""
        _, width, log_terms = self._rule()
        return jax.nn.logsumexp(log_terms, 0) + jnp.log(width)

    def effects(self, p: Array) -> Array:
        """Return the quantile at p of each lot's effect on the log scale, given its rows."""
        mode, width, log_terms = self._rule()
        mass = jax.nn.softmax(log_terms, axis=0)
        # The CDF between the cells, with Euler and Maclaurin's correction to the midpoint rule.
        below = mass.cumsum(0)[:-1] + jnp.clip(
            jnp.diff(mass, axis=0) / 24, -mass[1:] / 3, mass[:-1]
        )
        below = jnp.clip(below, 1e-12, 1 - 1e-12)
        edge = jnp.clip((below < p).sum(0), 1, _NODES - 2)
        edges = np.arange(1, _NODES).reshape(-1, *[1] * edge.ndim)
        # In normal scores the CDF is nearly a line.
        low, high = (
            normal_quantile(jnp.where(edges == edge + step, below, 0.0).sum(0)) for step in (0, 1)
        )
        cells = edge + jnp.clip(
            (normal_quantile(p) - low) / jnp.maximum(high - low, 1e-9), -1.0, 2.0
        )
        return self.sd * (mode + width * jnp.sinh(_STEP * cells - _REACH))


def normal_quantile(p: Real) -> Array:
    """Return the standard normal's quantile, in one operation. It loses digits below 1e-10."""
    return math.sqrt(2) * lax.erf_inv(2 * jnp.asarray(p) - 1)


def in_chunks(function: Callable[[Parameters], Array], parameters: Parameters, rows: int) -> Array:
    """Apply a function of a vector of points to any array of them, a chunk at a time.

    The points are the last axis of the function's result, and become the last axes of this one.
    """
    axes = jnp.broadcast_shapes(*map(jnp.shape, parameters.values()))
    if not axes:
        return function(parameters)
    points = math.prod(axes)
    size = min(max(_ELEMENTS // rows, 32), points)

    def chunked(x: Array) -> Array:
        flat = jnp.broadcast_to(x, axes).ravel()
        return jnp.concatenate([flat, flat[: -points % size]]).reshape(-1, size)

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
        is_own: Array = places < last
    else:
        is_own = lots == lot[..., None]
    data = broadcast(data, np.broadcast_shapes(data.batch_shape, is_own.shape[:-1]))
    columns = data._columns | {LOT: namespace(data).zeros(data.count.shape)}
    return replace(data, count=data.count * is_own, _columns=columns)
