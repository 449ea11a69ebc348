"""A plain call: each attempt runs in chunks, on a thread for each core, for those who need it."""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from iwjax._batching import ahead
from iwjax._batching.ahead import Work
from iwjax._batching.kernels import kernel_for
from iwjax._batching.memo import Memo
from iwjax._batching.steps import (
    DATA,
    Estimate,
    Plan,
    Step,
    as_estimate,
    evaluate,
    fused,
    missing,
)
from iwjax._batching.values import Values, as_slice, is_flag
from iwjax._core.arrays import Axes, on_host
from iwjax._core.settings import own_settings
from iwjax._core.struct import batch_shape, split_shapes


class _Argument(NamedTuple):
    """Item i of the call takes data set `owner[i]` of the `data_sets` in `values`."""

    values: Values
    owner: np.ndarray
    data_sets: int

    @classmethod
    def of(cls, tree: Any, shape: Axes) -> "_Argument":
        own = batch_shape(tree)
        count, shapes = math.prod(own), split_shapes(tree)

        def flat(leaf: Any) -> Any:
            if is_flag(leaf):
                return leaf
            array, (batch, event) = on_host(leaf), next(shapes)
            if array.size and not any(array.strides[: len(batch)]):
                return array[(0,) * len(batch)][None]
            return np.broadcast_to(array, own + event).reshape(count, *event)

        leaves, structure = jax.tree.flatten(tree, is_flag)
        owner = np.broadcast_to(np.arange(count).reshape(own), shape).ravel()
        return cls(Values(structure, list(map(flat, leaves))), owner, count)


def refine(
    plan: Plan, args: Sequence[Any], shape: Axes, start: Any, tolerance: Any, memo: Memo | None
) -> Estimate:
    """`start`, `tolerance` and the result have one axis for all the items of `shape`."""
    arguments, best = [_Argument.of(tree, shape) for tree in args], None
    workload = ahead.workload_of(arguments[DATA].data_sets)
    attempts = plan(workload)
    for level, step, where, (least, most) in attempts:
        error = np.inf if best is None else best.error
        if np.all(error <= tolerance):
            break
        pending = (start <= level) & (error > least * tolerance) & (error <= most * tolerance)
        items = np.flatnonzero(pending.reshape(shape) & where)
        if len(items):
            work = Work.of(len(items), len(start), workload)
            step = fused(step) if work.is_huge else step
            for chunk, new in _run(step, _Call(arguments, memo, work), items):
                best = best or _Best.blank(new, len(start))
                best.keep_better(chunk, new)
    best = best or _Best.blank(_form_of(attempts[0].step, arguments), len(start))
    return Estimate(jax.tree.unflatten(best.structure, best.leaves), best.error)


class _Call(NamedTuple):
    arguments: list[_Argument]
    memo: Memo | None
    work: Work

    def result(self, step: Step | int, items: np.ndarray) -> Values:
        if isinstance(step, int):
            argument = self.arguments[step]
            owners = argument.owner[items]
            return argument.values.of(owners if np.ptp(owners) else owners[:1])
        return self._shared(step, items) if step.needs_only_data else self._compute(step, items)

    def _compute(self, step: Step, items: np.ndarray) -> Values:
        inputs, work = [self.result(earlier, items) for earlier in step.inputs], self.work
        if step.needs_only_data:
            data = self.arguments[DATA]
            most = data.data_sets * max(work.data_sets / len(data.owner), 1)
            work = work._replace(data_sets=min(work.data_sets, most))
        return kernel_for(step, inputs)(step, inputs, work)

    def _shared(self, step: Step, items: np.ndarray) -> Values:
        """Once for each data set, however many questions it gets, now or later."""
        data = self.arguments[DATA]
        if data.data_sets == len(data.owner):
            return self._kept(step, items, items)
        owners, first, which = np.unique(data.owner[items], return_index=True, return_inverse=True)
        return self._kept(step, owners, items[first]).of(which)

    def _kept(self, step: Step, owners: np.ndarray, items: np.ndarray) -> Values:
        """For these data sets, each given by one of its items."""
        data, memo = self.arguments[DATA], self.memo
        lacking = np.ones(len(owners), bool) if memo is None else memo.lacks(step, owners)
        found = None
        if lacking.any():
            found = self._compute(step, items[lacking])
            is_kept = memo is not None and memo.keep(step, owners[lacking], found, data.data_sets)
            if not lacking.all():
                found = None if is_kept else self._compute(step, items)
        if found is None:
            assert memo is not None
            found = memo.recall(step, owners)
        return found


def _run(step: Step, call: _Call, items: np.ndarray) -> Iterator[tuple[np.ndarray, Estimate]]:
    def run(chunk: np.ndarray) -> tuple[np.ndarray, Estimate]:
        with own_settings():
            found = call.result(step, chunk)
        value, error = as_estimate(jax.tree.unflatten(*found))
        return chunk, Estimate(value, np.reshape(error, -1))

    work, hardware = call.work, call.work.hardware
    parts = hardware.chunks(step, len(items), work.is_huge, work.side_by_side)
    chunks = [items[part] for part in parts]
    workers = hardware.workers(len(items))
    return map(run, chunks) if len(chunks) == 1 else ahead.in_threads(run, chunks, workers)


def _form_of(step: Step, arguments: list[_Argument]) -> Estimate:
    """The result's shapes, where no data set has had need of any attempt."""

    def kind(leaf: Any) -> Any:
        return leaf if is_flag(leaf) else jax.ShapeDtypeStruct((1, *leaf.shape[1:]), leaf.dtype)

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
        leaves, structure = jax.tree.flatten(like.value)
        blanks = [np.full((size, *x.shape[1:]), missing(x.dtype), x.dtype) for x in leaves]
        return cls(structure, blanks, np.full(size, np.inf))

    def keep_better(self, items: np.ndarray, new: Estimate) -> None:
        better = new.error <= self.error[items]
        chosen, rows = (as_slice(items), slice(None)) if better.all() else (items[better], better)
        for old, leaf in zip([*self.leaves, self.error], jax.tree.leaves(new), strict=True):
            old[chosen] = leaf if len(leaf) == 1 else leaf[rows]
