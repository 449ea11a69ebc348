"""Runs an attempt on an accelerator, where the data and the results of earlier steps stay.

The batch is cut into chunks at fixed places, so that every question meets the same chunks. The
first to need one uploads it. Later ones find it on the device, beside its grid's placement and
summary, and download only their answers. Space is limited and nothing is evicted: what did not fit
is uploaded or computed again. An entry is dropped with the array or the memo that it belongs to.
"""

import weakref
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from iwjax._core.arrays import base_of
from iwjax._core.settings import own_settings
from iwjax._runtime.arguments import Argument, padded
from iwjax._runtime.kernels import form_of, kernel_for
from iwjax._runtime.memo import Memo, Values, as_slice
from iwjax._runtime.sizing import Work, host
from iwjax._runtime.steps import DATA, Step

# What is kept on the devices: `_stored[id(owner)][key]` is a size in bytes, and the arrays.
_stored: dict[int, dict[Any, tuple[int, Any]]] = {}


class DeviceCall(NamedTuple):
    """What the chunks of one attempt have in common, on an accelerator."""

    arguments: list[Argument]
    memo: Memo | None
    work: Work

    @classmethod
    def of(
        cls, step: Step, arguments: list[Argument], memo: Memo | None, work: Work
    ) -> "DeviceCall":
        """Prepare the attempt with this last step, in calls whose inputs and results fit."""
        with own_settings():
            forms = [form_of(each, arguments) for each in (*step.chain(), *range(len(arguments)))]
        each = sum(leaf.size * leaf.dtype.itemsize for form in forms for leaf in form.leaves)
        return cls(arguments, memo, work.with_call(step, each))

    def chunks(self, step: Step, items: np.ndarray) -> list[np.ndarray]:
        """Return chunks that cover the items.

        Where most of one of the batch's fixed chunks is needed, all of it is run. The other items
        are gathered into chunks of their own.
        """
        size, total = self.work.data_sets_in_call, self.work.batch
        firsts = np.arange(0, total, size)
        bounds = np.minimum([firsts, firsts + size], total)
        whole, rest = [], [items[:0]]
        for (first, end), (start, stop) in zip(bounds.T, items.searchsorted(bounds).T, strict=True):
            if 2 * (stop - start) >= end - first:
                whole.append(np.arange(first, end))
            else:
                rest.append(items[start:stop])
        others = np.concatenate(rest)
        return whole + [others[first : first + size] for first in range(0, len(others), size)]

    def answers(self, step: Step, items: np.ndarray) -> Values:
        """Return the result of an attempt's last step for one chunk, on the host."""
        structure, leaves = self._result(step, items)
        return Values(structure, [leaf[: len(items)] for leaf in jax.device_get(leaves)])

    def _result(self, step: Step | int, items: np.ndarray) -> Values:
        """Return the result of a step, or the value of an argument, padded to one whole call."""
        if isinstance(step, int):
            return self._uploaded(self.arguments[step], items)
        if self.memo is None or not step.needs_only_data:
            return self._compute(step, items)
        key = step.origin or step, _as_key(as_slice(self.arguments[DATA].owners(items)))
        return self._once(self.memo, key, lambda: self._compute(step, items))

    def _compute(self, step: Step, items: np.ndarray) -> Values:
        """Run a step's kernel on the results of its inputs."""
        inputs = [self._result(earlier, items) for earlier in step.inputs]
        is_shared = all(len(leaf) == 1 for values in inputs for leaf in values.leaves)
        work = Work(1, 1, host()) if is_shared else self.work
        return kernel_for(step, inputs)(step, inputs, work)

    def _uploaded(self, argument: Argument, items: np.ndarray) -> Values:
        """Return an argument's values. Those that all the items share stay on the host."""
        owners, work = argument.owners(items), self.work
        if len(owners) < len(items):
            return argument.for_items(items)
        rows = as_slice(owners)

        def of_leaf(leaf: np.ndarray, length: int | None) -> Any:
            def upload() -> jax.Array:
                whole = padded(leaf[rows], length, work.data_sets_in_call)
                return jax.device_put(whole, work.hardware.sharding)

            if len(leaf) == 1:
                return padded(leaf, length)
            base = base_of(leaf)
            if base.flags.writeable:  # so a copy on the device could go out of date
                return upload()
            view = leaf.ctypes.data, leaf.shape, leaf.strides, leaf.dtype
            return self._once(base, (view, length, _as_key(rows)), upload)

        structure, leaves = argument.values
        return Values(structure, list(map(of_leaf, leaves, argument.lengths)))

    def _once(self, owner: Any, key: Any, make: Callable[[], Any]) -> Any:
        """Return `make()`, and while there is room keep it for as long as its owner lives."""
        hardware, new = self.work.hardware, dict[Any, tuple[int, Any]]()
        entries = _stored.setdefault(id(owner), new)
        if entries is new:
            weakref.finalize(owner, _stored.pop, id(owner))
        key = key, hardware, self.work.call
        if key in entries:
            return entries[key][1]
        value = make()
        size = sum(getattr(leaf, "nbytes", 0) for leaf in jax.tree.leaves(value))
        if stored_bytes() + size <= hardware.storage:
            entries[key] = size, value
        return value


def stored_bytes() -> int:
    """Return the bytes that are kept on accelerators for later questions."""
    # Other threads may add entries meanwhile, and `list` copies at once.
    return sum(size for each in list(_stored.values()) for size, _ in list(each.values()))


def _as_key(rows: np.ndarray | slice) -> Any:
    """Return something hashable that stands for these indices."""
    return (rows.start, rows.stop) if isinstance(rows, slice) else rows.tobytes()
