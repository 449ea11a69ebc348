"""Stores the results of steps for each data set, so that later questions can use them.

A posterior has one `Memo`. If it is asked for a mean and then for an interval, the second question
finds the grid there. Space is limited and nothing is evicted: what did not fit is computed again.
"""

import threading
from typing import Any, NamedTuple

import numpy as np

from iwjax._runtime.steps import Step

# A result up to the first size, in bytes, is stored for every data set. Larger ones, such as grids,
# are stored until a step's results fill the second size, or for a kept step the third.
_SMALL_BYTES, _MOST_BYTES, _MOST_KEPT_BYTES = 1 << 12, 1 << 26, 1 << 28


class Values(NamedTuple):
    """A flattened pytree for several data sets.

    The first axis of each leaf runs over the data sets, or has length 1 if they share the value.
    """

    structure: Any
    leaves: list[Any]

    def of(self, index: np.ndarray) -> "Values":
        """Return the values of some of the data sets."""
        rows = as_slice(index)
        return Values(self.structure, [x if len(x) == 1 else x[rows] for x in self.leaves])


def as_slice(index: np.ndarray) -> np.ndarray | slice:
    """Return consecutive indices as a slice, which copies nothing, and others as they are."""
    is_run = index[-1] - index[0] == len(index) - 1 and (index[1:] > index[:-1]).all()
    return slice(index[0], index[-1] + 1) if is_run else index


class _Table:
    """One step's stored results.

    Attributes:
        values: the results, in the order in which they arrived.
        rows: for each data set, the index of its result in `values`, or -1 if it has none.
        room: the number of results that fit.
        used: the number of rows that are taken.
    """

    def __init__(self, like: Values, data_sets: int, most_bytes: int) -> None:
        each = sum(leaf[0].nbytes for leaf in like.leaves)
        self.room = data_sets if each <= _SMALL_BYTES else min(data_sets, most_bytes // each)
        self.rows, self.used = np.full(data_sets, -1), 0
        empty = [np.empty((self.room, *leaf.shape[1:]), leaf.dtype) for leaf in like.leaves]
        self.values = Values(like.structure, empty)


class Memo:
    """The stored results for one batch of data sets, which must never change.

    `owners` are indices of data sets in that batch. A fused step shares the results of the step
    that it was made from. Threads may use a memo at the same time.
    """

    def __init__(self) -> None:
        self._tables: dict[Step, _Table] = {}
        self._lock = threading.Lock()

    def lacks(self, step: Step, owners: np.ndarray) -> np.ndarray:
        """Return, for each of these data sets, whether the step's result is not stored."""
        table = self._tables.get(step.origin or step)
        return np.ones(len(owners), bool) if table is None else table.rows[owners] < 0

    def recall(self, step: Step, owners: np.ndarray) -> Values:
        """Return the step's results for these data sets, all of which must be stored."""
        table = self._tables[step.origin or step]
        return table.values.of(table.rows[owners])

    def keep(self, step: Step, owners: np.ndarray, values: Values, data_sets: int) -> bool:
        """Store the results for these data sets, and return whether there was room."""
        step = step.origin or step
        with self._lock:
            if step not in self._tables:
                most_bytes = _MOST_KEPT_BYTES if step.is_kept else _MOST_BYTES
                self._tables[step] = _Table(values, data_sets, most_bytes)
            table = self._tables[step]
            rows = slice(table.used, table.used + len(owners))
            if rows.stop > table.room:
                return False
            table.used = rows.stop
        for column, leaf in zip(table.values.leaves, values.leaves, strict=True):
            column[rows] = leaf
        # This comes last, so that no other thread finds a row before it is filled.
        table.rows[owners] = np.arange(rows.start, rows.stop)
        return True

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """Make a copy or a pickle start empty."""
        return Memo, ()
