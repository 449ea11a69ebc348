"""Climbing a ladder in a plain call: only the rungs that some data set needs are compiled."""

import functools
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from iwjax.batching.rungs import Outcome, Rung, blank_outcome, block_size, run_blocks
from iwjax.numerics.arrays import eager_float64

# Up to this many data sets run one by one, through kernels that all answers share.
FEW = 16
_BLOCKS_IN_CHUNK = 32
_CHUNK_BYTES = 1 << 24

# XLA's default is half this width; a processor without such registers ignores it.
_compile = functools.partial(jax.jit, compiler_options={"xla_cpu_prefer_vector_width": 512})


def climb(
    ladder: tuple[Rung, ...],
    data: Any,
    query: Any,
    owner: np.ndarray,
    start: np.ndarray,
    tolerance: np.ndarray,
) -> Outcome:
    """Answer query i about data set `owner[i]`. All arguments have one batch axis."""
    best: Outcome | None = None
    with eager_float64():
        for rung in ladder:
            pending = start <= rung.level
            if best is not None:
                pending &= best.error > tolerance
            items = np.flatnonzero(pending)
            if len(items) == 0:
                continue
            few = block_size(rung) == 1 or _spans_few(owner[items])
            for done, new in (_run_singly if few else _run_chunks)(rung, data, query, owner, items):
                best = best or _blank(new, len(owner))
                _keep_better(best, done, new)
        return best or _blank(_outcome_shapes(ladder[0], data, query), len(owner))


def _spans_few(owners: np.ndarray) -> bool:
    """Whether a handful of data sets own all the queries."""
    return len(np.unique(owners[: FEW + 1])) <= FEW and len(np.unique(owners)) <= FEW


def _blank(like: Outcome, size: int) -> Outcome:
    value = jax.tree.map(lambda leaf: np.full((size, *leaf.shape[1:]), np.nan), like.value)
    return Outcome(value, np.full(size, np.inf))


def _outcome_shapes(rung: Rung, data: Any, query: Any) -> Outcome:
    def one(leaf: np.ndarray) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct((1, *leaf.shape[1:]), leaf.dtype)

    return _blank_kernel.eval_shape(rung, *jax.tree.map(one, (data, query)))


_blank_kernel = jax.jit(blank_outcome, static_argnums=0)


def _keep_better(best: Outcome, items: np.ndarray, new: Outcome) -> None:
    better = new.error <= best.error[items]
    for old, leaf in zip(jax.tree.leaves(best), jax.tree.leaves(new), strict=True):
        old[items[better]] = leaf[better]


def _take(tree: Any, index: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[index], tree)


@functools.partial(_compile, static_argnums=0)
def _stage(function: Any, *args: Any) -> Any:
    return function(*args)


def _run_singly(
    rung: Rung, data: Any, query: Any, owner: np.ndarray, items: np.ndarray
) -> Iterator[tuple[np.ndarray, Outcome]]:
    built, built_for = None, -1
    for item in items[np.argsort(owner[items], kind="stable")]:
        if owner[item] != built_for:
            built_for = owner[item]
            built = _stage(rung.build, _take(data, built_for))
        outcome = Outcome(*_stage(rung.answer, built, _take(query, item)))
        yield np.array([item]), jax.tree.map(lambda leaf: np.asarray(leaf)[None], outcome)


@functools.partial(_compile, static_argnums=(0, 1))
def _chunk_kernel(rung: Rung, size: int, data: Any, query: Any, count: np.ndarray) -> Outcome:
    return run_blocks(rung, data, query, jnp.arange(size), count, blank_outcome(rung, data, query))


def _run_chunks(
    rung: Rung, data: Any, query: Any, owner: np.ndarray, items: np.ndarray
) -> Iterator[tuple[np.ndarray, Outcome]]:
    """Chunks of one fixed size, so one compilation serves any batch, on a thread for each core."""
    item_bytes = sum(leaf[0].nbytes for leaf in jax.tree.leaves((data, query))) + 8 * rung.kept
    block = block_size(rung)
    size = block * int(np.clip(_CHUNK_BYTES // (item_bytes * block), 1, _BLOCKS_IN_CHUNK))
    device = jax.config.jax_default_device  # type: ignore[attr-defined]

    def run(chunk: np.ndarray, count: int) -> tuple[np.ndarray, Outcome]:
        padded = chunk[np.minimum(np.arange(size), len(chunk) - 1)]
        inputs = _take(data, _as_slice(owner[padded])), _take(query, _as_slice(padded))
        with eager_float64(), jax.default_device(device):
            outcome = _chunk_kernel(rung, size, *inputs, np.int64(count))
        return chunk, jax.tree.map(lambda leaf: np.asarray(leaf)[:count], outcome)

    workers = _core_count()
    rounds = -(-len(items) // (size * workers))
    chunks = np.array_split(items, min(rounds * workers, -(-len(items) // block)))
    run(chunks[0], 0)  # compile here, once, and not in every thread
    pool = ThreadPoolExecutor(workers)
    try:
        yield from pool.map(lambda chunk: run(chunk, len(chunk)), chunks)
    finally:
        pool.shutdown(cancel_futures=True)


def _as_slice(index: np.ndarray) -> np.ndarray | slice:
    """A run of consecutive indices as a slice, which copies nothing."""
    return slice(index[0], index[-1] + 1) if np.all(np.diff(index) == 1) else index


def _core_count() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
