"""The likelihood of a model in which each row has a distribution of its own.

A row adds its count times the log density of a failure, or the log probability of surviving or of
failing within a range. If it is truncated, the log probability of being seen is subtracted.
"""

from typing import NamedTuple

import jax.numpy as jnp

from iwjax._core.arrays import Array
from iwjax._numerics.special import safe_log
from iwjax._numerics.window import Window
from iwjax.data.sample import Sample
from iwjax.families.distribution import Distribution, Period, log_difference


class Observations(NamedTuple):
    """The rows of one data set, or some of them, with their times in logs.

    Attributes:
        time: that of an exact failure, or a survivor's age.
        within: when the units of a censored row fail, or None if the only such rows are survivors'.
        seen: when they must fail to be in the sample, or None if no row is truncated.
        columns: what the model needs of the covariates and the causes.
    """

    units: Array
    time: Array
    is_exact: Array
    within: Window | None
    seen: Window | None
    columns: dict[str, Array]

    @classmethod
    def of(cls, sample: Sample, has_ranges: bool) -> "Observations":
        """Return the rows of a sample from `for_kernels`."""
        lower, upper = sample.bounds()
        is_exact, is_real = lower == upper, (lower > 0) | (upper < jnp.inf)
        # A row that says nothing gets another's values, at which the formulas do not overflow.
        first = is_real.argmax()
        time = jnp.where(lower > 0, lower, jnp.where(upper < jnp.inf, upper, 1.0))
        time = jnp.log(jnp.where(is_real, time, time[first]))
        columns: dict[str, Array] = {
            name: jnp.where(is_real, x, x[first]) for name, x in sample._columns.items()
        }
        within = _period(lower, upper, is_real & ~is_exact) if has_ranges else None
        seen = None
        if sample.entry is not None and sample.limit is not None:
            seen = _period(sample.entry, sample.limit, is_real)
        return cls(jnp.where(is_real, sample.count, 0.0), time, is_exact, within, seen, columns)

    def log_probability(self, distribution: Distribution) -> Array:
        """Return the log-likelihood of one unit of each row."""
        if self.within is None:
            censored = distribution.log_sf_at(self.time)
        else:
            censored = distribution.log_within(Period(*self.within, True, True))
        value = jnp.where(self.is_exact, distribution.log_pdf_at(self.time) - self.time, censored)
        if self.seen is None:
            return value
        log_seen = log_difference(*distribution._ends(Period(*self.seen, True, True)))
        # Dividing by so small a probability would leave only rounding.
        return jnp.where(log_seen < -1e8, jnp.nan, value - log_seen)


def _period(lower: Array, upper: Array, applies: Array) -> Window:
    """Return the log times between two plain ones, or all times where the range does not apply."""
    return Window.between(
        safe_log(jnp.where(applies, lower, 0.0)), safe_log(jnp.where(applies, upper, jnp.inf))
    )
