"""The number of survivors that fail within a horizon: given the parameters, a sum of binomials."""

import functools
from collections.abc import Callable
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax._core.arrays import Array, Real
from iwjax._core.struct import Struct, replace, vector
from iwjax._numerics.binomial_sum import BinomialSum
from iwjax.models.model import Points
from iwjax.models.predictions.future_time import period_between

LEAST_LOG_MASS = -690.0  # the logarithm of a probability that does not yet underflow
MOST_AGES = 64  # in one pass of a sum
_AGES = (4, 8, 12, 16, 24, 32, MOST_AGES)  # the numbers of ages that compacted rows are padded to


class Survivors(Struct):
    """The number of survivors that fail within a further time.

    Attributes:
        age, count: each row has `count` survivors of one `age`.
        limit: the age by which each row's units are known to fail, or None if there is none.
        horizon: the further time, by which every unit ages.
    """

    age: Array = vector()
    count: Array = vector()
    limit: Array | None = vector()
    horizon: Array

    def support(self) -> tuple[Real, Real]:
        """Return the least and the greatest number that can fail."""
        return 0.0, self.count.sum(-1)

    def ages(self) -> Array:
        """Return the number of rows that have survivors."""
        return cast(Array, (self.count > 0).sum())

    def compacted(self) -> "Survivors":
        """Return the same survivors in fewer rows, for a batch that is not traced.

        If each data set's survivors have one age and no limit, they become one row. Otherwise the
        empty rows are dropped, and the rest are padded to one of a few lengths, so that different
        samples can share compiled code.
        """
        age, count = np.broadcast_arrays(np.where(self.count > 0, self.age, 0.0), self.count)
        oldest = age.max(-1, keepdims=True)
        if self.limit is None and np.all((age == oldest) | (count == 0)):
            return replace(self, age=oldest, count=count.sum(-1, keepdims=True))
        needed = (count > 0).sum(-1).max()
        rows = next((size for size in _AGES if size >= needed), needed + -needed % MOST_AGES)
        order = np.argsort(count == 0, axis=-1, kind="stable")[..., :rows]
        padding = [(0, 0)] * (count.ndim - 1) + [(0, rows - order.shape[-1])]

        def in_order(column: Array, filler: float = 0.0) -> Array:
            kept = np.take_along_axis(np.broadcast_to(column, count.shape), order, -1)
            return np.pad(kept, padding, constant_values=filler)

        limit = None if self.limit is None else in_order(self.limit, np.inf)
        return replace(self, age=in_order(age), count=in_order(count), limit=limit)

    def log_survival(self, points: Points, row: Array) -> Array:
        """Return the log probability that a unit of this row outlives the horizon."""
        age, has_limit = self.age[row], self.limit is not None
        limit = np.array(np.inf) if self.limit is None else self.limit[row]
        period = period_between(age, limit, True, has_limit)
        end = age + self.horizon
        if not has_limit:
            return jnp.minimum(points.distribution.fraction_by(period, jnp.log(end)).log_q, 0.0)
        log_time = jnp.log(jnp.where(end < limit, end, (age + limit) / 2))
        log_q = jnp.minimum(points.distribution.fraction_by(period, log_time).log_q, 0.0)
        return jnp.where(end < limit, log_q, LEAST_LOG_MASS)

    def total(self, points: Points, function: Callable[[Array], Array]) -> Array:
        """Return the sum over all units of a function of their `log_survival`."""
        rows = len(self.count)
        at_once = min(rows, MOST_AGES)

        def of_row(row: Array) -> Array:
            units = jnp.where(row < rows, self.count[row % rows], 0.0)
            return jnp.where(units > 0, units * function(self.log_survival(points, row % rows)), 0)

        def add_rows(index: Array, total: Array) -> Array:
            return total + jax.vmap(of_row)(index * at_once + np.arange(at_once)).sum(0)

        return lax.fori_loop(0, -(-rows // at_once), add_rows, self._zeros(points))

    def binomial(self, points: Points, index: Array) -> tuple[Array, Array]:
        """Return the count of the `index`-th nonempty row, and each unit's probability to fail."""
        row = jnp.sum((self.count > 0).cumsum() <= index)
        return self.count[row], -jnp.expm1(self.log_survival(points, row))

    def failures(self, points: Points) -> BinomialSum:
        """Return the distribution of the number that fail, at each of the points."""
        binomial = functools.partial(self.binomial, points)
        return BinomialSum.of(binomial, self.ages(), self._zeros(points))

    def _zeros(self, points: Points) -> Array:
        return jnp.zeros(points.distribution.axes)
