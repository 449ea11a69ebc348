"""The likelihood of any law that is symmetric in log z, with no loss of accuracy in its far tails.

A range is mirrored, if need be, into the upper half. Its chance is then the density at its point
nearest 0, times a factor of moderate size. So truncation, which divides two chances, cancels the
densities' exponents by a formula, and not by subtracting huge numbers.
"""

from typing import NamedTuple

import jax.numpy as jnp

from iwjax._core.arrays import Array, Real
from iwjax._core.derivatives import without_derivatives
from iwjax._core.struct import Struct, static
from iwjax._numerics.special import safe_log, softplus
from iwjax.families.log_location_scale import LogLocationScale, Symmetric
from iwjax.families.log_logistic import Logistic
from iwjax.families.log_normal import Gaussian
from iwjax.models.likelihoods.rows import Ranges, Rows, RowSet, ShapeTerms, Times

_OPEN = 1e30  # in log z
_NARROW = 1e-5  # a range of log z over which the log hazard is straight


class Failures(NamedTuple):
    """The exact failures: the rows of one unit, the others, the number of units, and the sums of
    their times and squares."""

    single: RowSet
    tied: RowSet
    units: Array
    total: Array
    squares: Array


class _Chance(NamedTuple):
    """Its logarithm is the log density at u + `anchor`, plus the `rest`."""

    anchor: Array
    rest: Array


def _chance(distribution: Symmetric, ends: Ranges) -> _Chance:
    u = distribution.u
    low = jnp.where(ends.has_low, distribution.shape * ends.low, -_OPEN)
    high = jnp.where(ends.has_high, distribution.shape * ends.high, _OPEN)
    mirrors, width = 2 * u + (low + high) < 0, high - low
    near, far = jnp.where(mirrors, -u - high, u + low), jnp.where(mirrors, -u - low, u + high)
    is_out, at_near, at_far = near > 0, distribution.log_tail(near), distribution.log_tail(far)
    fall = distribution.log_pdf_change(jnp.where(is_out, near, 0.0), jnp.where(is_out, width, far))
    narrow = jnp.minimum(width, _NARROW) * jnp.exp(-(at_near + at_far) / 2)
    hazard = jnp.where(width < _NARROW, narrow, at_near - at_far - fall)
    anchor = jnp.where(is_out, jnp.where(mirrors, high, low), -u)
    return _Chance(anchor, at_near + safe_log(-jnp.expm1(-jnp.minimum(hazard, 700.0))))


def _normal_log_pdf_sum(failures: Failures, distribution: Symmetric) -> Array:
    """Sum the normal log density over the failures, from their sufficient statistics."""
    u, shape = distribution.u, distribution.shape
    across = shape * (u * failures.total + shape * failures.squares / 2)
    return failures.units * distribution.log_pdf(u) - across


def _logistic_log_pdf_sum(failures: Failures, distribution: Symmetric) -> Array:
    """Sum x - 2 log(1 + e^x) over the failures, with one logarithm for a product of several.

    On a rough grid a product may overflow, which asks for a finer grid.
    """
    u, shape = distribution.u, distribution.shape

    def parts(row: Times) -> tuple[Real, Array]:
        if distribution.split is not None:
            return 0.0, 1 + distribution.exp_u_plus(shape * row.time)
        x = u + shape * row.time
        return jnp.where(x > 0, x, 0.0), 1 + jnp.exp(jnp.where(x > 0, -x, x))

    linear = failures.units * u + shape * failures.total
    total = failures.tied.add(lambda row: softplus(u + shape * row.time), -linear / 2)
    return -2 * failures.single.add_logarithms(parts, total)


_LOG_PDF_SUMS = {Gaussian: _normal_log_pdf_sum, Logistic: _logistic_log_pdf_sum}


class _Tails(NamedTuple):
    """Survivors have the `side` 1, and failures before the time -1."""

    units: Array
    time: Array
    side: Array


class _Truncated(NamedTuple):
    units: Array
    own: Ranges
    is_exact: Array
    given: Ranges


