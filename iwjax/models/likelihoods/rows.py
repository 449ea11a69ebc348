"""Sums over one kind of row, which visit neither padding nor the rows of other kinds."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax._core.arrays import Array, Real
from iwjax.data.sample import Sample

# Rows of a long sample are taken in blocks of about this many elements.
_LONG, _ELEMENTS, _LARGEST_BLOCK = 64, 1 << 17, 256
_FACTORS = 10


class CostlyRows(NamedTuple):
    """What is known, for a whole batch, of the rows that cost a pass over the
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

    @classmethod
    def of(cls, sample: Sample) -> "Rows":
        """Return the rows of a sample that has both columns of truncation, or neither."""
        return cls(*sample.bounds(), sample.count, sample.entry, sample.limit)


class ShapeTerms(NamedTuple):
    """What a likelihood computes once for each shape. `log_exposure` takes a pass over the rows."""

    log_shape: Array
    shape: Array
    constant: Array
    log_exposure: Array


class RowSet(NamedTuple):
    """`columns` is a named tuple whose `units` are 0 in the rows that do not belong, where its
    other fields must be harmless. `following` has the first row that does, from each row on;
    without it all rows are taken at once, which reverse mode can go through."""

    columns: Any
    following: Array | None

    @classmethod
    def of(cls, columns: Any, at_once: bool) -> "RowSet":
        if at_once:
            return cls(columns, None)
        rows = len(columns.units)
        own = jnp.where(columns.units != 0, jnp.arange(rows, dtype=np.int32), rows)
        return cls(columns, jnp.pad(lax.cummin(own, reverse=True), (0, 1), constant_values=rows))

    def add(self, term: Callable[[Any], Array], start: Array, least: int = 1) -> Array:
        """`start`, plus the term of each row times its units; `least` rows at a time, or more."""

        def of_block(rows: Any) -> Array:
            return jnp.where(rows.units != 0, rows.units * term(rows), 0.0).sum(0)

        if self.following is None:
            return start + of_block(_spread(self.columns, start)) if self._rows else start
        size = least
        if self._rows > _LONG:
            affordable = _ELEMENTS // math.prod(jnp.shape(start))
            size = max(min(affordable, self._rows // 16, _LARGEST_BLOCK), least)
        return self._loop(of_block if size > 1 else lambda row: row.units * term(row), start, size)

    def add_logarithms(self, term: Callable[[Any], tuple[Real, Array]], start: Array) -> Array:
        """For rows of one unit, whose term (a, b) stands for a + log b: one logarithm a block."""

        def whole(rows: Any) -> Array:
            part, factor = term(rows)
            return part + jnp.log(factor)

        def of_block(rows: Any) -> Array:
            parts, factors = (
                jnp.where(rows.units != 0, x, none)
                for x, none in zip(term(rows), (0.0, 1.0), strict=True)
            )
            return sum(parts) + jnp.log(functools.reduce(jnp.multiply, factors))

        is_short = self.following is not None and self._rows <= _LONG
        return self._loop(of_block, start, _FACTORS) if is_short else self.add(whole, start)

    @property
    def _rows(self) -> int:
        return len(self.columns.units)

    def _loop(self, of_block: Callable[[Any], Array], start: Array, size: int) -> Array:
        """A block of 1 is a row, with no axis."""
        columns, following, rows = *self, self._rows
        assert following is not None
        if size > 1:
            columns = jax.tree.map(lambda x: jnp.pad(x, (0, size - 1)), columns)
            following = jnp.pad(following, (0, size - 1), constant_values=rows)

        def advance(state: tuple[Array, Array]) -> tuple[Array, Array]:
            index, total = state
            block = jax.tree.map(lambda x: _taken(x, index, size), columns)
            block = jax.tree.map(lambda x: x[0], block) if size == 1 else _spread(block, start)
            return _taken(following, index + size, 1)[0], total + of_block(block)

        return lax.while_loop(lambda s: s[0] < rows, advance, (following[0], start))[1]


def _spread(rows: Any, like: Array) -> Any:
    return jax.tree.map(lambda column: column.reshape(-1, *[1] * jnp.ndim(like)), rows)


def _taken(column: Array, first: Array, size: int) -> Array:
    return lax.dynamic_slice_in_dim(column, first, size, allow_negative_indices=False)


class Times(NamedTuple):
    units: Array
    time: Array

    @classmethod
    def of(cls, units: Array, time: Array, belongs: Array) -> "Times":
        return cls(jnp.where(belongs, units, 0.0), jnp.where(belongs, time, 0.0))


class Ranges(NamedTuple):
    """An open end is flagged, and stands at 0."""

    units: Array
    low: Array
    high: Array
    has_low: Array
    has_high: Array

    @classmethod
    def of(cls, units: Array, low: Array, high: Array, belongs: Array) -> "Ranges":
        has = belongs & (low > -jnp.inf), belongs & (high < jnp.inf)
        ends = jnp.where(has[0], low, 0.0), jnp.where(has[1], high, 0.0)
        return cls(jnp.where(belongs, units, 0.0), *ends, *has)
