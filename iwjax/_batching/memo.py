"""What the steps have made of each data set, kept for the next question."""

import threading

import numpy as np

from iwjax._batching.steps import Step
from iwjax._batching.values import Values, is_flag
from iwjax._core.arrays import Axes

# A result up to the first size is kept for every data set. Larger ones, such as grids, share the
# second for each step, so that a posterior's memory stays near that of its sample; or the third, if
# they are dear enough for a huge batch to keep.
_SMALL_BYTES, _MOST_BYTES, _MOST_DEAR_BYTES = 1 << 12, 1 << 26, 1 << 28


class _Table:
    """One step's results. `rows` says where each data set's are, or is -1."""

    def __init__(self, like: Values, data_sets: int, most_bytes: int) -> None:
        each = sum(leaf[0].nbytes for leaf in like.leaves if not is_flag(leaf))
        self.room = data_sets if each <= _SMALL_BYTES else min(data_sets, most_bytes // each)
        self.rows, self.used = np.full(data_sets, -1), 0
        self.values = like._replace(
            leaves=[
                leaf if is_flag(leaf) else np.empty((self.room, *leaf.shape[1:]), leaf.dtype)
                for leaf in like.leaves
            ]
        )


class Memo:
    """For one batch of data sets, which never changes."""

    def __init__(self) -> None:
        self._tables: dict[Step, _Table] = {}
        self._lock = threading.Lock()

    def lacks(self, step: Step, owners: np.ndarray) -> np.ndarray:
        table = self._tables.get(step.origin or step)
        return np.ones(len(owners), bool) if table is None else table.rows[owners] < 0

    def recall(self, step: Step, owners: np.ndarray) -> Values:
        table = self._tables[step.origin or step]
        return table.values.of(table.rows[owners])

    def keep(self, step: Step, owners: np.ndarray, values: Values, data_sets: int) -> bool:
        """Whether there was room, in a table of these shapes."""
        step = step.origin or step
        with self._lock:
            if step not in self._tables:
                most_bytes = _MOST_DEAR_BYTES if step.is_kept else _MOST_BYTES
                self._tables[step] = _Table(values, data_sets, most_bytes)
            table = self._tables[step]
            rows = slice(table.used, table.used + len(owners))
            if rows.stop > table.room or _shapes(values) != _shapes(table.values):
                return False
            table.used = rows.stop
        for column, leaf in zip(table.values.leaves, values.leaves, strict=True):
            if not is_flag(leaf):
                column[rows] = leaf
        table.rows[owners] = np.arange(rows.start, rows.stop)
        return True

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """A copy starts empty."""
        return Memo, ()


def _shapes(values: Values) -> list[Axes | None]:
    return [None if is_flag(leaf) else leaf.shape[1:] for leaf in values.leaves]
