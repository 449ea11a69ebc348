"""The exponentiated inverse Weibull's likelihood, unit by unit, each with parameters of its own.

With z(t) = alpha (beta t)^-gamma, a unit contributes

    [F(upper) - F(lower)] / [F(limit) - F(entry)],

with the density on top for an exact failure. So record i has f_i(x_i) / F_i(x_(i-1)).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax._core.arrays import Array, Real
from iwjax._numerics.special import log_gumbel_cdf, safe_log
from iwjax.data.sample import Sample


class _Range(NamedTuple):
    """An interval of log times for each unit, within which it is censored or truncated.

    Attributes:
        used: the unit has such an interval, which starts at a positive time.
        log_width: the logarithm of its length in log time; huge if it has no end.
    """

    used: Array
    start: Array
    log_width: Array

    @classmethod
    def of(cls, start: Array, end: Array) -> "_Range":
        used = (start > -jnp.inf) & (start < end)
        log_width = jnp.where(used & (end < jnp.inf), jnp.log(end - start), 1e300)
        return cls(used, jnp.where(used, start, 0.0), log_width)


class GammaTerms(NamedTuple):
    """The parts of each unit's likelihood that depend on its gamma alone.

    Attributes:
        exposed_share: (z(upper) - z(limit)) / z(upper), or 0 for a survivor.
        log_shares: the logarithm of (z(start) - z(end)) / z(start), for each of the units' ranges.
    """

    log_gamma: Array
    gamma: Array
    exposed_share: Array
    log_shares: tuple[Array, ...]


class Units(NamedTuple):
    """A sample with one entry for each unit, along the first axis.

    Attributes:
        real: the entry is a unit, and not padding.
        row: the unit's row in the sample.
        exact, failed: it failed at a known time; it failed before a finite time.
        log_time: the logarithm of its upper bound, or for a survivor of its lower bound.
        to_limit: log(limit / upper), or None if the sample is not truncated on the right.
        ranges: the intervals of censoring and then of left truncation, if the sample can have them.
    """

    real: Array
    row: Array
    exact: Array
    failed: Array
    log_time: Array
    to_limit: Array | None
    ranges: tuple[_Range, ...]

    @classmethod
    def of(cls, sample: Sample, size: int) -> "Units":
        """Repeat each row of one data set `count` times, and pad the result to `size` units."""
        ends = jnp.cumsum(sample.count)
        row = jnp.searchsorted(ends, np.arange(size) + 0.5).astype(np.int32)
        real, row = row < len(ends), jnp.minimum(row, len(ends) - 1)

        def logs(times: Array | None, open_end: float) -> Array:
            return safe_log(jnp.where(real, open_end if times is None else times[row], open_end))

        lower, upper = map(logs, sample.bounds(), (0.0, np.inf))
        entry, limit = logs(sample.entry, 0.0), logs(sample.limit, np.inf)
        failed = upper < jnp.inf
        log_time = jnp.select([failed, lower > -jnp.inf], [upper, lower])
        to_limit = None if sample.limit is None else jnp.where(failed, limit - upper, jnp.inf)
        ranges = [] if sample.records == "lower" else [_Range.of(lower, upper)]
        ranges += [] if sample.entry is None else [_Range.of(entry, limit)]
        return cls(real, row, lower == upper, failed, log_time, to_limit, tuple(ranges))

    def gamma_terms(self, log_gamma: Array, gamma: Array) -> GammaTerms:
        """Return the terms that can be reused while alpha and beta change."""
        share: Real = 1.0
        if self.to_limit is not None:
            share = jnp.where(self.to_limit < jnp.inf, 1 - jnp.exp(-gamma * self.to_limit), 1.0)
        log_shares = tuple(log_gumbel_cdf(log_gamma + part.log_width) for part in self.ranges)
        return GammaTerms(log_gamma, gamma, jnp.where(self.failed, share, 0.0), log_shares)

    def log_likelihoods(self, log_alpha: Array, log_beta: Array, terms: GammaTerms) -> Array:
        """Return each unit's log-likelihood, without the factor 1 / t of a failure's density."""

        def log_z(log_time: Array) -> Array:
            return log_alpha - terms.gamma * (log_beta + log_time)

        own = log_z(self.log_time)
        exposure = jnp.exp(jnp.minimum(own, 700.0)) * terms.exposed_share
        total = jnp.where(self.exact, terms.log_gamma + own, 0.0) - exposure
        for sign, part, log_share in zip((1, -1), self.ranges, terms.log_shares, strict=False):
            log_p = lax.optimization_barrier(log_gumbel_cdf(log_z(part.start) + log_share))
            total += jnp.where(part.used, sign * log_p, 0.0)
        return total

    def outline(self) -> tuple[Array, Array, Array]:
        """Return the least, the mean and the standard deviation of the log times."""
        where = self.real | ~self.real.any(0)
        least = jnp.where(where, self.log_time, jnp.inf).min(0)
        return least, self.log_time.mean(0, where=where), self.log_time.std(0, where=where)


def fits(sample: Sample, size: int) -> Array:
    """Return whether one data set has whole counts, and at most `size` units."""
    return (sample.count == jax.lax.floor(sample.count)).all() & (sample.units <= size)
