"""Runs a plain call: each attempt in turn, for the data sets that still need it.

An *item* is one answer to compute: a data set with one value of the question's arguments. So three
quantiles of each of 100 data sets are 300 items.

`refine` finds the items that need an attempt. `_run` cuts them into chunks, which threads share.
For each chunk, `_Call.answers` follows the attempt's steps back to the arguments, and runs each
step's kernel or finds its result in the memo. On an accelerator a `DeviceCall` does that instead.
`_Best` keeps the best result for each item.
"""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np

from iwjax._core.arrays import Axes
from iwjax._core.settings import own_settings
from iwjax._runtime.accelerator import DeviceCall
from iwjax._runtime.arguments import Argument
from iwjax._runtime.kernels import form_of, kernel_for
from iwjax._runtime.memo import Memo, Values, as_slice
from iwjax._runtime.sizing import Work
from iwjax._runtime.steps import (
    DATA,
    Attempts,
    Estimate,
    Step,
    as_estimate,
    fused,
    missing,
)


def refine(
    attempts: Attempts,
    args: Sequence[Any],
    shape: Axes,
    start: Any,
    tolerance: Any,
    memo: Memo | None,
) -> Estimate:
    """Make the attempts, as `entrances.refine` describes.

    The batch axes of `args` broadcast to `shape`. `start`, `tolerance` and the result are flat:
    their first axis runs over all the items.
    """
    arguments, best = [Argument.of(tree, shape) for tree in args], None
    data_sets = arguments[DATA].data_sets
    chosen = attempts.for_size(data_sets)
    for level, step, _, where, (least, most) in chosen:
        if best is not None and np.all(best.error <= tolerance):
            break
        if best is None:  # every error is still infinite
            pending = (start <= level) & (most == np.inf)
        else:
            is_worthwhile = (best.error > least * tolerance) & (best.error <= most * tolerance)
            pending = (start <= level) & is_worthwhile
        pending = (pending.reshape(shape) & where).reshape(-1)
        if pending.any():
            work = Work.of(step, data_sets, len(start), int(np.count_nonzero(pending)))
            on_cpu = work.hardware.is_cpu
            # If a data set has several items, fusing computes its grid again for each. That costs
            # an accelerator less than gathering the grids would.
            if work.is_compiled and (data_sets == len(start) or not on_cpu):
                step = fused(step)
            call = (
                _Call(arguments, memo, work)
                if on_cpu
                else DeviceCall.of(step, arguments, memo, work)
            )
            for chunk, new in _run(step, call, pending):
                best = best or _Best.blank(new, len(start))
                best.keep_better(chunk, new)
    if best is None:  # no item needed an attempt
        with own_settings():
            form = jax.tree.unflatten(*form_of(chosen[0].step, arguments))
        best = _Best.blank(as_estimate(form), len(start))
    return Estimate(jax.tree.unflatten(best.structure, best.leaves), best.error)


class _Call(NamedTuple):
    """What the chunks of one attempt have in common, on a CPU."""

    arguments: list[Argument]
    memo: Memo | None
    work: Work

    def chunks(self, step: Step, items: np.ndarray) -> list[np.ndarray]:
        """Return chunks that cover the items."""
        return [items[part] for part in self.work.chunks(step)]

    def answers(self, step: Step | int, items: np.ndarray) -> Values:
        """Return the result of a step, or the value of an argument, for these items."""
        if isinstance(step, int):
            return self.arguments[step].for_items(items)
        if step.needs_only_data:
            return self._once_a_data_set(step, items)
        return self._compute(step, items)

    def _compute(self, step: Step, items: np.ndarray) -> Values:
        """Run a step's kernel on the results of its inputs."""
        inputs, work = [self.answers(earlier, items) for earlier in step.inputs], self.work
        if step.needs_only_data:  # so it is data sets that count towards compiling, not items
            data_sets = self.arguments[DATA].data_sets
            work = work._replace(batch=data_sets, pending=min(work.pending, data_sets))
        return kernel_for(step, inputs)(step, inputs, work)

    def _once_a_data_set(self, step: Step, items: np.ndarray) -> Values:
        """Return the result of a step that needs only the data, which a data set's items share."""
        data = self.arguments[DATA]
        if data.data_sets == len(data.owner):
            return self._through_memo(step, items, items)
        owners, first, which = np.unique(data.owner[items], return_index=True, return_inverse=True)
        return self._through_memo(step, owners, items[first]).of(which)

    def _through_memo(self, step: Step, owners: np.ndarray, items: np.ndarray) -> Values:
        """Return a step's results for the data sets `owners`, computing those that the memo lacks.

        `items` holds one item of each data set.
        """
        data, memo = self.arguments[DATA], self.memo
        lacking = np.ones(len(owners), bool) if memo is None else memo.lacks(step, owners)
        found = None
        if lacking.any():
            found = self._compute(step, items[lacking])
            is_kept = memo is not None and memo.keep(step, owners[lacking], found, data.data_sets)
            if not lacking.all():  # the memo joins the old results and the new, if it has room
                found = None if is_kept else self._compute(step, items)
        if found is None:
            assert memo is not None
            found = memo.recall(step, owners)
        return found


def _run(
    step: Step, call: _Call | DeviceCall, pending: np.ndarray
) -> Iterator[tuple[np.ndarray, Estimate]]:
    """Run an attempt's last step for the pending items, and yield each chunk with its results."""

    def run(chunk: np.ndarray) -> tuple[np.ndarray, Estimate]:
        with own_settings(), jax.default_device(call.work.hardware.devices[0]):
            found = call.answers(step, chunk)
        value, error = as_estimate(jax.tree.unflatten(*found))
        # A chunk may hold items that are not pending, and a NaN error never counts.
        return chunk, Estimate(value, np.where(pending[as_slice(chunk)], error, np.nan))

    chunks = call.chunks(step, np.flatnonzero(pending))
    if len(chunks) == 1:
        yield run(chunks[0])
        return
    pool = ThreadPoolExecutor(call.work.threads)
    try:
        yield from pool.map(run, chunks)
    finally:
        pool.shutdown(cancel_futures=True)


class _Best(NamedTuple):
    """The best result so far for each item. It is kept flat, since a `Struct` is read-only."""

    structure: Any
    leaves: list[np.ndarray]
    error: np.ndarray

    @classmethod
    def blank(cls, like: Estimate, size: int) -> "_Best":
        """Return missing values and infinite errors for `size` items, shaped `like` a result."""
        leaves, structure = jax.tree.flatten(like.value)
        blanks = [np.full((size, *x.shape[1:]), missing(x.dtype), x.dtype) for x in leaves]
        return cls(structure, blanks, np.full(size, np.inf))

    def keep_better(self, items: np.ndarray, new: Estimate) -> None:
        """Take the new result of each item whose error is no larger than before, and not NaN."""
        chunk = as_slice(items)
        better = new.error <= self.error[chunk]
        chosen, rows = (chunk, slice(None)) if better.all() else (items[better], better)
        for old, leaf in zip([*self.leaves, self.error], jax.tree.leaves(new), strict=True):
            old[chosen] = leaf if len(leaf) == 1 else leaf[rows]
