"""The likelihood of the families that are symmetric in log z: the log-normal and log-logistic.

It loses no accuracy in the far tails. A range of log z is mirrored, if need be, so that its middle
is positive. Its probability is then the density at its point nearest 0, times a factor of moderate
size. Truncation divides two such probabilities. So the two densities' exponents are cancelled by a
formula, and not by subtracting huge numbers.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from iwjax._core.arrays import Array, Real
from iwjax._core.derivatives import without_derivatives
from iwjax._core.struct import Struct, static
from iwjax._numerics.special import safe_log, softplus
from iwjax.families.log_location_scale import LogLocationScale, Symmetric
from iwjax.families.log_logistic import Logistic
from iwjax.families.log_normal import Gaussian
from iwjax.models.likelihoods.rows import Ranges, Rows, RowSet, ShapeTerms, Times

_OPEN = 1e30  # the log z that stands for an open end
_NARROW = 1e-5  # a width in log z over which the log hazard is as good as linear


class Failures(NamedTuple):
    """The exact failures that are not truncated.

    Attributes:
        single, tied: the rows of exactly one unit, and the other rows.
        units: the number of units in all of them.
        total, squares: the sums over those units of the times and of their squares.
    """

    single: RowSet
    tied: RowSet
    units: Array
    total: Array
    squares: Array


class _Probability(NamedTuple):
    """A range's log probability, as the log density at log z = u + `anchor`, plus the `rest`."""

    anchor: Array
    rest: Array


def _probability(distribution: Symmetric, ends: Ranges) -> _Probability:
    """Return the probability of a range: S(near) * (1 - exp(-hazard)), after any mirroring.

    Here `hazard` is the cumulative hazard over the range. Over a narrow one a difference would be
    mostly rounding error, so it is the width times the geometric mean of the hazards at the ends.
    """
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
    return _Probability(anchor, at_near + safe_log(-jnp.expm1(-jnp.minimum(hazard, 700.0))))


def _normal_log_pdf_sum(failures: Failures, distribution: Symmetric) -> Array:
    """Sum the normal log density over the failures, from their sufficient statistics."""
    u, shape = distribution.u, distribution.shape
    across = shape * (u * failures.total + shape * failures.squares / 2)
    return failures.units * distribution.log_pdf(u) - across


def _logistic_log_pdf_sum(failures: Failures, distribution: Symmetric) -> Array:
    """Sum the log density x - 2 log(1 + e^x) over the failures, where x is log z.

    Several failures share one logarithm of a product. On a coarse grid that product may overflow,
    and a finer grid is then tried.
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
    """Rows with one open end. `side` is 1 for survivors, and -1 for failures before the time."""

    units: Array
    time: Array
    side: Array


class _Truncated(NamedTuple):
    """Truncated rows, each with its `own` range and the range that it is `given` to lie in."""

    units: Array
    own: Ranges
    is_exact: Array
    given: Ranges


class SymmetricLikelihood(Struct):
    """One data set, with its rows sorted by kind and its times as log t - centre.

    Attributes:
        centre: the log time at which the distribution's u must be given.
        failures: the number of exact failures, truncated or not.
        log_jacobian: turns their densities of log time into densities of time.
        share_failed, deviation: roughly the share of the units that failed, and the standard
            deviation of the rows' log times. They serve only for first guesses.
        exact, tails, intervals: the rows that are not truncated.
        truncated: the rows that are, or None if the sample has no columns of truncation.
    """

    centre: Array
    failures: Array
    log_jacobian: Array
    share_failed: Array
    deviation: Array
    exact: Failures
    tails: RowSet
    intervals: RowSet
    truncated: RowSet | None
    law: type[Symmetric] = static()

    @classmethod
    def of(cls, rows: Rows, law: type[Symmetric], reversible: bool) -> "SymmetricLikelihood":
        """Sort the rows by kind. If `reversible`, reverse mode can go through the sums."""
        units, low, high = jnp.where(rows.units > 0, rows.units, 0.0), *map(safe_log, rows[:2])
        has_low, has_high, is_exact = low > -jnp.inf, high < jnp.inf, rows.lower == rows.upper
        time = jnp.where(has_high, high, jnp.where(has_low, low, 0.0))
        # Survivors count only where there are no failures.
        weight = units * (has_high + 1e-9 * has_low) + 1e-300
        centre = without_derivatives((weight * time).sum() / weight.sum())
        deviation = jnp.std(time, where=has_low | has_high)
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
            *(centre, failures, log_jacobian, share_failed, deviation),
            Failures(RowSet.of(single, reversible), RowSet.of(tied, reversible), *sums),
            RowSet.of(_Tails(*tails, jnp.where(has_low, 1.0, -1.0)), reversible),
            RowSet.of(intervals, reversible),
            truncated,
            law,
        )

    def shape_terms(self, log_shape: Array, log_exposure: Array | None = None) -> ShapeTerms:
        """Return the terms for these shapes. These families have no exposure, so it is ignored."""
        constant = self.failures * log_shape + self.log_jacobian
        return ShapeTerms(log_shape, jnp.exp(log_shape), constant, jnp.zeros_like(log_shape))

    @jax.jit  # so that all kernels share its tracing
    def log_value(self, terms: ShapeTerms, distribution: LogLocationScale) -> Array:
        """Return the log-likelihood of distributions whose centre is this likelihood's."""
        assert isinstance(distribution, Symmetric)
        law, u, shape = self.law, distribution.u, distribution.shape

        def of_interval(row: Ranges) -> Array:
            probability = _probability(distribution, row)
            return law.log_pdf(u + probability.anchor) + probability.rest

        def of_truncated(row: _Truncated) -> Array:
            own, given = _probability(distribution, row.own), _probability(distribution, row.given)
            anchor = jnp.where(row.is_exact, shape * row.own.low, own.anchor)
            rest = jnp.where(row.is_exact, 0.0, own.rest) - given.rest
            return law.log_pdf_change(u + given.anchor, anchor - given.anchor) + rest

        total = terms.constant + _LOG_PDF_SUMS[law](self.exact, distribution)
        total = self.tails.add(lambda row: law.log_sf(row.side * (u + shape * row.time)), total)
        total = self.intervals.add(of_interval, total)
        return total if self.truncated is None else self.truncated.add(of_truncated, total)

    def likely_u(self, terms: ShapeTerms, a: Real, log_b: Array) -> Array:
        """Return a first guess at the mode of u: half of the failures come before the centre.

        The guess is lowered if a gamma prior on e^u, with `a` and `log_b`, rules it out.
        """
        most = jnp.log(self.failures + jnp.maximum(a, 0) + 1) - log_b
        return jnp.minimum(self.law.rough_quantile(self.share_failed / 2), most + 0 * terms.shape)

    def likely_log_shape(self) -> Array:
        """Return a first guess at the log shape, from the standard deviation of the log times."""
        return jnp.where(self.deviation > 1e-12, -jnp.log(self.deviation), 0.0)
