"""Makes the attempts under the user's `jit`, `vmap` and `grad`.

`refine` here has a rule for each transform. The rules for `vmap` and `grad` remove their transform
and call `refine` again, so without `jit` the call ends with known values, in `plain.py`.

- Under `jit`, `_staged` writes the attempts into the user's program. Each is a loop over blocks of
  the data sets that still need it, which runs no times if none does.
- Under `vmap`, `_joining_vmap` merges the user's axis into our batch axis. JAX's own rule would
  turn each branch into a `select`, so that every data set would pay for the finest grid.
- Under `grad` or `jvp`, `_refine_jvp` makes each attempt return its Jacobian with its value. The
  Jacobian is small and is found in forward mode, so no grid is kept for a backward pass. Its error
  counts towards the attempt's, so derivatives are refined as values are.

Every argument here has exactly one batch axis, and all have the same length.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap
from jax.custom_derivatives import SymbolicZero
from jax.flatten_util import ravel_pytree

from iwjax._core.arrays import Array, Real, is_traced, on_host
from iwjax._core.derivatives import spoil, without_derivatives
from iwjax._core.settings import usual_promotion
from iwjax._runtime import hints, plain, sizing
from iwjax._runtime.steps import (
    Attempt,
    Attempts,
    Estimate,
    Step,
    Use,
    as_estimate,
    evaluate,
    missing,
)

_DIRECTIONS_AT_ONCE = 8  # the columns of a Jacobian that are vectorised together
# The estimate of a derivative's error is this many times more cautious than that of a value's.
_DERIVATIVE_ALLOWANCE = 30.0


def traced(attempts: Attempts, args: tuple[Any, ...], start: Real, tolerance: Real) -> Estimate:
    """Make the attempts that are allowed under a transform, ignoring `where` and `between`."""
    allowed = attempts.only(lambda attempt: attempt.use < Use.PLAIN_ONLY)
    # The attempts become a static argument, which must be hashable and so can hold no array.
    return refine(allowed.each(lambda each: [Attempt(*each[:3])]), args, start, tolerance)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def refine(attempts: Attempts, args: tuple[Any, ...], start: Array, tolerance: Array) -> Estimate:
    """Make the attempts, as `entrances.refine` describes, on arguments that may be tracers."""
    if is_traced(args, start, tolerance):
        with usual_promotion():
            return _joining_vmap(attempts)(args, start, tolerance)
    # Outside jit the values under grad and vmap are known, so this is a plain call.
    limits = on_host(start), on_host(tolerance)
    return jax.device_put(plain.refine(attempts, args, start.shape, *limits, None))


def _joining_vmap(attempts: Attempts) -> Any:
    """Return `_staged` as a function under whose `vmap` the two batch axes become one."""

    @custom_vmap
    def run(args: tuple[Any, ...], start: Array, tolerance: Array) -> Estimate:
        essential = attempts.only(lambda attempt: attempt.use is Use.ALWAYS).for_size(len(start))
        return _staged(tuple(essential), sizing.hardware(), args, start, tolerance)

    @run.def_vmap
    def join_axes(size: int, batched: list[Any], *inputs: Any) -> tuple[Estimate, Any]:
        inner = inputs[-1].shape[-1]

        def join(leaf: Array, has_axis: bool) -> Array:
            leaf = leaf if has_axis else jnp.broadcast_to(leaf, (size, *leaf.shape))
            return leaf.reshape(size * inner, *leaf.shape[2:])

        found = refine(attempts, *jax.tree.map(join, inputs, tuple(batched)))
        found = jax.tree.map(lambda leaf: leaf.reshape(size, inner, *leaf.shape[1:]), found)
        return found, jax.tree.map(lambda _: True, found)

    return run


@functools.partial(jax.jit, static_argnums=(0, 1))
def _staged(
    attempts: tuple[Attempt, ...],
    hardware: sizing.Hardware,
    args: tuple[Any, ...],
    start: Array,
    tolerance: Array,
) -> Estimate:
    """Trace every attempt in turn, each for the data sets that will still need it."""
    size = len(start)
    one = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape[1:], leaf.dtype), args)
    value = jax.tree.map(
        lambda leaf: jnp.full((size, *leaf.shape), missing(leaf.dtype), leaf.dtype),
        _on_one.eval_shape(attempts[0].step, *one).value,
    )
    best = Estimate(value, jnp.full(size, jnp.inf))
    for level, step, *_ in attempts if size else ():
        pending = (start <= level) & (best.error > tolerance)
        if size == 1:
            best = _attempt_one(step, args, pending, best)
        else:
            best = _attempt_in_blocks(step, hardware, args, pending, best)
    return best


# It is jitted so that one tracing serves both to find the result's shapes and to compute it.
@functools.partial(jax.jit, static_argnums=0)
def _on_one(step: Step, *args: Any) -> Estimate:
    """Return the result of an attempt's last step for one data set."""
    return as_estimate(evaluate(step, dict(enumerate(args))))


