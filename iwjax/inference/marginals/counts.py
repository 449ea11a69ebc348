"""The posterior predictive distribution of the number of survivors that fail within a horizon."""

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

MOST_COUNTED, _ROUNDING = 128, 1e-14
_SHARE_LEFT_OUT, _COUNTS_AT_ONCE = 1e-5, 3
MOST_AGES_COUNTED = 1024  # in the tables of the recursion


# Maps a whole count to the CDF there, and its error.
CountCdf = Callable[[Array], tuple[Array, Array]]


class Reach(NamedTuple):
    """A question needs the CDF `up_to` a count, and on until it passes `p`. A quantile needs only
    a rough idea of its error."""

    up_to: Real = 0.0
    p: Real = 0.0
    is_for_quantiles: bool = False


def by_counting(weighted: WeightedPoints, survivors: Survivors, reach: Reach) -> CountCdf:
    """From 0 up. Beyond the `reach`, the CDF is taken to be 1."""
    shape, counts = weighted.weight.shape, np.arange(MOST_COUNTED)
    trials = survivors.count.reshape(-1, *[1] * len(shape))
    log_q = jax.vmap(
        lambda row: jnp.broadcast_to(survivors.log_survival(weighted.points, row), shape)
    )(np.arange(len(trials)))
    log_q = jnp.where(trials > 0, log_q, 0.0)
    # Where the mass at 0 would underflow, no unit is let be quite so sure to fail.
    floor = LEAST_LOG_MASS / jnp.maximum(survivors.count.sum(), 1)
    is_raised = ~((trials * log_q).sum(0) > LEAST_LOG_MASS)
    log_q = jnp.where(is_raised, jnp.maximum(log_q, floor), log_q)
    start, odds = Counting.at_zero(trials, log_q), jnp.expm1(-log_q)
    last = jnp.minimum(survivors.count.sum(), MOST_COUNTED - 1)
    # With one age the error costs more than a count, so a few share that of the last of them.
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
    # That has raised the CDF: by no more than its value, or the chance that it saves some unit.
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
    """For any count, from the characteristic function."""
    failures = survivors.failures(weighted.points)
    return lambda count: weighted.integrate(failures.cdf(count))


class CountMarginal(NamedTuple):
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
        """As far as that question reaches."""
        if question == "quantiles":
            reach = Reach(p=asked.max(), is_for_quantiles=True)
        elif question == "shortest":
            reach = Reach(p=1 - (1 - asked) * _SHARE_LEFT_OUT)
        else:
            reach = Reach(up_to=asked)
        return cls(method(weighted, survivors, without_derivatives(reach)), survivors.count.sum())

    def _cdf(self, count: Array) -> tuple[Array, Array]:
        p, error = self.count_cdf(count)
        inside = (count >= 0) & (count < self.most)
        return jnp.where(inside, jnp.clip(p, 0, 1), count >= 0), jnp.where(inside, error, 0.0)

    def probability(self, count: Array) -> tuple[Array, Array]:
        p, error = self._cdf(jnp.floor(jnp.clip(count, -1, self.most)))
        error /= jnp.maximum(jnp.minimum(p, 1 - p), SMALLEST_TAIL)
        return p, jnp.where(jnp.isnan(count), jnp.nan, error)

    def density(self, count: Array) -> tuple[Array, Array]:
        whole = jnp.floor(jnp.clip(count, 0, self.most))
        below, errors = jax.vmap(self._cdf)(whole - jnp.arange(2))
        mass, error = below[0] - below[1], errors.sum()
        error = jnp.where(jnp.isnan(count), jnp.nan, error / jnp.maximum(mass, SMALLEST_TAIL))
        return jnp.where(whole == count, jnp.maximum(mass, 0.0), 0.0), error

    def _reaching(self, p: Array) -> Array:
        return first_integer(lambda count: self._cdf(count)[0] >= p, jnp.zeros(()), self.most)

    def _doubt(self, counts: Array, p: Array) -> Array:
        """No error if the CDF at these counts is clearly on one side of p."""
        values, errors = jax.vmap(self._cdf)(counts)
        return jnp.where(10 * errors <= jnp.abs(values - p), 0.0, errors).max()

    def quantiles(self, p: Array) -> tuple[Array, Array]:
        def quantile(p: Array) -> tuple[Array, Array]:
            count = self._reaching(p)
            return count, self._doubt(count - jnp.arange(2), p)

        counts, errors = lax.map(quantile, p)
        return counts, errors.max()

    def shortest(self, level: Array) -> tuple[Array, Array]:
        """The shortest run of counts with probability `level`; of several, the likeliest."""

        def run_from(first: Array) -> tuple[Array, Array, Array]:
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
