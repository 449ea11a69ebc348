"""The one likelihood behind every scheme.

Order each row's bounds by z, as `near` and `far`. The chance of such a range is

    exp(-z_near) * (1 - exp(-(z_far - z_near))),

with the density's factor in place of the second for an exact failure. Truncation divides by the
chance of its own range. Since z = e^u w(shape),

    log L = constant(shape) + failures * u - e^u * exposure(shape)
            + Σ count * log(1 - exp(-e^u * gap(shape))),

so only the *gaps*, rows with a finite `far`, cost anything for each value of u.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax.model.points import Points
from iwjax.model.sample import Sample
from iwjax.numerics.arrays import Array
from iwjax.numerics.compiler import anywhere, stored
from iwjax.numerics.elementary import exp
from iwjax.numerics.special import log_gumbel_cdf, safe_log

_ROWS_AT_ONCE = 1024


class _Exposed(NamedTuple):
    """Units exposed up to `near`, over a range of log time of `log_width` (None: from z = 0)."""

    count: Array
    near: Array
    log_width: Array | None


class _Gaps(NamedTuple):
    """Ranges that end at `far`. Truncation has a negative count."""

    count: Array
    far: Array
    log_width: Array


class ShapeTerms(NamedTuple):
    """The parts of the log-likelihood that depend on the shape alone."""

    log_shape: Array
    shape: Array
    constant: Array
    log_exposure: Array


class Likelihood(NamedTuple):
    """One data set, with times as sign * (log t - centre), so that w = exp(shape * time)."""

    sign: Array
    centre: Array
    failures: Array
    time_sum: Array
    log_jacobian: Array
    exposed: _Exposed
    gaps: _Gaps
    following: Array | None

    @classmethod
    def of(cls, sample: Sample, sign: Array, *, reversible: bool = False) -> "Likelihood":
        """By default a loop visits just the rows that are gaps, which allows
        forward derivatives only. `reversible` sums over every row instead."""
        lower, upper = sample.bounds()
        near, far = _by_z(lower, upper, sign)
        count = jnp.where(sample.count > 0, sample.count, 0.0)
        is_exact = lower == upper
        is_gap = ~is_exact & (far < jnp.inf)
        gaps = _gaps(count, near, far, is_gap)
        is_exposed, log_width = near > -jnp.inf, None

        if sample.entry is not None or sample.limit is not None:
            entry = jnp.where(count > 0, 0.0 if sample.entry is None else sample.entry, 0.0)
            limit = jnp.where(count > 0, np.inf if sample.limit is None else sample.limit, np.inf)
            near_limit, far_limit = _by_z(entry, limit, sign)
            is_exposed &= near > near_limit
            log_width = _log_width(near_limit, near, is_exposed)
            ranges = _gaps(-count, near_limit, far_limit, far_limit < jnp.inf)
            gaps = jax.tree.map(lambda *parts: jnp.concatenate(parts), gaps, ranges)

        # With the largest exposed time at 0 the exposure can neither overflow nor vanish.
        top = jnp.where(is_exposed, near, -jnp.inf).max()
        any_time = jnp.where(far < jnp.inf, far, -jnp.inf).max()
        top = lax.stop_gradient(jnp.select([top > -jnp.inf, any_time > -jnp.inf], [top, any_time]))

        exact_count = jnp.where(is_exact, count, 0.0)
        failures = exact_count.sum()
        time_sum = (exact_count * jnp.where(is_exact, near - top, 0.0)).sum()
        exposed = _Exposed(count * is_exposed, jnp.where(is_exposed, near - top, 0.0), log_width)
        gaps = gaps._replace(far=gaps.far - top)
        following = None if reversible else _following(gaps)
        log_jacobian = -sign * (time_sum + failures * top)
        return cls(sign, sign * top, failures, time_sum, log_jacobian, exposed, gaps, following)

    def shape_terms(self, log_shape: Array, log_exposure: Array | None = None) -> ShapeTerms:
        """Pass `log_exposure` if it is known: it takes a pass over the rows."""
        shape = jnp.exp(log_shape)
        if log_exposure is None:
            log_exposure = self._log_exposure(log_shape, shape)
        constant = self.failures * log_shape + shape * self.time_sum + self.log_jacobian
        return ShapeTerms(log_shape, shape, stored(constant), log_exposure)

    def log_value(self, terms: ShapeTerms, points: Points) -> Array:
        """The log-likelihood at points with the shapes of `terms`."""

        def gap_term(gap: _Gaps) -> Array:
            log_gap = terms.shape * gap.far + log_gumbel_cdf(terms.log_shape + gap.log_width)
            exp_v = None if points.split is None else points.exp_u_plus(log_gap)
            return gap.count * log_gumbel_cdf(points.u + log_gap, exp_v)

        total = terms.constant + self.failures * points.u - points.exp_u_plus(terms.log_exposure)
        return self._add_gaps(gap_term, total)

    def at(self, log_shape: Array, u: Array) -> Array:
        terms = self.shape_terms(log_shape)
        return self.log_value(terms, Points(log_shape, terms.shape, u, self.centre, self.sign))

    def likely_u(self, terms: ShapeTerms) -> Array:
        """A first guess at the best u: expected events over exposure."""
        events = jnp.maximum(self.failures + 0.7 * self.gaps.count.sum(), 0.5)
        return jnp.log(events) - jnp.where(terms.log_exposure > -jnp.inf, terms.log_exposure, 0.0)

    def likely_log_shape(self) -> Array:
        """A first guess at the log shape, from the spread of the log times."""
        weight = jnp.concatenate([self.exposed.count, self.gaps.count]) > 0
        times = jnp.concatenate([self.exposed.near, self.gaps.far])
        spread = jnp.std(times, where=weight)
        return jnp.where(spread > 1e-12, -jnp.log(spread), 0.0)

    def _add_gaps(self, term: Callable[[_Gaps], Array], start: Array) -> Array:
        following, rows = self.following, len(self.gaps.count)
        if following is None:
            return start + jax.vmap(term)(self.gaps).sum(0)

        def add(state: tuple[Array, Array]) -> tuple[Array, Array]:
            index, total = state
            gap = jax.tree.map(lambda column: column[jnp.minimum(index, rows - 1)], self.gaps)
            gap = gap._replace(count=jnp.where(index < rows, gap.count, 0.0))
            return following[index + 1], total + term(gap)

        return lax.while_loop(lambda s: anywhere(s[0] < rows), add, (following[0], start))[1]

    def _log_exposure(self, log_shape: Array, shape: Array) -> Array:
        # Under truncation the exposure is proportional to a tiny shape: take that factor out.
        factor = 0.0 if self.exposed.log_width is None else jnp.clip(log_shape, -600.0, 0.0)

        def block_sum(rows: _Exposed) -> Array:
            rows = jax.tree.map(lambda column: column.reshape(-1, *[1] * jnp.ndim(shape)), rows)
            log_w = shape * rows.near
            if rows.log_width is not None:
                log_w += log_gumbel_cdf(log_shape + rows.log_width) - factor
            return stored(rows.count * exp(log_w)).sum(0)

        rows = len(self.exposed.count)
        if rows <= _ROWS_AT_ONCE:
            return safe_log(block_sum(self.exposed)) + factor

        def blocks(column: Array) -> Array:
            return jnp.pad(column, (0, -rows % _ROWS_AT_ONCE)).reshape(-1, _ROWS_AT_ONCE)

        return safe_log(lax.map(block_sum, jax.tree.map(blocks, self.exposed)).sum(0)) + factor


def _by_z(lower: Array, upper: Array, sign: Array) -> tuple[Array, Array]:
    """Signed log times, the one with the smaller z first."""
    low, high = safe_log(lower), safe_log(upper)
    sign = lax.stop_gradient(sign)
    return jnp.where(sign > 0, low, -high), jnp.where(sign > 0, high, -low)


def _log_width(start: Array, end: Array, used: Array) -> Array:
    closed = used & (start > -jnp.inf)
    return jnp.where(closed, jnp.log(jnp.where(closed, end - start, 1.0)), 1e300)


def _gaps(count: Array, near: Array, far: Array, used: Array) -> _Gaps:
    return _Gaps(
        jnp.where(used, count, 0.0), jnp.where(used, far, 0.0), _log_width(near, far, used)
    )


def _following(gaps: _Gaps) -> Array:
    """For each row, and two past the last, the index of the first real gap from there on."""
    rows = len(gaps.count)
    own = jnp.where(gaps.count != 0, jnp.arange(rows, dtype=np.int32), rows)
    return jnp.pad(lax.cummin(own, reverse=True), (0, 2), constant_values=rows)
