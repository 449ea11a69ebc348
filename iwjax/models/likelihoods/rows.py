"""Sums over one kind of row, which skip padding and the rows of other kinds.

A likelihood has a formula for each kind of row: exact failures, survivors, intervals. Arrays have
fixed shapes, so the rows of a kind cannot be selected. Instead each kind is a `RowSet` of all the
rows, in which the others have no units. Its sum is a loop that jumps to the next row that has some,
so the cost follows the number of rows of that kind.
"""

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

# A sample of more than _LONG rows is summed in blocks of at most about _ELEMENTS rows times points.
_LONG, _ELEMENTS, _LARGEST_BLOCK = 64, 1 << 17, 256
_FACTORS = 10  # how many terms share one logarithm in `add_logarithms`


class CostlyRows(NamedTuple):
    """What is known, for a whole batch, of the rows that cost a pass over the grid.

    The defaults assume nothing.

    Attributes:
        most: the most such rows in a data set, if they are to be summed at once; None for a loop.
        has_intervals: some of them may be intervals with two closed ends.
        are_single: each of them is one unit.
    """

    most: int | None = None
    has_intervals: bool = True
    are_single: bool = False


class Rows(NamedTuple):
    """The rows of one data set, as the likelihoods take them.

    Attributes:
        lower, upper, units: in each row, so many units fail between these two times.
        entry, limit: the units were seen only because they fail between these two times. Both are
            None if no row is truncated.
        costly: what is known of the expensive rows.
    """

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
    """The parts of a location-scale likelihood that are computed once for each shape.

    Attributes:
        constant: the terms of the log-likelihood that are free of u.
        log_exposure: the sum over the rows that is defined in `gumbel.py`; 0 for other families.
    """

    log_shape: Array
    shape: Array
    constant: Array
    log_exposure: Array


class RowSet(NamedTuple):
    """The rows of one kind.

    Attributes:
        columns: a named tuple of arrays. Its `units` are 0 in the rows of other kinds, where its
            other fields must hold harmless values.
        following: for each row, the index of the first row of this kind from there on. If it is
            None, all rows are summed at once, which reverse mode can go through.
    """

    columns: Any
    following: Array | None

    @classmethod
    def of(cls, columns: Any, at_once: bool) -> "RowSet":
        """Return the set of the rows that have units, to be summed `at_once` or by a loop."""
        if at_once:
            return cls(columns, None)
        rows = len(columns.units)
        own = jnp.where(columns.units != 0, jnp.arange(rows, dtype=np.int32), rows)
        return cls(columns, jnp.pad(lax.cummin(own, reverse=True), (0, 1), constant_values=rows))

    def add(self, term: Callable[[Any], Array], start: Array, least: int = 1) -> Array:
        """Return `start` plus the sum over the rows of units * term(row).

        A loop takes at least `least` rows at a time.
        """

        def of_block(rows: Any) -> Array:
            return jnp.where(rows.units != 0, rows.units * term(rows), 0.0).sum(0)

        if self.following is None:
            return start + of_block(_with_axes_of(self.columns, start)) if self._rows else start
        size = least
        if self._rows > _LONG:
            affordable = _ELEMENTS // math.prod(jnp.shape(start))
            size = max(min(affordable, self._rows // 16, _LARGEST_BLOCK), least)
        return self._loop(of_block if size > 1 else lambda row: row.units * term(row), start, size)

    def add_logarithms(self, term: Callable[[Any], tuple[Real, Array]], start: Array) -> Array:
        """Return the same sum as `add`, for rows of one unit whose term (a, b) means a + log b.

        In a short sample the b of several rows are multiplied, so that they share one logarithm.
        """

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
        """Add up `of_block` over blocks of `size` rows, each starting at a row of this kind.

        If `size` is 1, `of_block` is given one row, with no axis for the block.
        """
        columns, following, rows = *self, self._rows
        assert following is not None
        if size > 1:
            columns = jax.tree.map(lambda x: jnp.pad(x, (0, size - 1)), columns)
            following = jnp.pad(following, (0, size - 1), constant_values=rows)

        def advance(state: tuple[Array, Array]) -> tuple[Array, Array]:
            index, total = state
            block = jax.tree.map(lambda x: _taken(x, index, size), columns)
            block = (
                jax.tree.map(lambda x: x[0], block) if size == 1 else _with_axes_of(block, start)
            )
            return _taken(following, index + size, 1)[0], total + of_block(block)

        return lax.while_loop(lambda s: s[0] < rows, advance, (following[0], start))[1]


def _with_axes_of(rows: Any, like: Array) -> Any:
    """Append axes of length 1 to each column, so that it broadcasts with an array of points."""
    return jax.tree.map(lambda column: column.reshape(-1, *[1] * jnp.ndim(like)), rows)


def _taken(column: Array, first: Array, size: int) -> Array:
    return lax.dynamic_slice_in_dim(column, first, size, allow_negative_indices=False)


class Times(NamedTuple):
    """Rows that have one log time each. Those that do not belong have no units, and the time 0."""

    units: Array
    time: Array

    @classmethod
    def of(cls, units: Array, time: Array, belongs: Array) -> "Times":
        return cls(jnp.where(belongs, units, 0.0), jnp.where(belongs, time, 0.0))


class Ranges(NamedTuple):
    """Rows that have a range of log time each. An open end is 0, with its `has_` field false."""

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