class SymmetricLikelihood(Struct):
    """One data set, with times as log t - centre. The `exact` failures, the `tails` and the
    `intervals` are those that are not truncated."""

    centre: Array
    failures: Array
    log_jacobian: Array
    share_failed: Array
    spread: Array
    exact: Failures
    tails: RowSet
    intervals: RowSet
    truncated: RowSet | None
    law: type[Symmetric] = static()

    @classmethod
    def of(cls, rows: Rows, law: type[Symmetric], reversible: bool) -> "SymmetricLikelihood":
        units, low, high = jnp.where(rows.units > 0, rows.units, 0.0), *map(safe_log, rows[:2])
        has_low, has_high, is_exact = low > -jnp.inf, high < jnp.inf, rows.lower == rows.upper
        time = jnp.where(has_high, high, jnp.where(has_low, low, 0.0))
        # Survivors count only where there are no failures.
        weight = units * (has_high + 1e-9 * has_low) + 1e-300
        centre = without_derivatives((weight * time).sum() / weight.sum())
        spread = jnp.std(time, where=has_low | has_high)
        failures, log_jacobian = (units * is_exact).sum(), -(units * is_exact * time).sum()
        share_failed = ((units * has_high).sum() + 0.5) / (units.sum() + 0.5)
        low, high, time = low - centre, high - centre, time - centre

        is_plain, truncated = units > 0, None
        if rows.entry is not None and rows.limit is not None:
            is_cut = is_plain & ((rows.entry > 0) | (rows.limit < jnp.inf))
            given = Ranges.of(
                units, safe_log(rows.entry) - centre, safe_log(rows.limit) - centre, is_cut
            )
            own = Ranges.of(units, low, high, is_cut)
            truncated = RowSet.of(_Truncated(own.units, own, is_exact, given), reversible)
            is_plain &= ~is_cut

        exact = Times.of(units, time, is_plain & is_exact)
        single, tied = (Times.of(*exact, (units == 1) == each) for each in (True, False))
        sums = ((exact.units * exact.time**power).sum() for power in (0, 1, 2))
        tails = Times.of(units, time, is_plain & (has_low != has_high))
        intervals = Ranges.of(units, low, high, is_plain & has_low & has_high & ~is_exact)
        return cls(
            *(centre, failures, log_jacobian, share_failed, spread),
            Failures(RowSet.of(single, reversible), RowSet.of(tied, reversible), *sums),
            RowSet.of(_Tails(*tails, jnp.where(has_low, 1.0, -1.0)), reversible),
            RowSet.of(intervals, reversible),
            truncated,
            law,
        )

    def shape_terms(self, log_shape: Array, log_exposure: Array | None = None) -> ShapeTerms:
        constant = self.failures * log_shape + self.log_jacobian
        return ShapeTerms(log_shape, jnp.exp(log_shape), constant, jnp.zeros_like(log_shape))

    def log_value(self, terms: ShapeTerms, distribution: LogLocationScale) -> Array:
        assert isinstance(distribution, Symmetric)
        law, u, shape = self.law, distribution.u, distribution.shape

        def of_interval(row: Ranges) -> Array:
            chance = _chance(distribution, row)
            return law.log_pdf(u + chance.anchor) + chance.rest

        def of_truncated(row: _Truncated) -> Array:
            own, given = _chance(distribution, row.own), _chance(distribution, row.given)
            anchor = jnp.where(row.is_exact, shape * row.own.low, own.anchor)
            rest = jnp.where(row.is_exact, 0.0, own.rest) - given.rest
            return law.log_pdf_change(u + given.anchor, anchor - given.anchor) + rest

        total = terms.constant + _LOG_PDF_SUMS[law](self.exact, distribution)
        total = self.tails.add(lambda row: law.log_sf(row.side * (u + shape * row.time)), total)
        total = self.intervals.add(of_interval, total)
        return total if self.truncated is None else self.truncated.add(of_truncated, total)

    def likely_u(self, terms: ShapeTerms, a: Real, log_b: Array) -> Array:
        """Half of those that fail do so by the centre, unless the prior forbids so high a rate."""
        most = jnp.log(self.failures + jnp.maximum(a, 0) + 1) - log_b
        return jnp.minimum(self.law.rough_quantile(self.share_failed / 2), most + 0 * terms.shape)

    def likely_log_shape(self) -> Array:
        return jnp.where(self.spread > 1e-12, -jnp.log(self.spread), 0.0)
