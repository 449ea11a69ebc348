"""What the engine needs of a family: a `Law`, whose functions take the parameters as `Points`."""

import abc
import math
from typing import ClassVar, NamedTuple, Protocol

import jax.numpy as jnp

from iwjax._core.arrays import Array, Real
from iwjax._core.flags import Flag
from iwjax._core.struct import Struct
from iwjax._numerics.special import log1mexp, whole_power

_LOG_2, _OPEN = math.log(2), 1e100


class Points(NamedTuple):
    """Values of the parameters: log z(t) = u ± shape * (log t - centre), with `centre` among the
    log times so that nothing overflows. A defined family has no z: it takes `shape` and e^u.

    `log_shape`, `shape` and `u` broadcast together. Where e^u = e^base * factor, with a base for
    each shape and a factor for each row of a grid, `split` holds the two and saves exponentials.
    """

    log_shape: Array
    shape: Array
    u: Array
    centre: Real
    law: "Law"
    split: tuple[Array, Array] | None = None

    def exp_u_plus(self, shift: Array) -> Array:
        """exp(u + shift), for a shift that depends on the shape alone."""
        if self.split is None:
            return jnp.exp(self.u + shift)
        return jnp.multiply(*self.factors_of_exp(shift))

    def factors_of_exp(self, shift: Array) -> tuple[Array, ...]:
        """Those of `exp_u_plus` for each shape and for each row; none if e^u is not split."""
        return () if self.split is None else (jnp.exp(self.split[0] + shift), self.split[1])

    def with_u(self, u: Array) -> "Points":
        return self._replace(u=u, split=None)

    def shift_to(self, log_time: Real) -> Array:
        """log z(t) - u."""
        return self.shape * (self.law.direction * (log_time - self.centre))

    @property
    def log_rate(self) -> Array:
        return self.log_z(0.0)

    @property
    def rate(self) -> Array:
        return self.exp_u_plus(self.shift_to(0.0))

    def log_z(self, log_time: Real) -> Array:
        return self.u + self.shift_to(log_time)

    @property
    def log_time_slope(self) -> Array:
        """Of log time against log z. Vague priors reach shapes that underflow, whose times need
        only be huge."""
        return self.law.direction / jnp.maximum(self.shape, 1e-130)

    def log_time(self, log_z: Real) -> Array:
        return self.centre + self.log_time_slope * (log_z - self.u)


class CostlyRows(NamedTuple):
    """What a kernel of one batch's own may take for granted of the rows that cost a pass over the
    grid: the `most` that a data set has, if they are to be summed at once; whether any is an
    interval with two ends; and whether each is one unit."""

    most: int | None = None
    has_intervals: bool = True
    are_single: bool = False


class Rows(NamedTuple):
    """One data set: so many `units` fail between `lower` and `upper`, given that they fail between
    `entry` and `limit`. Those two are None if no row is truncated."""

    lower: Array
    upper: Array
    units: Array
    entry: Array | None
    limit: Array | None
    costly: CostlyRows = CostlyRows()


class Period(NamedTuple):
    """The log times between which a unit is known to fail. An open end is huge, and not flagged."""

    lower: Array
    upper: Array
    has_lower: Flag
    has_upper: Flag


class Fraction(NamedTuple):
    """log p and log(1 - p), each accurate where the other is nearly 0."""

    log_p: Array
    log_q: Array

    @classmethod
    def of(cls, p: Real) -> "Fraction":
        return cls(jnp.log(p), jnp.log1p(-p))


class ShapeTerms(NamedTuple):
    """What a likelihood computes once for each shape. `log_exposure` takes a pass over the rows."""

    log_shape: Array
    shape: Array
    constant: Array
    log_exposure: Array


class Likelihood(Protocol):
    """Of one data set."""

    @property
    def centre(self) -> Array: ...

    @property
    def failures(self) -> Array:
        """The number that have exact times."""

    def shape_terms(self, log_shape: Array, log_exposure: Array | None = None) -> ShapeTerms: ...

    def log_value(self, terms: ShapeTerms, points: Points) -> Array:
        """The log-likelihood at points with the shapes of `terms`."""

    def likely_u(self, law: "Law", terms: ShapeTerms, a: Real, log_b: Array) -> Array:
        """A first guess at the best u for each shape, under a Gamma(a, b) prior on e^u."""

    def likely_log_shape(self) -> Array: ...


