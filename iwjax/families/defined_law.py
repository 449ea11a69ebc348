"""The law of a family that is known by one function: its log survival function, or its log CDF."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax._core.arrays import Array, Real
from iwjax._core.closure import Closure
from iwjax._core.derivatives import change_in, without_derivatives
from iwjax._core.struct import static
from iwjax._numerics.roots import differentiated, find_root, with_slope
from iwjax._numerics.special import log1mexp, log_neg_log1mexp, safe_log
from iwjax.families.law import Fraction, Law, Points, Rows, ShapeTerms
from iwjax.families.row_sums import Ranges, RowSet, Times

_LAST = 700.0  # the largest log time
# A moment is a sum over these logits of the fraction failed, each with its weight.
_POSITIONS = np.linspace(-6.5, 6.5, 209)
_LOGITS = 2 * np.sinh(_POSITIONS)
_LOG_WEIGHTS = np.log(2 * np.cosh(_POSITIONS) / 16) - np.logaddexp(0, [_LOGITS, -_LOGITS]).sum(0)


class DefinedLaw(Law):
    """Each function takes a time, or for `quantile` a fraction, and both parameters.

    `log_tail` is log(1 - F) if it `is_survival`, and otherwise log F. `moves_support` says for
    each parameter whether the range of possible times depends on it.
    """

    log_tail: Closure
    logpdf: Closure | None
    quantile: Closure | None
    is_survival: bool = static()
    moves_support: tuple[bool, ...] = static(default=(False, False))

    reach = 600.0

    @property
    def direction(self) -> Real:
        return 0.0

    def tail(self, points: Points, log_time: Real) -> Array:
        return self.log_tail(jnp.exp(log_time), points.shape, _second(points))

    def _in_order(self, tail: Array, other: Array) -> tuple[Array, Array]:
        """The tail that was defined and the other, as (log F, log S); or back again."""
        return (other, tail) if self.is_survival else (tail, other)

    def fraction_at(self, points: Points, log_time: Real) -> Fraction:
        tail = jnp.minimum(self.tail(points, log_time), 0.0)
        return Fraction(*self._in_order(tail, log1mexp(-tail)))

    def log_sf_at(self, points: Points, log_time: Real) -> Array:
        if self.is_survival:
            return self.tail(points, log_time)
        return jnp.log(-jnp.expm1(self.tail(points, log_time)))

    def _tail_and_log_slope(self, points: Points, log_time: Real) -> tuple[Array, Array]:
        tail, slope = with_slope(lambda x: self.tail(points, x), jnp.asarray(log_time))
        return tail, jnp.log(-slope if self.is_survival else slope)

    def log_pdf_at(self, points: Points, log_time: Real) -> Array:
        if self.logpdf is not None:
            return self.logpdf(jnp.exp(log_time), points.shape, _second(points)) + log_time
        tail, log_slope = self._tail_and_log_slope(points, log_time)
        # The slope can overflow just before the tail does.
        return jnp.where((tail == -jnp.inf) | (log_slope == jnp.inf), -jnp.inf, tail + log_slope)

    def log_hazard_at(self, points: Points, log_time: Real) -> Array:
        if self.is_survival:
            return self._tail_and_log_slope(points, log_time)[1]
        return self.log_pdf_at(points, log_time) - self.fraction_at(points, log_time).log_q

    def log_hazard_limit(self, points: Points, end: int) -> Real:
        """From two times far out: infinite if it is still moving there."""
        far, near = (self.log_hazard_at(points, x) - x for x in (end * 60.0, end * 50.0))
        return jnp.where(jnp.abs(far - near) > 1e-6, jnp.sign(far - near) * jnp.inf, far)

    def _scored(self, tail: Array) -> Array:
        """A score that rises with time, and is nearly straight in log time."""
        return jnp.log(-tail) if self.is_survival else -jnp.log(-tail)

    def log_time_at(self, points: Points, failed: Fraction) -> Array:
        tail, other = self._in_order(*failed)
        wanted = jnp.where(other < -1, log_neg_log1mexp(-other), jnp.log(-tail))
        wanted = wanted if self.is_survival else -wanted

        def excess(log_time: Array, law: DefinedLaw, points: Points, wanted: Array) -> Array:
            return law._scored(law.tail(points, jnp.clip(log_time, -_LAST, _LAST))) - wanted

        still = without_derivatives((self, points, wanted))
        guess = jnp.zeros(jnp.broadcast_shapes(*map(jnp.shape, (points.shape, points.u, wanted))))
        if self.quantile is not None:
            # It takes p itself, which rounds near 1: there it is only the first guess.
            p = jnp.minimum(jnp.exp(failed.log_p), 1 - 1e-15)
            given = safe_log(self.quantile(p, points.shape, _second(points)))
            guess = without_derivatives(jnp.where(jnp.abs(given) < _LAST, given, 0.0))
        equation = differentiated(lambda x: (excess(x, *still), None))
        root = find_root(equation, guess, 2.0, 1e-8, reach=2 * _LAST)
        is_inside = (
            root.found & (jnp.abs(root.x) < _LAST) & (root.slope > 0) & (root.slope < jnp.inf)
        )
        x, slope = jnp.where(is_inside, root.x, 0.0), jnp.where(is_inside, root.slope, 1.0)
        for _ in range(2):  # each makes one more order of derivative exact
            x += change_in(-excess(x, self, points, wanted) / slope)
        outside = jnp.where(jnp.abs(root.x) < _LAST, root.x, jnp.sign(root.x) * jnp.inf)
        outside = jnp.where(jnp.isinf(wanted), wanted, outside)
        is_known = ~jnp.isnan(wanted + points.shape + points.u)
        return jnp.where(is_known, jnp.where(is_inside, x, outside), jnp.nan)

    def log_moment_at(self, points: Points, order: Real) -> tuple[Array, Array]:
        """NaN where the terms die out too slowly to be summed."""
        axes = jnp.broadcast_shapes(*map(jnp.shape, (points.shape, points.u, order)))
        logits, log_weights = (x.reshape(-1, *[1] * len(axes)) for x in (_LOGITS, _LOG_WEIGHTS))
        failed = Fraction(-np.logaddexp(0, -logits), -np.logaddexp(0, logits))
        log_times = self.log_time_at(points, failed)
        is_known = jnp.isfinite(log_times)
        terms = jnp.where(
            is_known, order * jnp.where(is_known, log_times, 0.0) + log_weights, -1e300
        )
        total, ranks = jax.nn.logsumexp(terms, 0), jnp.cumsum(is_known, 0)
        is_end = is_known & ((ranks == 1) | (ranks == ranks[-1]))
        at_ends = jnp.where(is_end, terms, -jnp.inf).max(0)
        return jnp.where(at_ends < total - 25, total, jnp.nan), at_ends >= terms.max(0)

    def likelihood(self, rows: Rows, reversible: bool) -> "DefinedLikelihood":
        return DefinedLikelihood.of(rows, reversible)

    def log_chance(self, points: Points, ends: Ranges) -> Array:
        low, high = (self.tail(points, end) for end in (ends.low, ends.high))
        pairs = (low, ends.has_low), (high, ends.has_high)
        (larger, has_larger), (smaller, has_smaller) = pairs if self.is_survival else pairs[::-1]
        larger = jnp.where(has_larger, larger, 0.0)
        gap = jnp.where(has_smaller & (smaller > -jnp.inf), smaller - larger, -1e3)
        return larger + jnp.log(-jnp.expm1(gap))

    def u_at(self, terms: ShapeTerms, log_time: Array, failed: Array) -> Array:
        """For each shape, the u at which this fraction has failed by this time; or 0."""
        wanted = self._scored(jnp.log1p(-failed) if self.is_survival else jnp.log(failed))

        def excess(u: Array) -> Array:
            points = Points(terms.log_shape, terms.shape, u, 0.0, self)
            return self._scored(self.tail(points, log_time)) - wanted

        zero = jnp.zeros_like(terms.shape)
        # The parameter may be a rate or a scale. Far from its own size, the formula may underflow.
        sizes = zero + jnp.stack([-log_time, log_time]).reshape(2, *[1] * zero.ndim)
        way = jnp.where((excess(sizes - 3) > excess(sizes + 3)).any(0), -1.0, 1.0)
        equation = differentiated(lambda u: (way * excess(u), None))
        root = find_root(equation, zero, 4.0, 1e-4, reach=self.reach, max_steps=24)
        return jnp.where(jnp.abs(root.x) < self.reach, root.x, 0.0)


def _second(points: Points) -> Array:
    return jnp.exp(points.u)


class DefinedLikelihood(NamedTuple):
    """One data set, in log time. Truncation is a range with a negative count."""

    centre: Array
    failures: Array
    log_jacobian: Array
    latest: Array
    share_failed: Array
    exact: RowSet
    survivors: RowSet
    ranges: RowSet

    @classmethod
    def of(cls, rows: Rows, reversible: bool) -> "DefinedLikelihood":
        units, low, high = jnp.where(rows.units > 0, rows.units, 0.0), *map(safe_log, rows[:2])
        has_high, is_exact = high < jnp.inf, rows.lower == rows.upper
        exact = Times.of(units, low, is_exact)
        survivors = Times.of(units, low, ~has_high & (low > -jnp.inf))
        ranges = Ranges.of(units, low, high, has_high & ~is_exact)
        if rows.entry is not None and rows.limit is not None:
            is_cut = (units > 0) & ((rows.entry > 0) | (rows.limit < jnp.inf))
            given = Ranges.of(-units, safe_log(rows.entry), safe_log(rows.limit), is_cut)
            ranges = jax.tree.map(lambda *parts: jnp.concatenate(parts), ranges, given)
        latest = jnp.where(has_high, high, low).max()
        return cls(
            jnp.zeros(()),
            exact.units.sum(),
            -(exact.units * exact.time).sum(),
            lax.stop_gradient(jnp.where(latest > -jnp.inf, latest, 0.0)),
            ((units * has_high).sum() + 0.3) / (units.sum() + 0.8),
            *(RowSet.of(each, reversible) for each in (exact, survivors, ranges)),
        )

    def shape_terms(self, log_shape: Array, log_exposure: Array | None = None) -> ShapeTerms:
        zero = jnp.zeros_like(log_shape)
        return ShapeTerms(log_shape, jnp.exp(log_shape), zero + self.log_jacobian, zero)

    def log_value(self, terms: ShapeTerms, points: Points) -> Array:
        law, total = points.law, terms.constant + jnp.zeros_like(points.u)
        assert isinstance(law, DefinedLaw)
        total = self.exact.add(lambda row: law.log_pdf_at(points, row.time), total, least=4)
        total = self.survivors.add(lambda row: law.log_sf_at(points, row.time), total)

        def of_range(row: Ranges) -> Array:
            chance = law.log_chance(points, row)
            # Dividing by so small a chance would leave only rounding.
            return jnp.where((row.units < 0) & (chance < -1e8), jnp.nan, chance)

        return self.ranges.add(of_range, total)

    def likely_u(self, law: Law, terms: ShapeTerms, a: Real, log_b: Array) -> Array:
        """Where the share that has failed by the latest time is the sample's."""
        assert isinstance(law, DefinedLaw)
        most = jnp.log(self.failures + jnp.maximum(a, 0) + 1) - log_b
        return jnp.minimum(law.u_at(terms, self.latest, self.share_failed), most)

    def likely_log_shape(self) -> Array:
        """Nothing is known: a survey finds where to start."""
        return jnp.zeros(())
