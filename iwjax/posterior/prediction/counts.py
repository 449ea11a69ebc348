"""The number of survivors that fail within a horizon: given the parameters, a sum of binomials."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from iwjax._core.arrays import Array, Real
from iwjax._core.flags import Flag
from iwjax._core.struct import Struct, vector
from iwjax._numerics.binomial_sum import BinomialSum
from iwjax._numerics.roots import first_integer
from iwjax.families.law import Points
from iwjax.posterior.marginals.inversion import SMALLEST_TAIL
from iwjax.posterior.prediction.future_time import FutureTime, OrderPivot
from iwjax.quadrature.grid import Weighted


class Survivors(Struct):
    age: Array = vector()
    count: Array = vector()
    horizon: Array

    def support(self) -> tuple[Real, Real]:
        return 0.0, self.count.sum(-1)

    def ages(self) -> Array:
        """The number of rows that have survivors."""
        return (self.count > 0).sum()

    def binomial(self, points: Points, index: Array) -> tuple[Array, Array]:
        """The units in the `index`-th of those rows, and the chance that one of them fails."""
        row = ((self.count > 0).cumsum() <= index).sum()
        age, one = self.age[row], jnp.ones(())
        unit = FutureTime.between(OrderPivot(one, one, Flag.YES, is_extreme=True), age, None)
        return self.count[row], unit.conditional_cdf(points, jnp.log(age + self.horizon)).clip(0, 1)


class CountMarginal(NamedTuple):
    weighted: Weighted
    failures: BinomialSum
    most: Array

    @classmethod
    def of(cls, weighted: Weighted, survivors: Survivors) -> "CountMarginal":
        binomial = functools.partial(survivors.binomial, weighted.points)
        failures = BinomialSum.of(binomial, survivors.ages(), weighted.weight)
        return cls(weighted, failures, survivors.count.sum())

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
        firsts = jnp.append(0.0, jnp.maximum(balance + jnp.arange(-1, 3), 0))
        lasts, masses, errors = lax.map(run_from, firsts)
        best = jnp.where(masses >= level, lasts - firsts - masses / 2, jnp.inf).argmin()
        error = errors.max() + self._cdf(lasts[best])[1]
        return jnp.stack([firsts[best], lasts[best]]), error