def _attempt_one(step: Step, args: tuple[Any, ...], pending: Array, best: Estimate) -> Estimate:
    """Return `best`, improved by an attempt if the batch's only data set is pending."""

    def attempt() -> Estimate:
        new = _on_one(step, *jax.tree.map(lambda leaf: leaf[0], args))
        return jax.tree.map(lambda *both: jnp.where(new.error <= best.error[0], *both), new, best)

    return lax.cond(pending[0], attempt, lambda: best)


def _attempt_in_blocks(
    step: Step, hardware: sizing.Hardware, args: tuple[Any, ...], pending: Array, best: Estimate
) -> Estimate:
    """Return `best`, improved by an attempt on the pending data sets.

    Their number is known only when the program runs, and shapes must be fixed. So their indices
    are gathered at the front of `order`, and a loop takes as many blocks as they fill.
    """
    total = len(pending)
    function: Callable[..., Any] = functools.partial(_on_one, step)
    # Without the barrier, XLA could evaluate this for a constant mask, which is very slow.
    order, count = jnp.flatnonzero(lax.optimization_barrier(pending), size=total), pending.sum()
    block = min(hardware.block(max(each.size for each in step.chain())), total)
    if total >= sizing.COMPILED_FROM and hardware.is_cpu:
        function = hints.with_hints(function)

    def run_block(index: Array, best: Estimate) -> Estimate:
        # The last block repeats its last item, which is harmless and keeps its loops short.
        items = order[jnp.minimum(index * block + jnp.arange(block), count - 1)]
        new = jax.vmap(function)(*jax.tree.map(lambda leaf: leaf[items], args))
        # A result that is no better gets an index past the end, and so is dropped.
        improved = jnp.where(new.error <= best.error[items], items, total)
        return jax.tree.map(lambda old, leaf: old.at[improved].set(leaf, mode="drop"), best, new)

    return lax.fori_loop(0, (count + block - 1) // block, run_block, best)


def _differentiated(step: Step, count: int, chosen: tuple[int, ...]) -> Step:
    """Return one step that computes what a chain of steps does, and its Jacobian as well.

    Its inputs are the `count` arguments of `refine`, the tolerance, and the chain's frozen steps.
    `chosen` says which to differentiate by, as indices among the arguments' floating-point leaves.
    """
    frozen = tuple(dict.fromkeys(each for each in step.chain() if each.is_frozen))
    size = 2 * max(each.size for each in step.chain())
    return Step(_with_jacobian, (*range(count + 1), *frozen), (step, frozen, chosen), size)


def _with_jacobian(*inputs: Any) -> Estimate:
    """Return (value, Jacobian) and the error, for one data set: the function of `_differentiated`.

    The Jacobian has the value's structure. A new first axis of each leaf runs over the numbers in
    the chosen leaves. A derivative is NaN if its value is not finite or its error is too large.
    """
    *given, step, frozen, chosen = inputs
    count = len(given) - len(frozen) - 1
    (leaves, structure), tolerance = jax.tree.flatten(given[:count]), given[count]
    reals = [index for index, leaf in enumerate(leaves) if _is_real(leaf)]
    chosen = [reals[index] for index in chosen]
    point, unravel = ravel_pytree([leaves[index] for index in chosen])
    # These steps can estimate the error of a derivative from the derivative of their result.
    watched = [each for each in dict.fromkeys(step.chain()) if each.derivative_error]

    def compute(point: jax.Array) -> tuple[Any, Array]:
        changed = dict(zip(chosen, unravel(point), strict=True))
        args = jax.tree.unflatten(structure, [changed.get(i, x) for i, x in enumerate(leaves)])
        values = dict([*enumerate(args), *zip(frozen, given[count + 1 :], strict=True)])
        value, error = as_estimate(evaluate(step, values))
        return (value, [values[each] for each in watched]), error

    def along(index: Array) -> tuple[Any, Any, Array, Array]:
        """Return the value, its derivative in one number of `point`, and the error of each."""
        direction = (jnp.arange(point.size) == index).astype(float)
        (value, _), (column, moved), error = jax.jvp(compute, (point,), (direction,), has_aux=True)
        parts = (each.derivative_error(change) for each, change in zip(watched, moved, strict=True))
        column_error = without_derivatives(sum(parts, jnp.zeros(())) / _DERIVATIVE_ALLOWANCE)
        column_error = jnp.where(jnp.isnan(column_error), jnp.inf, column_error)
        is_accurate = column_error <= 10 * tolerance

        def trusted(leaf: Array, derivative: Array) -> Array:
            if not _is_real(leaf):
                return jnp.zeros(leaf.shape)
            return jnp.where(jnp.isfinite(leaf) & is_accurate, derivative, jnp.nan)

        return value, jax.tree.map(trusted, value, column), error, column_error

    directions = jnp.arange(point.size)
    if point.size <= _DIRECTIONS_AT_ONCE:
        every_column = jax.vmap(along, out_axes=(None, 0, None, 0))
        value, jacobian, error, column_errors = every_column(directions)
    else:
        values, jacobian, errors, column_errors = lax.map(
            along, directions, batch_size=_DIRECTIONS_AT_ONCE
        )
        value, error = jax.tree.map(lambda leaf: leaf[0], (values, errors))
    # An inaccurate derivative asks for a finer grid, but is capped so that the value is not lost.
    capped = jnp.minimum(column_errors.max(), 2 * tolerance)
    return Estimate((value, jacobian), jnp.maximum(error, capped))


@functools.partial(refine.defjvp, symbolic_zeros=True)
def _refine_jvp(attempts: Attempts, primals: Any, tangents: Any) -> tuple[Estimate, Estimate]:
    """Refine the value together with its Jacobian, and multiply that by the tangents."""
    args, start, tolerance = primals
    pairs = zip(jax.tree.leaves(args), jax.tree.leaves(tangents[0]), strict=True)
    changes = [change for leaf, change in pairs if _is_real(leaf)]
    chosen = tuple(i for i, change in enumerate(changes) if not isinstance(change, SymbolicZero))

    if not chosen:
        found = refine(attempts, *primals)
        return found, jax.tree.map(_no_change, found)
    richer = attempts.then(lambda step: _differentiated(step, len(args), chosen))
    (value, jacobian), error = refine(richer, (*args, tolerance), start, tolerance)
    columns = (jax.vmap(jnp.ravel)(changes[index]) for index in chosen)
    change = jnp.concatenate(list(columns), axis=1)

    def push(leaf: Array, derivatives: Array) -> Array:
        return _jacobian_times(derivatives, change) if _is_real(leaf) else _no_change(leaf)

    return Estimate(value, error), Estimate(jax.tree.map(push, value, jacobian), _no_change(error))


@jax.jit  # so that outside `jit` it is one small program, and not a dozen
def _jacobian_times(jacobian: Array, change: Array) -> Array:
    """Return each data set's Jacobian times its tangent, which is NaN if a derivative is missing.

    The NaN is put in by `spoil`, so that it cannot reach a gradient that does not use that result.
    """
    known = jnp.isfinite(jacobian)
    tangent = jnp.einsum("bi...,bi->b...", jnp.where(known, jacobian, 1.0), change)
    return spoil(~known.all(1), tangent)


def _is_real(leaf: Array) -> bool:
    return jnp.issubdtype(jnp.result_type(leaf), jnp.floating)


def _no_change(leaf: Array) -> Array:
    """Return a zero tangent, of the type that JAX expects for this leaf."""
    return jnp.zeros_like(leaf) if _is_real(leaf) else np.zeros(leaf.shape, jax.dtypes.float0)
