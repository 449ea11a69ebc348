"""Runs a plain call: each attempt in turn, for the data sets that still need it.

An *item* is one answer to compute: a data set with one value of the question's arguments. So three
quantiles of each of 100 data sets are 300 items.

`refine` finds the items that need an attempt. `_run` cuts them into chunks, which threads share.
For each chunk, `_Call.result` follows the attempt's steps back to the arguments, and runs each
step's kernel or finds its result in the memo. `_Best` keeps the best result for each item.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np

from iwjax._core.arrays import Axes, on_host
from iwjax._core.settings import own_settings
from iwjax._core.struct import batch_shape, split_shapes
from iwjax._runtime import sizing
from iwjax._runtime.kernels import kernel_for
from iwjax._runtime.memo import Memo, Values, as_slice
from iwjax._runtime.sizing import Work
from iwjax._runtime.steps import (
    DATA,
    Attempts,
    Estimate,
    Step,
    as_estimate,
    evaluate,
    fused,
    missing,
)


class _Argument(NamedTuple):
    """One argument of a call, which is not copied for the items that share it.

    Attributes:
        values: its leaves, with their batch axes flattened into one.
        owner: for each item, the index into `values`.
        data_sets: the size of its own batch.
    """

    values: Values
    owner: np.ndarray
    data_sets: int

    @classmethod
    def of(cls, tree: Any, shape: Axes) -> "_Argument":
        """Flatten a pytree for a call whose items have this shape."""
        own = batch_shape(tree)
        count, shapes = math.prod(own), split_shapes(tree)

        def flat(leaf: Any) -> Any:
            array, (batch, event) = on_host(leaf), next(shapes)
            # A leaf that has no batch axes, or was broadcast along them, is shared: keep one copy.
            if array.size and not any(array.strides[: len(batch)]):
                return array[(0,) * len(batch)][None]
            return np.broadcast_to(array, own + event).reshape(count, *event)

        leaves, structure = jax.tree.flatten(tree)
        owner = np.broadcast_to(np.arange(count).reshape(own), shape).ravel()
        return cls(Values(structure, list(map(flat, leaves))), owner, count)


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
    arguments, best = [_Argument.of(tree, shape) for tree in args], None
    data_sets, hardware = arguments[DATA].data_sets, sizing.hardware()
    chosen = attempts.for_size(data_sets)
    for level, step, _, where, (least, most) in chosen:
        error = np.inf if best is None else best.error
        if np.all(error <= tolerance):
            break
        pending = (start <= level) & (error > least * tolerance) & (error <= most * tolerance)
        items = np.flatnonzero(pending.reshape(shape) & where)
        if len(items):
            work = Work(len(start), len(items), hardware)
            # If a data set has several items, fusing would compute its grid again for each.
            step = fused(step) if work.is_compiled and data_sets == len(start) else step
            for chunk, new in _run(step, _Call(arguments, memo, work), items):
                best = best or _Best.blank(new, len(start))
                best.keep_better(chunk, new)
    best = best or _Best.blank(_form_of(chosen[0].step, arguments), len(start))
    return Estimate(jax.tree.unflatten(best.structure, best.leaves), best.error)


class _Call(NamedTuple):
    """What the chunks of one attempt have in common."""

    arguments: list[_Argument]
    memo: Memo | None
    work: Work

    def result(self, step: Step | int, items: np.ndarray) -> Values:
        """Return the result of a step, or the value of an argument, for these items."""
        if isinstance(step, int):
            argument = self.arguments[step]
            owners = argument.owner[items]
            # A value that all the items share is passed once.
            return argument.values.of(owners if np.ptp(owners) else owners[:1])
        if step.needs_only_data:
            return self._once_a_data_set(step, items)
        return self._compute(step, items)

    def _compute(self, step: Step, items: np.ndarray) -> Values:
        """Run a step's kernel on the results of its inputs."""
        inputs, work = [self.result(earlier, items) for earlier in step.inputs], self.work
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


def _run(step: Step, call: _Call, items: np.ndarray) -> Iterator[tuple[np.ndarray, Estimate]]:
    """Run an attempt's last step for these items, and yield each chunk with its results."""

    def run(chunk: np.ndarray) -> tuple[np.ndarray, Estimate]:
        with own_settings():
            found = call.result(step, chunk)
        value, error = as_estimate(jax.tree.unflatten(*found))
        return chunk, Estimate(value, np.reshape(error, -1))

    def run_in_thread(chunk: np.ndarray) -> tuple[np.ndarray, Estimate]:
        with jax.default_device(device):  # a new thread does not inherit it
            return run(chunk)

    chunks = [items[part] for part in call.work.chunks(step)]
    if len(chunks) == 1:
        yield run(items)
        return
    device = jax.config.jax_default_device  # type: ignore[attr-defined]
    pool = ThreadPoolExecutor(call.work.threads)
    try:
        yield from pool.map(run_in_thread, chunks)
    finally:
        pool.shutdown(cancel_futures=True)


def _form_of(step: Step, arguments: list[_Argument]) -> Estimate:
    """Return the shapes and types of a step's result without running it, if no item needs it."""

    def kind(leaf: Any) -> Any:
        return jax.ShapeDtypeStruct((1, *leaf.shape[1:]), leaf.dtype)

    values = (argument.values for argument in arguments)
    return _traced_form(step, *((each.structure, tuple(map(kind, each.leaves))) for each in values))


@functools.lru_cache(64)
def _traced_form(step: Step, *forms: Any) -> Estimate:
    with own_settings():
        run = jax.vmap(lambda *args: as_estimate(evaluate(step, dict(enumerate(args)))))
        return jax.eval_shape(run, *(jax.tree.unflatten(*form) for form in forms))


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
        better = new.error <= self.error[items]
        chosen, rows = (as_slice(items), slice(None)) if better.all() else (items[better], better)
        for old, leaf in zip([*self.leaves, self.error], jax.tree.leaves(new), strict=True):
            old[chosen] = leaf if len(leaf) == 1 else leaf[rows]
