"""The formulas of a lifetime distribution, as the rest of the package computes with them.

A `Distribution` holds arrays of parameters, such as all the nodes of a grid, and every formula
broadcasts over them. Times are in logs, and densities are those of the log time. Users meet the
same distributions through `Family`, which checks arguments and handles the times 0 and infinity.
"""

import abc
import math
from typing import NamedTuple

import jax.numpy as jnp

from iwjax._core.arrays import Array, Axes, Real
from iwjax._core.struct import Struct
from iwjax._numerics.special import log1mexp, whole_power

_LOG_2, _OPEN = math.log(2), 1e100  # a log time beyond ±_OPEN stands for an open end


class Period(NamedTuple):
    """The log times between which a unit is known to fail.

    Attributes:
        lower, upper: the two ends. An open end is a huge finite number.
        has_lower, has_upper: whether that end may be closed. False means that it is open for the
            whole batch, so that formulas can leave it out.
    """

    lower: Array
    upper: Array
    has_lower: bool
    has_upper: bool


class Fraction(NamedTuple):
    """A probability p, as log p and log q, where q = 1 - p.

    Both are kept because either one rounds to 0 in the tail where the other is still accurate.
    """

    log_p: Array
    log_q: Array

    @classmethod
    def of(cls, p: Real) -> "Fraction":
        """Return the two logarithms of a plain probability."""
        return cls(jnp.log(p), jnp.log1p(-p))


class Distribution(Struct, abc.ABC):
    """A lifetime distribution for each element of its parameters."""

    @property
    @abc.abstractmethod
    def axes(self) -> Axes:
        """The shape to which the parameters broadcast."""

    def parameter(self, name: str) -> Array:
        """Return a parameter of the family, on the real line."""
        raise KeyError(name)

    @abc.abstractmethod
    def fraction_at(self, log_time: Real) -> Fraction:
        """Return the fraction of all units that fail by this time: the CDF."""

    @abc.abstractmethod
    def log_time_at(self, failed: Fraction) -> Array:
        """Return the inverse of `fraction_at`."""

    @abc.abstractmethod
    def log_pdf_at(self, log_time: Real) -> Array:
        """Return the log density of the log time."""

    @abc.abstractmethod
    def log_hazard_at(self, log_time: Real) -> Array:
        """Return the log hazard of the log time."""

    @abc.abstractmethod
    def log_hazard_limit(self, end: int) -> Real:
        """Return the limit of the log hazard in plain time, at 0 (`end` = -1) or at inf (+1)."""

    @abc.abstractmethod
    def log_moment_at(self, order: Real) -> tuple[Array, Array]:
        """Return log E[T^order], and whether that is infinite instead."""

    @abc.abstractmethod
    def entropy(self) -> Array:
        """Return the Shannon entropy of the time: -E[log f(T)], for the density f of T itself."""

    def log_sf_at(self, log_time: Real) -> Array:
        """Return the log probability of surviving past this time."""
        return self.fraction_at(log_time).log_q

    def log_within(self, period: Period) -> Array:
        """Return the log probability of failing within a period."""
        return log_difference(*self._ends(period))

    def fraction_by(self, period: Period, log_time: Array) -> Fraction:
        """Return the CDF at this log time, given that the unit fails within the period."""
        now = self.fraction_at(log_time)
        if not (period.has_lower or period.has_upper):
            return now
        start, end = self._ends(period)
        if not period.has_upper:
            log_q = jnp.minimum(_unless_both_vanish(now.log_q, start.log_q), 0.0)
            return Fraction(log1mexp(-log_q), log_q)
        parts = log_difference(start, now), log_difference(now, end)
        whole = jnp.logaddexp(*parts)
        return Fraction(*(jnp.where(whole > -jnp.inf, part - whole, -_LOG_2) for part in parts))

    def log_time_by(self, period: Period, failed: Fraction) -> Array:
        """Return the inverse of `fraction_by`: a quantile, given failure within the period."""
        if not (period.has_lower or period.has_upper):
            return self.log_time_at(failed)
        # Unconditionally, F = q F(start) + p F(end), and likewise for 1 - F.
        mixed = (
            jnp.logaddexp(failed.log_q + at_start, failed.log_p + at_end)
            for at_start, at_end in zip(*self._ends(period), strict=True)
        )
        return jnp.clip(self.log_time_at(Fraction(*mixed)), period.lower, period.upper)

    def surviving(self, period: Period, log_time: Array) -> Array:
        """Return 1 less the probability in `fraction_by`, as a plain number.

        Only its absolute error need be small, so a subclass may compute it without logarithms.
        """
        return jnp.exp(self.fraction_by(period, log_time).log_q)

    def none_by(self, period: Period, log_time: Array, units: Array) -> Array:
        """Return the probability that none of several units in the period fails by this time.

        That is `surviving` to the power `units`, a whole number up to `MOST_POWER`.
        """
        return whole_power(self.surviving(period, log_time), units)

    def _ends(self, period: Period) -> tuple[Fraction, Fraction]:
        """Return the CDF at the two ends of a period, which is 0 or 1 at an open end."""

        def at(log_time: Array, may_be_closed: bool, if_open: tuple[float, float]) -> Fraction:
            if not may_be_closed:
                return Fraction(*map(jnp.float64, if_open))
            is_open = jnp.abs(log_time) > _OPEN
            found = self.fraction_at(jnp.where(is_open, 0.0, log_time))
            return Fraction(
                *(jnp.where(is_open, *both) for both in zip(if_open, found, strict=True))
            )

        start = at(period.lower, period.has_lower, (-jnp.inf, 0.0))
        return start, at(period.upper, period.has_upper, (0.0, -jnp.inf))


def log_difference(earlier: Fraction, later: Fraction) -> Array:
    """Return log(F(later) - F(earlier)), subtracting in the smaller tail for accuracy."""
    is_late = earlier.log_q < later.log_p
    larger = jnp.where(is_late, earlier.log_q, later.log_p)
    smaller = jnp.where(is_late, later.log_q, earlier.log_p)
    return larger + log1mexp(jnp.maximum(-_unless_both_vanish(smaller, larger), 0.0))


def _unless_both_vanish(log_part: Array, log_whole: Array) -> Array:
    """Return log(part / whole), which is -inf and not NaN where the whole is 0."""
    return jnp.where(log_whole > -jnp.inf, log_part - log_whole, -jnp.inf)
