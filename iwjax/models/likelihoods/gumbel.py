"""The likelihood of the Weibull and the inverse Weibull, for any censoring and truncation.

Order each row's bounds by z, as `near` and `far`. The probability of such a range is

    exp(-z_near) * (1 - exp(-(z_far - z_near))),

with the density's factor in place of the second for an exact failure. Truncation divides by the
probability of its own range. Since z = e^u w(shape),

    log L = constant(shape) + failures * u - e^u * exposure(shape)
            + Σ count * log(1 - exp(-e^u * gap(shape))),

where the *exposure* is Σ count * w_near and a row's *gap* is w_far - w_near. So only the censored
rows with a finite `far`, which are also called gaps, cost anything for each value of u.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax._core.arrays import Array, Real
from iwjax._core.derivatives import with_derivatives_of, without_derivatives
from iwjax._core.struct import Struct, static
from iwjax._numerics.special import gumbel_cdf_parts, log_gumbel_cdf, safe_log
from iwjax.families.log_location_scale import LogLocationScale
from iwjax.models.likelihoods.rows import Rows, RowSet, ShapeTerms

# Beyond _ROWS_AT_ONCE rows, the exposure is summed in blocks, up to the last exposed row.
_ROWS_AT_ONCE, _LEAST_BLOCK, _LARGEST_BLOCK = 32, 16, 1024


class _Exposed(NamedTuple):
    """The rows that add to the exposure.

    Attributes:
        near: the time up to which the units were exposed.
        log_width: the logarithm of the length in log time of that exposure, which truncation can
            shorten. None if every row's starts from z = 0.
    """

    units: Array
    near: Array
    log_width: Array | None


class _Gaps(NamedTuple):
    """The rows that have a gap, and with a negative count the ranges of truncation that do.

    Attributes:
        far: the time at which the range ends.
        log_width: the logarithm of its length in log time. None if every range starts from z = 0.
    """

    units: Array
    far: Array
    log_width: Array | None


class GumbelLikelihood(Struct):
    """One data set, with times as direction * (log t - centre), so that w = exp(shape * time).

    Attributes:
        centre: the log time at which the distribution's u must be given.
        failures, time_sum: the number of exact failures, and the sum of their times.
        log_jacobian: turns their densities of log time into densities of time.
        exposed, gaps: the rows of the two sums in the formula above.
        last_exposed: the index of the last exposed row, or None to sum all rows at once.
        has_single_gaps: each gap is one unit, so that several can share a logarithm.
    """

    centre: Array
    failures: Array
    time_sum: Array
    log_jacobian: Array
    exposed: _Exposed
    gaps: RowSet
    last_exposed: Array | None
    has_single_gaps: bool = static()

    @classmethod
    def of(cls, rows: Rows, direction: float, reversible: bool) -> "GumbelLikelihood":
        """Prepare the rows of one data set.

        The sums are loops that skip the rows that add nothing. Reverse mode cannot go through those
        loops, so a `reversible` likelihood sums all its rows at once.
        """
        lower, upper = rows.lower, rows.upper
        near, far = _by_z(lower, upper, direction)
        count = jnp.where(rows.units > 0, rows.units, 0.0)
        is_exact = lower == upper
        is_gap = ~is_exact & (far < jnp.inf)
        gaps = _gaps(count, near, far, is_gap)
        is_exposed, log_width = near > -jnp.inf, None

        if rows.entry is not None and rows.limit is not None:
            entry = jnp.where(count > 0, rows.entry, 0)
            limit = jnp.where(count > 0, rows.limit, np.inf)
            near_limit, far_limit = _by_z(entry, limit, direction)
            is_exposed &= near > near_limit
            log_width = _log_width(near_limit, near, is_exposed)
            ranges = _gaps(-count, near_limit, far_limit, far_limit < jnp.inf)
            gaps = jax.tree.map(lambda *parts: jnp.concatenate(parts), gaps, ranges)

        # With the largest exposed time at 0 the exposure can neither overflow nor vanish.
        top = jnp.where(is_exposed, near, -jnp.inf).max()
        any_time = jnp.where(far < jnp.inf, far, -jnp.inf).max()
        top = jnp.where(top > -jnp.inf, top, jnp.where(any_time > -jnp.inf, any_time, 0.0))
        top = without_derivatives(top)

        exact_count = jnp.where(is_exact, count, 0.0)
        failures = exact_count.sum()
        time_sum = (exact_count * jnp.where(is_exact, near - top, 0.0)).sum()
        exposed = _Exposed(count * is_exposed, jnp.where(is_exposed, near - top, 0.0), log_width)
        most, has_intervals, are_single = rows.costly
        gaps = _Gaps(gaps.units, gaps.far - top, gaps.log_width if has_intervals else None)
        if most in (0, 1):  # keep only the row that has a gap, if there can be one
            gaps = jax.tree.map(lambda x: x[gaps.units.argmax(), None][:most], gaps)
        gap_rows = RowSet.of(gaps, at_once=reversible or most is not None)
        log_jacobian = -direction * (time_sum + failures * top)
        last = jnp.where(exposed.units > 0, np.arange(len(count)), -1).max()
        sums = failures, time_sum, log_jacobian
        return cls(
            direction * top, *sums, exposed, gap_rows, None if reversible else last, are_single
        )

    def shape_terms(self, log_shape: Array, log_exposure: Array | None = None) -> ShapeTerms:
        """Return the terms for these shapes. Pass their `log_exposure` if it is known already."""
        shape = jnp.exp(log_shape)
        if log_exposure is None:
            log_exposure = self._log_exposure(log_shape)
        else:
            log_exposure = with_derivatives_of(
                type(self)._log_exposure, log_exposure, self, log_shape
            )
        constant = self.failures * log_shape + shape * self.time_sum + self.log_jacobian
        return ShapeTerms(log_shape, shape, constant, log_exposure)

    @jax.jit  # so that all kernels share its tracing
    def log_value(self, terms: ShapeTerms, distribution: LogLocationScale) -> Array:
        """Return the log-likelihood of distributions whose centre is this likelihood's."""

        def gap_in_z(gap: _Gaps) -> tuple[Array, ...]:
            """Return log(z_far - z_near), and then that difference's factors if e^u is split."""
            shift = terms.shape * gap.far
            if gap.log_width is not None:
                shift += log_gumbel_cdf(terms.log_shape + gap.log_width)
            return distribution.u + shift, *distribution.factors_of_exp(shift)

        total = (
            terms.constant
            + self.failures * distribution.u
            - distribution.exp_u_plus(terms.log_exposure)
        )
        if self.has_single_gaps:
            return self.gaps.add_logarithms(lambda gap: gumbel_cdf_parts(*gap_in_z(gap)), total)
        return self.gaps.add(lambda gap: log_gumbel_cdf(*gap_in_z(gap)), total)

    def likely_u(self, terms: ShapeTerms, a: Real, log_b: Array) -> Array:
        """Return a first guess at the mode of u for each shape: log(events / exposure).

        A unit that is known only to lie below z counts as z / (e^z - 1) events. That z is estimated
        from the share of the units that are exposed, which is about e^-z. A gamma prior on e^u
        counts as `a` more events and an exposure of at least exp(`log_b`).
        """
        in_gaps, exposed = self.gaps.columns.units.sum(), self.exposed.units.sum()
        share = jnp.clip(exposed / jnp.maximum(exposed + in_gaps, 1e-300), 1e-3, 0.9)
        events = jnp.maximum(self.failures + in_gaps * jnp.log(share) / (1 - 1 / share) + a, 0.5)
        log_exposure = jnp.maximum(terms.log_exposure, log_b)
        return jnp.log(events) - jnp.where(log_exposure > -jnp.inf, log_exposure, 0.0)

    def likely_log_shape(self) -> Array:
        """Return a first guess at the log shape, from the standard deviation of the log times."""
        weight = jnp.concatenate([self.exposed.units, self.gaps.columns.units]) > 0
        times = jnp.concatenate([self.exposed.near, self.gaps.columns.far])
        deviation = jnp.std(times, where=weight)
        return jnp.where(deviation > 1e-12, -jnp.log(deviation), 0.0)

    def _log_exposure(self, log_shape: Array) -> Array:
        """Return the logarithm of the exposure for each shape, by one pass over the rows."""
        shape = jnp.exp(log_shape)
        # Under truncation the exposure is proportional to a tiny shape: take that factor out.
        factor = 0.0 if self.exposed.log_width is None else jnp.clip(log_shape, -600.0, 0.0)

        def block_sum(rows: _Exposed) -> Array:
            rows = jax.tree.map(lambda column: column.reshape(-1, *[1] * jnp.ndim(shape)), rows)
            log_w = shape * rows.near
            if rows.log_width is not None:
                log_w += log_gumbel_cdf(log_shape + rows.log_width) - factor
            return (rows.units * jnp.exp(log_w)).sum(0)

        rows = len(self.exposed.units)
        if rows <= _ROWS_AT_ONCE or self.last_exposed is None:
            return safe_log(block_sum(self.exposed)) + factor
        size = int(np.clip(rows // 16, _LEAST_BLOCK, _LARGEST_BLOCK))
        blocks = jax.tree.map(
            lambda x: jnp.pad(x, (0, -rows % size)).reshape(-1, size), self.exposed
        )
        end = lax.div(self.last_exposed + size, size)

        def add(block: Array, total: Array) -> Array:
            return total + block_sum(jax.tree.map(lambda x: _row(x, block), blocks))

        return safe_log(lax.fori_loop(0, end, add, jnp.zeros_like(shape))) + factor


def _row(table: Array, index: Array) -> Array:
    return lax.dynamic_index_in_dim(table, index, keepdims=False, allow_negative_indices=False)


def _by_z(lower: Array, upper: Array, direction: float) -> tuple[Array, Array]:
    """Return a range's ends as direction * log t, the one with the smaller z first."""
    low, high = safe_log(lower), safe_log(upper)
    return (low, high) if direction > 0 else (-high, -low)


def _log_width(start: Array, end: Array, used: Array) -> Array:
    """Return log(end - start), or a huge number for a range that is open or not used."""
    closed = used & (start > -jnp.inf)
    return jnp.where(closed, jnp.log(jnp.where(closed, end - start, 1.0)), 1e300)


def _gaps(count: Array, near: Array, far: Array, used: Array) -> _Gaps:
    return _Gaps(
        jnp.where(used, count, 0.0), jnp.where(used, far, 0.0), _log_width(near, far, used)
    )
