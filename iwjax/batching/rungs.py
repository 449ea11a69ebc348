"""A ladder is a tuple of rungs: ways to one answer, from the cheapest to the most careful."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from iwjax.numerics.arrays import Array

SKIP = 100  # a starting level above every rung

# Scratch memory for one block of data sets should fit a core's cache.
_BLOCK_ELEMENTS = 32_768
_LARGE_BLOCK_ELEMENTS = 65_536
_ACCELERATOR_FACTOR = 256
_MAX_BLOCK = 256


class Outcome(NamedTuple):
    """A pytree of floats, and its estimated error. NaN and inf where no rung has run."""

    value: Any
    error: Array


@dataclasses.dataclass(frozen=True, init=False)
class Step:
    """A function with its last arguments fixed. Equal steps share a compilation."""

    function: Callable[..., Any]
    options: tuple[Any, ...]

    def __init__(self, function: Callable[..., Any], *options: Any) -> None:
        self.__dict__.update(function=function, options=options)

    def __call__(self, *args: Any) -> Any:
        return self.function(*args, *self.options)


@dataclasses.dataclass(frozen=True)
class Rung:
    """`build` maps a data set to whatever `answer` needs besides the query.

    Data sets known to need more than `level` skip the rung. `elements` is the size of its
    largest array for one data set, and `kept` that of its outcome, where that is large.
    `slope_error` maps a derivative of what was built to its relative error.
    """

    build: Callable[[Any], Any]
    answer: Callable[[Any, Any], tuple[Any, Array]]
    level: int = 0
    elements: int = 1
    kept: int = 0
    slope_error: Callable[[Any], Array] | None = None

    def __call__(self, data: Any, query: Any) -> Outcome:
        return Outcome(*self.answer(self.build(data), query))


def unchanged(data: Any) -> Any:
    """The `build` of a rung with nothing to share between queries."""
    return data


def block_size(rung: Rung) -> int:
    """How many data sets to vectorise at once: a power of two."""
    block = min(_BLOCK_ELEMENTS // rung.elements, _MAX_BLOCK)
    # A large grid leaves the cache anyway, and its placement gains from sharing the loops.
    block = max(block, min(_LARGE_BLOCK_ELEMENTS // rung.elements, 4), 1)
    block = 1 << (block.bit_length() - 1)
    return block if jax.default_backend() == "cpu" else block * _ACCELERATOR_FACTOR


# Under `jit`, one tracing serves both for the outcome's form and for the work.
@functools.partial(jax.jit, static_argnums=0)
def _on_block(rung: Rung, data: Any, query: Any) -> Outcome:
    return jax.vmap(rung)(data, query)


def blank_outcome(rung: Rung, data: Any, query: Any) -> Outcome:
    """The outcome of flat batches on which nothing has run."""
    total = len(jax.tree.leaves((data, query))[0])
    block = jax.tree.map(lambda leaf: leaf[: block_size(rung)], (data, query))
    shapes = _on_block.eval_shape(rung, *block)
    value = jax.tree.map(lambda leaf: jnp.full((total, *leaf.shape[1:]), jnp.nan), shapes.value)
    return Outcome(value, jnp.full(total, jnp.inf))


def run_blocks(
    rung: Rung, data: Any, query: Any, order: Array, count: Array, best: Outcome
) -> Outcome:
    """Run the first `count` items of `order`, a block at a time; keep what improves on `best`."""
    total = len(order)
    block = min(block_size(rung), total)

    def run_block(index: Array, best: Outcome) -> Outcome:
        # The last block repeats its last item, which is harmless and keeps its loops short.
        items = order[jnp.minimum(index * block + jnp.arange(block), count - 1)]
        new = _on_block(rung, *jax.tree.map(lambda leaf: leaf[items], (data, query)))
        improved = jnp.where(new.error <= best.error[items], items, total)
        return jax.tree.map(lambda old, leaf: old.at[improved].set(leaf, mode="drop"), best, new)

    return lax.fori_loop(0, (count + block - 1) // block, run_block, best)
