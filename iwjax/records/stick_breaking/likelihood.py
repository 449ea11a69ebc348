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
    """From the log time `start` over exp(`log_width`), for the units that have one."""

    used: Array
    start: Array
    log_width: Array

    @classmethod
    def of(cls, start: Array, end: Array) -> "_Range":
        used = (start > -jnp.inf) & (start < end)
        log_width = jnp.where(used & (end < jnp.inf), jnp.log(end - start), 1e300)
        return cls(used, jnp.where(used, start, 0.0), log_width)


class GammaTerms(NamedTuple):
    """The parts of each unit's likelihood that depend on its gamma alone."""

    log_gamma: Array
    gamma: Array
    exposed_share: Array  # (z(upper) - z(limit)) / z(upper)
    log_shares: tuple[Array, ...]  # of (z(start) - z(end)) / z(start), for each range


class Units(NamedTuple):
    """Units run along the first axis. Those that are not `real` are padding."""

    real: Array
    row: Array
    exact: Array
    failed: Array
    log_time: Array  # the upper bound; for a survivor, the lower
    to_limit: Array | None
    ranges: tuple[_Range, ...]  # censoring and then left truncation, if the sample can have them

    @classmethod
    def of(cls, sample: Sample, size: int) -> "Units":
        """One data set, each row repeated `count` times, and padded to `size` units."""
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
        share: Real = 1.0
        if self.to_limit is not None:
            share = jnp.where(self.to_limit < jnp.inf, 1 - jnp.exp(-gamma * self.to_limit), 1.0)
        log_shares = tuple(log_gumbel_cdf(log_gamma + part.log_width) for part in self.ranges)
        return GammaTerms(log_gamma, gamma, jnp.where(self.failed, share, 0.0), log_shares)

    def log_likelihoods(self, log_alpha: Array, log_beta: Array, terms: GammaTerms) -> Array:
        """Each unit's, without the factor 1 / t of an exact failure's density."""

        def log_z(log_time: Array) -> Array:
            return log_alpha - terms.gamma * (log_beta + log_time)

        own = log_z(self.log_time)
        exposure = jnp.exp(jnp.minimum(own, 700.0)) * terms.exposed_share
        total = jnp.where(self.exact, terms.log_gamma + own, 0.0) - exposure
        for sign, part, log_share in zip((1, -1), self.ranges, terms.log_shares, strict=False):
            log_chance = lax.optimization_barrier(log_gumbel_cdf(log_z(part.start) + log_share))
            total += jnp.where(part.used, sign * log_chance, 0.0)
        return total

    def outline(self) -> tuple[Array, Array, Array]:
        """The least, the mean and the standard deviation of the log times."""
        where = self.real | ~self.real.any(0)
        least = jnp.where(where, self.log_time, jnp.inf).min(0)
        return least, self.log_time.mean(0, where=where), self.log_time.std(0, where=where)


def fits(sample: Sample, size: int) -> Array:
    """Whether `Units.of` can hold one data set."""
    return (sample.count == jax.lax.floor(sample.count)).all() & (sample.units <= size)