class Law(Struct, abc.ABC):
    """The formulas of a family. Times are in logs, and so is the time of which a density is."""

    # Whether, given the shape, e^u is about gamma: it is exactly so for a right-censored Weibull.
    has_gamma_rate: ClassVar[bool] = False
    # Whether its costly rows make a grid far slower to lay than to read from memory.
    has_dear_rows: ClassVar[bool] = True
    # How far from its first guess u is sought.
    reach: ClassVar[float] = 1e9

    @property
    @abc.abstractmethod
    def direction(self) -> Real:
        """1 if z rises with time, -1 if it falls, and 0 if there is no z."""

    @property
    def has_linear_hazard(self) -> bool:
        """Whether the log hazard is linear in u."""
        return False

    @abc.abstractmethod
    def fraction_at(self, points: Points, log_time: Real) -> Fraction:
        """Of all units, those that fail by this time."""

    @abc.abstractmethod
    def log_time_at(self, points: Points, failed: Fraction) -> Array:
        """The inverse of `fraction_at`."""

    @abc.abstractmethod
    def log_pdf_at(self, points: Points, log_time: Real) -> Array: ...

    @abc.abstractmethod
    def log_hazard_at(self, points: Points, log_time: Real) -> Array: ...

    @abc.abstractmethod
    def log_hazard_limit(self, points: Points, end: int) -> Real:
        """Of the hazard in time itself, at 0 (`end` -1) or infinity (+1)."""

    @abc.abstractmethod
    def log_moment_at(self, points: Points, order: Real) -> tuple[Array, Array]:
        """log E[T^order], and whether that is infinite instead."""

    @abc.abstractmethod
    def likelihood(self, rows: Rows, reversible: bool) -> Likelihood:
        """Unless it is `reversible`, it need allow only forward derivatives."""

    def is_costly(self, lower: Array, upper: Array) -> Array:
        """Which untruncated rows cost the likelihood a pass over the whole grid."""
        return (lower > 0) | (upper < jnp.inf)

    def fraction_by(self, points: Points, period: Period, log_time: Array) -> Fraction:
        """Of the units that fail within the period, those that do so by this time."""
        now = self.fraction_at(points, log_time)
        if not (period.has_lower or period.has_upper):
            return now
        start, end = self._ends(points, period)
        if not period.has_upper:
            log_q = jnp.minimum(_unless_both_vanish(now.log_q, start.log_q), 0.0)
            return Fraction(log1mexp(-log_q), log_q)
        parts = log_difference(start, now), log_difference(now, end)
        whole = jnp.logaddexp(*parts)
        return Fraction(*(jnp.where(whole > -jnp.inf, part - whole, -_LOG_2) for part in parts))

    def log_time_by(self, points: Points, period: Period, failed: Fraction) -> Array:
        """The inverse of `fraction_by`."""
        if not (period.has_lower or period.has_upper):
            return self.log_time_at(points, failed)
        mixed = (
            jnp.logaddexp(failed.log_q + at_start, failed.log_p + at_end)
            for at_start, at_end in zip(*self._ends(points, period), strict=True)
        )
        return jnp.clip(self.log_time_at(points, Fraction(*mixed)), period.lower, period.upper)

    def surviving(self, points: Points, period: Period, log_time: Array) -> Array:
        """1 - `fraction_by`, with a small absolute error. It may need no logarithm."""
        return jnp.exp(self.fraction_by(points, period, log_time).log_q)

    def none_by(self, points: Points, period: Period, log_time: Array, units: Array) -> Array:
        """`surviving`^units, for a whole number up to `MOST_POWER`."""
        return whole_power(self.surviving(points, period, log_time), units)

    def _ends(self, points: Points, period: Period) -> tuple[Fraction, Fraction]:
        def at(log_time: Array, may_be_closed: Flag, if_open: tuple[float, float]) -> Fraction:
            if not may_be_closed:
                return Fraction(*map(jnp.float64, if_open))
            is_open = jnp.abs(log_time) > _OPEN
            found = self.fraction_at(points, jnp.where(is_open, 0.0, log_time))
            return Fraction(
                *(jnp.where(is_open, *both) for both in zip(if_open, found, strict=True))
            )

        start = at(period.lower, period.has_lower, (-jnp.inf, 0.0))
        return start, at(period.upper, period.has_upper, (0.0, -jnp.inf))


def log_difference(earlier: Fraction, later: Fraction) -> Array:
    """The log of the share that fails in between, from whichever tail is nearer."""
    is_late = earlier.log_q < later.log_p
    larger = jnp.where(is_late, earlier.log_q, later.log_p)
    smaller = jnp.where(is_late, later.log_q, earlier.log_p)
    return larger + log1mexp(jnp.maximum(-_unless_both_vanish(smaller, larger), 0.0))


def _unless_both_vanish(log_part: Array, log_whole: Array) -> Array:
    return jnp.where(log_whole > -jnp.inf, log_part - log_whole, -jnp.inf)
