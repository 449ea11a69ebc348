"""The posterior predictive distribution of the number of survivors that fail within a horizon.

Given the parameters, that number is a sum of independent binomials, one for each age. Its
predictive CDF is the posterior mean of the CDF of that sum. `by_counting` computes it by a
recurrence from 0 upwards, which is cheap for small counts. `by_inversion` inverts the
characteristic function, which serves any count. `CountMarginal` answers questions from either.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax._core.arrays import Array, Real
from iwjax._core.derivatives import without_derivatives
from iwjax._numerics.binomial_sum import Counting
from iwjax._numerics.roots import first_integer
from iwjax.inference.weighted import WeightedPoints
from iwjax.models.predictions.survivors import LEAST_LOG_MASS, Survivors
from iwjax.models.variables import SMALLEST_TAIL

MOST_COUNTED, _ROUNDING = 128, 1e-14  # the recurrence covers the counts below the first
# A shortest interval needs the CDF until only this fraction of the mass outside it is left. For
# quantiles, this many counts in a row can share one estimate of the error.
_SHARE_LEFT_OUT, _COUNTS_AT_ONCE = 1e-5, 3
# The most ages for which the recurrence keeps its tables.
MOST_AGES_COUNTED = 1024


# Maps a whole count to the CDF there, and its error.
CountCdf = Callable[[Array], tuple[Array, Array]]


class Reach(NamedTuple):
    """How far `by_counting` must go for a question.

    Attributes:
        up_to: the CDF is needed up to this count.
        p: it is also needed until it passes this probability.
        is_for_quantiles: a rough idea of its error is enough.
    """

    up_to: Real = 0.0
    p: Real = 0.0
    is_for_quantiles: bool = False


def by_counting(weighted: WeightedPoints, survivors: Survivors, reach: Reach) -> CountCdf:
    """Return the predictive CDF, tabulated by a recurrence from the count 0 upwards.

    Beyond the counts that were tabulated the CDF is taken to be 1, and the probability that is
    unaccounted for is added to its error.
    """
    shape, counts = weighted.weight.shape, np.arange(MOST_COUNTED)
    trials = survivors.count.reshape(-1, *[1] * len(shape))
    log_survival = survivors.log_survival(weighted.points)
    log_q = jax.vmap(lambda row: jnp.broadcast_to(log_survival(row), shape))(np.arange(len(trials)))
    log_q = jnp.where(trials > 0, log_q, 0.0)
    # Where the probability of no failure would underflow, the recurrence could not start. There
    # each unit's log probability of surviving is raised to this floor.
    floor = LEAST_LOG_MASS / jnp.maximum(survivors.count.sum(), 1)
    is_raised = ~((trials * log_q).sum(0) > LEAST_LOG_MASS)
    log_q = jnp.where(is_raised, jnp.maximum(log_q, floor), log_q)
    start, odds = Counting.at_zero(trials, log_q), jnp.expm1(-log_q)
    last = jnp.minimum(survivors.count.sum(), MOST_COUNTED - 1)
    if reach.is_for_quantiles:
        # Where the mean is beyond the table, so is half the probability. If that is more than the
        # last quantile leaves out, counting would be in vain.
        is_beyond = (trials * -jnp.expm1(log_q)).sum(0) > MOST_COUNTED + 1
        last = jnp.where((weighted.weight * is_beyond).sum() / 2 > 1 - reach.p, -1, last)
    # With one age, estimating the error costs more than a step of the recurrence. So a few counts
    # share the estimate of the last of them.
    at_once = _COUNTS_AT_ONCE if reach.is_for_quantiles and len(trials) == 1 else 1

    def advance(state: tuple[Array, Counting, Array]) -> tuple[Array, Counting, Array]:
        first, counting, (values, errors) = state
        at = first
        for _ in range(at_once - 1):
            below = (weighted.weight * counting.bounded_cdf).sum(0).sum()
            values = jnp.where(counts >= at, below, values)
            at, counting = at + 1, counting.after(at, trials, odds)
        below, error = weighted.integrate(counting.bounded_cdf)
        table = jnp.where(counts >= at, below, values), jnp.where(counts >= first, error, errors)
        return at + 1, counting.after(at, trials, odds), jnp.stack(table)

    def goes_on(state: tuple[Array, Counting, Array]) -> Array:
        at, _, table = state
        return (at <= last) & ((at <= reach.up_to) | (table[0, -1] <= reach.p))

    state: tuple[Array, Counting, Array] = jnp.zeros(()), start, jnp.zeros((2, len(counts)))
    end, counting, table = lax.while_loop(goes_on, advance, state)
    # The floor has raised the CDF, but by no more than the CDF's own value, nor than the
    # probability that some unit survives because of it.
    doubt = is_raised * jnp.fmin(counting.bounded_cdf, survivors.count.sum() * jnp.exp(floor))
    if counting.noise is not None:
        doubt += jnp.fmin(_ROUNDING * counting.noise, 1.0)
    doubt = without_derivatives((weighted.weight * doubt).sum())

    def cdf(count: Array) -> tuple[Array, Array]:
        below, error = table[:, jnp.clip(count, 0, len(counts) - 1).astype(int)]
        unknown = jnp.where((count < end) & (count <= last), 0.0, 1 - below)
        return below + unknown, error + doubt + jnp.abs(unknown)

    return cdf


def by_inversion(weighted: WeightedPoints, survivors: Survivors, reach: Reach) -> CountCdf:
    """Return the predictive CDF from the characteristic function. It ignores the `reach`."""
    failures = survivors.failures(weighted.points)
    return lambda count: weighted.integrate(failures.cdf(count))


class CountMarginal(NamedTuple):
    """The distribution of a count from 0 to `most`. Each answer comes with its error."""

    count_cdf: CountCdf
    most: Array

    @classmethod
    def of(
        cls,
        weighted: WeightedPoints,
        survivors: Survivors,
        method: Callable,
        question: str,
        asked: Array,
    ) -> "CountMarginal":
        """Return the distribution, with its CDF computed as far as this question needs."""
        if question == "quantiles":
            reach = Reach(p=asked.max(), is_for_quantiles=True)
        elif question == "shortest":
            reach = Reach(p=1 - (1 - asked) * _SHARE_LEFT_OUT)
        else:
            reach = Reach(up_to=asked)
        return cls(method(weighted, survivors, without_derivatives(reach)), survivors.count.sum())

    def _cdf(self, count: Array) -> tuple[Array, Array]:
        """Return the CDF and its error, which are exact below 0 and from `most` on."""
        p, error = self.count_cdf(count)
        inside = (count >= 0) & (count < self.most)
        return jnp.where(inside, jnp.clip(p, 0, 1), count >= 0), jnp.where(inside, error, 0.0)

    def probability(self, count: Array) -> tuple[Array, Array]:
        """Return the probability of this count or fewer."""
        p, error = self._cdf(jnp.floor(jnp.clip(count, -1, self.most)))
        error /= jnp.maximum(jnp.minimum(p, 1 - p), SMALLEST_TAIL)
        return p, jnp.where(jnp.isnan(count), jnp.nan, error)

    def density(self, count: Array) -> tuple[Array, Array]:
        """Return the probability of exactly this count, which is 0 unless it is whole."""
        whole = jnp.floor(jnp.clip(count, 0, self.most))
        below, errors = jax.vmap(self._cdf)(whole - jnp.arange(2))
        mass, error = below[0] - below[1], errors.sum()
        error = jnp.where(jnp.isnan(count), jnp.nan, error / jnp.maximum(mass, SMALLEST_TAIL))
        return jnp.where(whole == count, jnp.maximum(mass, 0.0), 0.0), error

    def _reaching(self, p: Array) -> Array:
        """Return the least count at which the CDF reaches p."""
        return first_integer(lambda count: self._cdf(count)[0] >= p, jnp.zeros(()), self.most)

    def _doubt(self, counts: Array, p: Array) -> Array:
        """Return the CDF's largest error at these counts, ignoring any that is clear of p.

        An error cannot change a quantile unless it could carry the CDF across p.
        """
        values, errors = jax.vmap(self._cdf)(counts)
        return jnp.where(10 * errors <= jnp.abs(values - p), 0.0, errors).max()

    def quantiles(self, p: Array) -> tuple[Array, Array]:
        """Return the least count at which the CDF reaches each p."""

        def quantile(p: Array) -> tuple[Array, Array]:
            count = self._reaching(p)
            return count, self._doubt(count - jnp.arange(2), p)

        counts, errors = lax.map(quantile, p)
        return counts, errors.max()

    def shortest(self, level: Array) -> tuple[Array, Array]:
        """Return the shortest run of counts with probability `level`; of several, the likeliest.

        A search finds the first count that is as probable as the one just past the end of its run.
        The runs that start near that count are then compared, along with the run from 0.
        """

        def run_from(first: Array) -> tuple[Array, Array, Array]:
            """Return the last count of the run from `first`, its probability, and an error."""
            before, error = self._cdf(first - 1)
            last = self._reaching(before + level)
            return last, self._cdf(last)[0] - before, error

        def is_past_balance(first: Array) -> Array:
            return self.density(first)[0] >= self.density(run_from(first)[0] + 1)[0]

        balance = first_integer(is_past_balance, jnp.zeros(()), self._reaching(1 - level))
        firsts = jnp.append(0.0, jnp.maximum(balance + jnp.arange(-1, 3), 0))
        lasts, masses, errors = lax.map(run_from, firsts)
        best = jnp.where(masses >= level, lasts - firsts - masses / 2, jnp.inf).argmin()
        error = errors.max() + self._cdf(lasts[best])[1]
        return jnp.stack([firsts[best], lasts[best]]), error
