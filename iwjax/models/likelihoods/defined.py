"""The likelihood of a defined family: a sum over the rows of its own formulas."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from iwjax._core.arrays import Array
from iwjax._numerics.special import safe_log
from iwjax.families.defined_distribution import DefinedDistribution
from iwjax.models.likelihoods.rows import Ranges, Rows, RowSet, Times


class DefinedLikelihood(NamedTuple):
    """One data set, with its rows sorted by kind and its times in logs.

    Attributes:
        log_jacobian: turns the exact failures' densities of log time into densities of time.
        exact, survivors: the rows of exact failures, and of right-censored units.
        ranges: the other censored rows. Truncation divides by the probability of a range, so it is
            here too, with a negative count.
    """

    log_jacobian: Array
    exact: RowSet
    survivors: RowSet
    ranges: RowSet

    @classmethod
    def of(cls, rows: Rows, reversible: bool) -> "DefinedLikelihood":
        """Sort the rows by kind. If `reversible`, reverse mode can go through the sums."""
        units, low, high = jnp.where(rows.units > 0, rows.units, 0.0), *map(safe_log, rows[:2])
        has_high, is_exact = high < jnp.inf, rows.lower == rows.upper
        exact = Times.of(units, low, is_exact)
        survivors = Times.of(units, low, ~has_high & (low > -jnp.inf))
        ranges = Ranges.of(units, low, high, has_high & ~is_exact)
        if rows.entry is not None and rows.limit is not None:
            is_cut = (units > 0) & ((rows.entry > 0) | (rows.limit < jnp.inf))
            given = Ranges.of(-units, safe_log(rows.entry), safe_log(rows.limit), is_cut)
            ranges = jax.tree.map(lambda *parts: jnp.concatenate(parts), ranges, given)
        kinds = (RowSet.of(each, reversible) for each in (exact, survivors, ranges))
        return cls(-(exact.units * exact.time).sum(), *kinds)

    @jax.jit  # so that all kernels share its tracing
    def log_value(self, distribution: DefinedDistribution) -> Array:
        """Return the log-likelihood of each of the distributions."""

        def of_range(row: Ranges) -> Array:
            log_p = _log_probability(distribution, row)
            # Dividing by so small a probability would leave only rounding.
            return jnp.where((row.units < 0) & (log_p < -1e8), jnp.nan, log_p)

        total = self.log_jacobian + jnp.zeros(distribution.axes)
        total = self.exact.add(lambda row: distribution.log_pdf_at(row.time), total, least=4)
        total = self.survivors.add(lambda row: distribution.log_sf_at(row.time), total)
        return self.ranges.add(of_range, total)


def _log_probability(distribution: DefinedDistribution, ends: Ranges) -> Array:
    """Return the log probability of failing within a range, as a difference of two tails."""
    pairs = [
        (distribution.tail(ends.low), ends.has_low),
        (distribution.tail(ends.high), ends.has_high),
    ]
    (larger, has_larger), (smaller, has_smaller) = pairs[
        :: 1 if distribution.formulas.is_survival else -1
    ]
    larger = jnp.where(has_larger, larger, 0.0)
    gap = jnp.where(has_smaller & (smaller > -jnp.inf), smaller - larger, -1e3)
    return larger + jnp.log(-jnp.expm1(gap))
