"""Climbing a ladder in a plain call: only the rungs that some data set needs are compiled."""

import functools
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from iwjax.batching.compiling import FAST_TO_RUN, options_for
from iwjax.batching.rungs import Outcome, Rung, blank_outcome, block_size, run_blocks, unchanged
from iwjax.numerics.arrays import eager_float64, to_numpy
from iwjax.numerics.compiler import runs_briefly

# Up to this many data sets run one by one, through kernels that all answers share.
FEW = 16
# A larger chunk spares trips to the host, but a small batch is padded to fill one.
_CHUNK_BLOCKS, _CHUNK_ITEMS, _CHUNK_BYTES = 128, 8192, 1 << 24

# Up to these sizes, a single data set's kernel is not worth optimising. Work is the product of
# its rows, its rung's elements and how often it runs. A node costs as much as some rows.
_LEAST_ROWS = 64
_SMALL_ROWS, _SMALL_OUTCOME, _SMALL_WORK = 4096, 1 << 16, 1 << 31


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


@functools.cache
def _compiled(function: Any, is_small: bool) -> Callable[..., Any]:
    return jax.jit(function, compiler_options=options_for(is_small))


def _compiled_stage(function: Any, is_small: bool, *args: Any) -> Any:
    with runs_briefly(is_small):
        return _compiled(function, is_small)(*args)


_stage: Callable[..., Any] = _compiled_stage


def keep_kernels_in(store: Any) -> None:
    """For the command, which owns its process and passes no functions of the user's."""
    global _stage
    _stage = store.run


def _is_small(rung: Rung, data: Any, runs: int) -> bool:
    longest = max([_LEAST_ROWS, *(leaf[0].size for leaf in jax.tree.leaves(data))])
    work = longest * rung.elements * runs
    return longest <= _SMALL_ROWS and rung.kept <= _SMALL_OUTCOME and work <= _SMALL_WORK


def _run_singly(
    rung: Rung, data: Any, query: Any, owner: np.ndarray, items: np.ndarray
) -> Iterator[tuple[np.ndarray, Outcome]]:
    runs = len(np.unique(owner[items])), len(items)
    small_build, small_answer = (_is_small(rung, data, count) for count in runs)
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]

    def run(own: np.ndarray) -> tuple[np.ndarray, Outcome]:
        with eager_float64(), jax.default_device(chosen):
            built = _take(data, owner[own[0]])
            built = built if rung.build is unchanged else _stage(rung.build, small_build, built)
            asked = (_stage(rung.answer, small_answer, built, _take(query, item)) for item in own)
            outcomes = [to_numpy(Outcome(*answer)) for answer in asked]
        return own, jax.tree.map(lambda *leaves: np.stack(leaves), *outcomes)

    items = items[np.argsort(owner[items], kind="stable")]
    first, *rest = np.split(items, np.flatnonzero(np.diff(owner[items])) + 1)
    yield run(first)  # compile here, once, and not in every thread
    yield from _in_threads(run, rest, core_count())


def _in_threads(run: Callable[[Any], Any], jobs: list[Any], workers: int) -> Iterator[Any]:
    pool = ThreadPoolExecutor(workers)
    try:
        yield from pool.map(run, jobs)
    finally:
        pool.shutdown(cancel_futures=True)


@functools.partial(jax.jit, static_argnums=(0, 1, 2), compiler_options=FAST_TO_RUN)
def _chunk_kernel(
    rung: Rung, size: int, mesh: Mesh | None, data: Any, query: Any, counts: np.ndarray
) -> Outcome:
    """Each device takes `size` items, and runs as many of them as its count says."""

    def on_device(data: Any, query: Any, counts: np.ndarray) -> Outcome:
        blank = blank_outcome(rung, data, query)
        return run_blocks(rung, data, query, jnp.arange(size), counts[0], blank)

    if mesh is None:
        return on_device(data, query, counts)
    split = PartitionSpec("devices")
    sharded = jax.shard_map(on_device, mesh=mesh, in_specs=split, out_specs=split, check_vma=False)
    return sharded(data, query, counts)


def _run_chunks(
    rung: Rung, data: Any, query: Any, owner: np.ndarray, items: np.ndarray
) -> Iterator[tuple[np.ndarray, Outcome]]:
    """Chunks of one fixed size, so one compilation serves any batch.

    Each is sharded over the local devices, unless the user chose one. A CPU device runs one
    chunk on one core, so threads keep as many going as there are cores.
    """
    item_bytes = sum(leaf[0].nbytes for leaf in jax.tree.leaves((data, query))) + 8 * rung.kept
    block = block_size(rung)
    most = min(_CHUNK_ITEMS, _CHUNK_BYTES // item_bytes)
    size = block * int(np.clip(most // block, 1, _CHUNK_BLOCKS))
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    devices = 1 if chosen else jax.local_device_count()
    mesh = Mesh(np.array(jax.local_devices()), ("devices",)) if devices > 1 else None

    def run(chunk: np.ndarray, share: int) -> tuple[np.ndarray, Outcome]:
        counts = np.clip(len(chunk) - share * np.arange(devices), 0, share)
        places = (share * np.arange(devices)[:, None] + np.arange(size)).ravel()
        padded = chunk[np.minimum(places, len(chunk) - 1)]
        inputs = _take(data, _as_slice(owner[padded])), _take(query, _as_slice(padded))
        with eager_float64(), jax.default_device(chosen):
            outcome = _chunk_kernel(rung, size, mesh, *inputs, counts)
        used = _as_slice(np.flatnonzero(np.arange(size) < counts[:, None]))
        return chunk, jax.tree.map(lambda leaf: np.asarray(leaf)[used], outcome)

    workers = -(-core_count() // devices) if jax.default_backend() == "cpu" else 2
    rounds = -(-len(items) // (size * devices * workers))
    chunks = np.array_split(items, min(rounds * workers, -(-len(items) // (block * devices))))
    run(chunks[0], 0)  # compile here, once, and not in every thread
    yield from _in_threads(lambda chunk: run(chunk, -(-len(chunk) // devices)), chunks, workers)


def _as_slice(index: np.ndarray) -> np.ndarray | slice:
    """A run of consecutive indices as a slice, which copies nothing."""
    return slice(index[0], index[-1] + 1) if len(index) and np.all(np.diff(index) == 1) else index


def core_count() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
