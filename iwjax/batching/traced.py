"""Climbing a ladder under the user's jit, vmap and grad.

Their `vmap` joins our own batch axis, so one hard data set never sends the rest up the ladder.
Derivatives climb too, as small forward-mode Jacobians, so no grid is kept for a backward pass.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap
from jax.custom_derivatives import SymbolicZero
from jax.flatten_util import ravel_pytree

from iwjax.batching import eager
from iwjax.batching.rungs import Outcome, Rung, Step, blank_outcome, run_blocks, unchanged
from iwjax.numerics.arrays import Array, is_traced

_DIRECTIONS_AT_ONCE = 8
# The estimate of a derivative's error is this many times more cautious than that of a value's.
_SLOPE_ALLOWANCE = 30.0


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def climb(
    ladder: tuple[Rung, ...], data: Any, query: Any, start: Array, tolerance: Array
) -> Outcome:
    """Answer query i about data set i. All arguments have one batch axis."""
    if is_traced(data, query, start, tolerance):
        return _batched_climb(ladder)(data, query, start, tolerance)
    # Outside jit the values under grad and vmap are known, so unused rungs need no compiling.
    data, query, start, tolerance = jax.tree.map(np.asarray, (data, query, start, tolerance))
    outcome = eager.climb(ladder, data, query, np.arange(len(start)), start, tolerance)
    return jax.tree.map(jnp.asarray, outcome)


@functools.partial(jax.jit, static_argnums=0)
def _run_ladder(
    ladder: tuple[Rung, ...], data: Any, query: Any, start: Array, tolerance: Array
) -> Outcome:
    best = blank_outcome(ladder[0], data, query)
    for rung in ladder if len(start) else ():
        pending = (start <= rung.level) & (best.error > tolerance)
        order = jnp.flatnonzero(pending, size=len(start))
        best = run_blocks(rung, data, query, order, pending.sum(), best)
    return best


def _batched_climb(ladder: tuple[Rung, ...]) -> Any:
    @custom_vmap
    def run(*args: Any) -> Outcome:
        return _run_ladder(ladder, *args)

    @run.def_vmap
    def join_axes(size: int, batched: list[Any], *args: Any) -> tuple[Outcome, Any]:
        inner = args[-1].shape[-1]

        def join(leaf: Array, has_axis: bool) -> Array:
            leaf = leaf if has_axis else jnp.broadcast_to(leaf, (size, *leaf.shape))
            return leaf.reshape(size * inner, *leaf.shape[2:])

        outcome = climb(ladder, *jax.tree.map(join, args, tuple(batched)))
        outcome = jax.tree.map(lambda leaf: leaf.reshape(size, inner, *leaf.shape[1:]), outcome)
        return outcome, jax.tree.map(lambda _: True, outcome)

    return run


def _with_jacobian(
    data: Any, asked: tuple[Any, Array], rung: Rung, chosen: tuple[int, ...]
) -> Outcome:
    """The rung's value with its derivatives, on a new first axis, in the chosen leaves."""
    query, tolerance = asked
    leaves, structure = jax.tree.flatten((data, query))
    point, unravel = ravel_pytree([leaves[index] for index in chosen])

    def evaluate(point: Array) -> tuple[Any, Array]:
        changed = dict(zip(chosen, unravel(point), strict=True))
        inputs = [changed.get(index, leaf) for index, leaf in enumerate(leaves)]
        data, query = jax.tree.unflatten(structure, inputs)
        built = rung.build(data)
        value, error = rung.answer(built, query)
        return (value, built if rung.slope_error else None), error

    def along(index: Array) -> tuple[Any, Any, Array, Array]:
        direction = (jnp.arange(point.size) == index).astype(float)
        (value, _), (slopes, moved), error = jax.jvp(evaluate, (point,), (direction,), has_aux=True)
        doubt = rung.slope_error(moved) / _SLOPE_ALLOWANCE if rung.slope_error else 0.0
        doubt = jnp.nan_to_num(lax.stop_gradient(doubt), nan=jnp.inf)

        def trusted(leaf: Array, slope: Array) -> Array:
            return jnp.where(jnp.isfinite(leaf) & (doubt <= 10 * tolerance), slope, jnp.nan)

        return value, jax.tree.map(trusted, value, slopes), error, doubt

    directions = jnp.arange(point.size)
    if point.size <= _DIRECTIONS_AT_ONCE:
        value, jacobian, error, doubts = jax.vmap(along, out_axes=(None, 0, None, 0))(directions)
    else:
        values, jacobian, errors, doubts = lax.map(
            along, directions, batch_size=_DIRECTIONS_AT_ONCE
        )
        value, error = jax.tree.map(lambda leaf: leaf[0], (values, errors))
    # A doubtful derivative sends the data set up the ladder, but never costs it the value.
    return Outcome((value, jacobian), jnp.maximum(error, jnp.minimum(doubts.max(), 2 * tolerance)))


@functools.partial(climb.defjvp, symbolic_zeros=True)
def _climb_jvp(
    ladder: tuple[Rung, ...], primals: tuple[Any, ...], tangents: tuple[Any, ...]
) -> tuple[Outcome, Outcome]:
    changes = jax.tree.leaves(tangents[:2])
    chosen = tuple(
        index
        for index, change in enumerate(changes)
        if not isinstance(change, SymbolicZero) and change.dtype != jax.dtypes.float0
    )
    if not chosen:
        outcome = climb(ladder, *primals)
        return outcome, jax.tree.map(jnp.zeros_like, outcome)
    richer = tuple(
        Rung(unchanged, Step(_with_jacobian, rung, chosen), rung.level, 2 * rung.elements)
        for rung in ladder
    )
    data, query, start, tolerance = primals
    (value, jacobian), error = climb(richer, data, (query, tolerance), start, tolerance)
    change = jax.vmap(lambda parts: ravel_pytree(parts)[0])([changes[index] for index in chosen])

    def push(slopes: Array) -> Array:
        known = jnp.isfinite(slopes)
        tangent = jnp.einsum("bi...,bi->b...", jnp.where(known, slopes, 1.0), change)
        return _spoil(~known.all(1), tangent)

    return Outcome(value, error), Outcome(jax.tree.map(push, jacobian), jnp.zeros_like(error))


def _spoil(bad: Array, tangent: Array) -> Array:
    """Make a derivative NaN where `bad`, yet leave the cotangent of an unused result at 0.

    Multiplying by NaN would spread one data set's failure to a prior that the batch shares.
    `custom_linear_solve` is the one linear primitive that takes any function as its transpose.
    """

    def spoil(_: object, change: Array) -> Array:
        return jnp.where(bad & (change != 0), jnp.nan, change)

    return lax.custom_linear_solve(lambda x: x, tangent, spoil, symmetric=True)


@jax.custom_jvp
def withhold(value: Array, bad: Array, fill: Array) -> Array:
    """`fill` where `bad`, and there a NaN derivative in place of the 0 that `where` gives."""
    return jnp.where(bad, fill, value)


@withhold.defjvp
def _withhold_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    return withhold(*primals), _spoil(primals[1], tangents[0])
