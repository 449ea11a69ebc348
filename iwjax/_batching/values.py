"""A pytree of a chunk's data sets, as it passes from one kernel to the next."""

from typing import Any, NamedTuple

import numpy as np

from iwjax._core.flags import Flag


class Values(NamedTuple):
    """A pytree's leaves: flags, and arrays whose first axis has one data set, or all."""

    structure: Any
    leaves: list[Any]

    def of(self, index: np.ndarray) -> "Values":
        """Those data sets."""
        rows = as_slice(index)
        return Values(self.structure, [x[rows] if _varies(x) else x for x in self.leaves])


def _varies(leaf: Any) -> bool:
    return isinstance(leaf, np.ndarray) and len(leaf) != 1


def is_flag(leaf: Any) -> bool:
    return isinstance(leaf, Flag)


def as_slice(index: np.ndarray) -> np.ndarray | slice:
    """A run of consecutive indices as a slice, which copies nothing."""
    is_run = index[-1] - index[0] == len(index) - 1 and (index[1:] > index[:-1]).all()
    return slice(index[0], index[-1] + 1) if is_run else index
