"""The number of survivors that fail within a horizon: given the parameters, a sum of binomials."""

from collections.abc import Callable
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax._core.arrays import Array, Real
from iwjax._core.struct import Struct, replace, vector
from iwjax._numerics.binomial_sum import BinomialSum
from iwjax.models.model import Model, Points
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
        model: for a model with conditions, that model; otherwise None.
        columns: each row's conditions, unless the model has the same for all.
        between: if given, each row's two ages between which failures count, in place of the
            horizon. There is then no limit.
    """

    age: Array = vector()
    count: Array = vector()
    limit: Array | None = vector()
    horizon: Array
    model: Model | None = None
    columns: dict[str, Array] = vector(default_factory=dict)
    between: tuple[Array, Array] | None = vector(default=None)

    def under(self, model: Model, columns: dict[str, Array]) -> "Survivors":
        """Return the same survivors, whose lives follow this model at each row's conditions."""
        return replace(self, model=model, columns=columns)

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
        is_plain = self.limit is None and self.between is None and not self.columns
        if is_plain and np.all((age == oldest) | (count == 0)):
            return replace(self, age=oldest, count=count.sum(-1, keepdims=True))
        needed = (count > 0).sum(-1).max()
        rows = next((size for size in _AGES if size >= needed), needed + -needed % MOST_AGES)
        order = np.argsort(count == 0, axis=-1, kind="stable")[..., :rows]
        padding = [(0, 0)] * (count.ndim - 1) + [(0, rows - order.shape[-1])]

        def in_order(column: Array, filler: float = 0.0) -> Array:
            kept = np.take_along_axis(np.broadcast_to(column, count.shape), order, -1)
            return np.pad(kept, padding, constant_values=filler)

        limit = None if self.limit is None else in_order(self.limit, np.inf)
        columns = {name: in_order(column) for name, column in self.columns.items()}
        between = self.between and tuple(in_order(x, 1.0) for x in self.between)
        return replace(
            self,
            age=in_order(age),
            count=in_order(count),
            limit=limit,
            columns=columns,
            between=between,
        )

    def log_survival(self, points: Points) -> Callable[[Array], Array]:
        """Return a function from a row's index to the log probability of not being counted."""
        by_row = None if self.model is None else self.model.by_row(points.parameters)

        def of_row(row: Array) -> Array:
            conditions = {name: column[row] for name, column in self.columns.items()}
            distribution = points.distribution if by_row is None else by_row(conditions)
            age, has_limit = self.age[row], self.limit is not None
            limit = np.array(np.inf) if self.limit is None else self.limit[row]
            period = period_between(age, limit, True, has_limit)
            if self.between is not None:
                before, after = (
                    jnp.where(
                        x[row] > age, distribution.fraction_by(period, jnp.log(x[row])).log_q, 0.0
                    )
                    for x in self.between
                )
                # The unit is not counted if it fails before the first age, or outlives the second.
                failing = -jnp.exp(before) * jnp.expm1(jnp.fmin(after - before, 0.0))
                return jnp.log1p(-jnp.clip(failing, 0.0, 1 - 1e-16))
            end = age + self.horizon
            if not has_limit:
                return jnp.minimum(distribution.fraction_by(period, jnp.log(end)).log_q, 0.0)
            log_time = jnp.log(jnp.where(end < limit, end, (age + limit) / 2))
            log_q = jnp.minimum(distribution.fraction_by(period, log_time).log_q, 0.0)
            return jnp.where(end < limit, log_q, LEAST_LOG_MASS)

        return of_row

    def total(self, points: Points, function: Callable[[Array], Array]) -> Array:
        """Return the sum over all units of a function of their `log_survival`."""
        rows, log_survival = len(self.count), self.log_survival(points)
        at_once = min(rows, MOST_AGES)

        def of_row(row: Array) -> Array:
            units = jnp.where(row < rows, self.count[row % rows], 0.0)
            return jnp.where(units > 0, units * function(log_survival(row % rows)), 0)

        def add_rows(index: Array, total: Array) -> Array:
            return total + jax.vmap(of_row)(index * at_once + np.arange(at_once)).sum(0)

        return lax.fori_loop(0, -(-rows // at_once), add_rows, jnp.zeros(points.axes))

    def binomials(self, points: Points) -> Callable[[Array], tuple[Array, Array]]:
        """Return a function from i to the i-th nonempty row's count and probability of failing."""
        log_survival = self.log_survival(points)

        def binomial(index: Array) -> tuple[Array, Array]:
            row = jnp.sum((self.count > 0).cumsum() <= index)
            return self.count[row], -jnp.expm1(log_survival(row))

        return binomial

    def failures(self, points: Points) -> BinomialSum:
        """Return the distribution of the number that fail, at each of the points."""
        return BinomialSum.of(self.binomials(points), self.ages(), jnp.zeros(points.axes))
