"""The number of survivors that fail within a horizon: given the parameters, a sum of binomials."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from iwjax.batching.rungs import Rung, Step
from iwjax.model.points import Points
from iwjax.numerics.arrays import Array
from iwjax.numerics.binomial_sum import FREQUENCIES, BinomialSum
from iwjax.numerics.roots import first_integer
from iwjax.numerics.struct import Struct, static, vector
from iwjax.posterior.inversion import SMALLEST_TAIL
from iwjax.posterior.marginals import Question, put
from iwjax.posterior.passage import OrderLaw, Passage
from iwjax.posterior.weighted import Fitted, Weighted


class Survivors(Struct):
    age: Array = vector()
    count: Array = vector()
    horizon: Array
    sign: int = static()

    def support(self) -> tuple[Array, Array]:
        return 0.0, self.count.sum(-1)

    def failures(self, points: Points) -> BinomialSum:
        alive = self.count > 0
        rows = jnp.flatnonzero(alive, size=len(alive))
        one = jnp.ones(())

        def part(index: Array) -> tuple[Array, Array]:
            age = self.age[rows[index]]
            one_unit = Passage(OrderLaw(one, one, "first"), age, None, self.sign)
            chance = one_unit.conditional_cdf(points, jnp.log(age + self.horizon))
            return self.count[rows[index]], jnp.clip(chance, 0.0, 1.0)

        return BinomialSum.of(part, alive.sum(), points.u)


class CountMarginal(NamedTuple):
    weighted: Weighted
    failures: BinomialSum
    most: Array

    def _cdf(self, count: Array) -> tuple[Array, Array]:
        p, error = self.weighted.integrate(self.failures.cdf(count))
        inside = (count >= 0) & (count < self.most)
        return jnp.where(inside, jnp.clip(p, 0, 1), count >= 0), jnp.where(inside, error, 0.0)

    def probability(self, count: Array) -> tuple[Array, Array]:
        p, error = self._cdf(jnp.floor(jnp.clip(count, -1, self.most)))
        error /= jnp.maximum(jnp.minimum(p, 1 - p), SMALLEST_TAIL)
        return p, jnp.where(jnp.isnan(count), jnp.nan, error)

    def density(self, count: Array) -> tuple[Array, Array]:
        whole = jnp.floor(jnp.clip(count, 0, self.most))
        mass, error = self.weighted.integrate(
            self.failures.cdf(whole) - self.failures.cdf(whole - 1)
        )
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
        firsts = jnp.maximum(balance + jnp.arange(-2, 3), 0).at[0].set(0.0)
        lasts, masses, errors = lax.map(run_from, firsts)
        best = jnp.where(masses >= level, lasts - firsts - masses / 2, jnp.inf).argmin()
        error = errors.max() + self._cdf(lasts[best])[1]
        return jnp.stack([firsts[best], lasts[best]]), error


def count_ladder(fitted: Fitted, question: Question) -> tuple[Rung, ...]:
    """Its query is the pair (survivors, argument)."""
    levels = range(len(fitted.source.sizes()))
    return tuple(fitted.source.rung(n, Step(_answer, question), FREQUENCIES) for n in levels)


def _answer(weighted: Weighted, query: tuple[Survivors, Any], question: Question) -> Any:
    survivors, argument = query
    marginal = CountMarginal(weighted, survivors.failures(weighted.points), survivors.count.sum())
    return put(marginal, question, argument)
