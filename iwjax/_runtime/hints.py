"""Rewrites a traced function so that XLA's CPU compiler makes faster code of it.

`evaluate` goes through a jaxpr, and traces each equation again, as it is or in a faster form. So
the formulas stay plain `jax.numpy`. A *hint* is one such rewriting, and a *table* is an array of
one data set, such as its grid. The hints:

- Elementary functions of a table become the polynomials of `elementary.py`.
- A matrix product over a short axis becomes a sum of elementwise products.
- A row or column that is broadcast over a large table is computed once.
- Three functions of `_numerics`, which are recognised by name, get faster forms (`_CALLS`).

No hint changes a result by more than rounding. A hint applies only to types and parameters that it
knows, and every other equation goes to XLA as it is. `python -m experiments.benchmarks.hints`
measures what each gains.
"""

import contextlib
import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax
import jax.core
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap

from iwjax._core.arrays import Tree, is_traced
from iwjax._core.jaxprs import bind, name_of, scan_ends, walk, while_ends
from iwjax._runtime import elementary
from iwjax._runtime.interpreter.primitives import ELEMENTWISE
from iwjax._runtime.interpreter.supported import has_known_parameters, is_supported

_SMALL_TABLE = 8  # the fewest elements for which a polynomial is used
_LARGE_TABLE = 256  # the fewest elements for which what is broadcast over them is stored
_LONGEST_UNROLLED = 48  # the most terms of a matrix product that are written out
_PACKAGE = str(Path(__file__).parent.parent / "_numerics")
# Our sine is right only for moderate angles. A formula vouches for its own by this `named_scope`.
_MODERATE_ANGLES = "moderate_angles"
# Under `jit` each is traced and lowered once for each shape.
_POLYNOMIALS = {
    name: jax.jit(getattr(elementary, name))
    for name in ("exp", "expm1", "log", "log1p", "pow", "sin", "cos", "log_gumbel_cdf")
}


def with_hints(function: Callable[..., Any]) -> Callable[..., Any]:
    """Apply the hints to a function of one data set, to be vectorised but not differentiated."""

    def hinted(*args: Any) -> Any:
        traced, shapes = jax.make_jaxpr(function, return_shape=True)(*args)
        results = evaluate(traced, *jax.tree.leaves(args))
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return hinted


def evaluate(traced: Any, *args: Any) -> list[Any]:
    """Apply a closed jaxpr to the arguments, with the hints."""
    whole = "custom_vmap_call", *_CALLS
    return walk(traced, args, _apply, _constant, leaving=whole)


def _constant(value: Any, aval: Any) -> Any:
    return value if isinstance(value, jax.Array) else np.asarray(value, aval.dtype)


def stored(value: Tree) -> Tree:
    """Make XLA compute a value once, where it would otherwise repeat the work inside each use."""
    return lax.optimization_barrier(value) if is_traced(value) else value


def _apply(equation: Any, args: list[Any]) -> Sequence[Any]:
    """Return the results of one equation, by its faster form if it has one."""
    name, params = name_of(equation), equation.params
    if name in _CALLS:
        faster = _CALLS[name](equation, args) if _is_ours(equation) else None
        return faster or evaluate(params["jaxpr"], *args)
    if name in _CONTROL and has_known_parameters(equation):
        return _CONTROL[name](params, args)
    is_plain = _is_float64(equation) and is_supported(equation)
    is_table = bool(args) and jnp.size(args[0]) >= _SMALL_TABLE
    if name == "pow":  # a user's t**shape, which the C library would take one at a time
        is_table = jnp.size(args[1]) > 1
    if name in ("sin", "cos"):
        is_table = _MODERATE_ANGLES in str(equation.source_info.name_stack)
    if name in _POLYNOMIALS and is_plain and is_table:
        return [stored(_POLYNOMIALS[name](*args))]
    if name == "dot_general" and is_plain and _is_short_product(params, *args):
        return [_sum_of_products(params, *map(stored, args))]
    if name in ELEMENTWISE:
        # What a table's rows or columns share would be computed again for each of its elements.
        size = equation.outvars[0].aval.size
        args = [stored(x) if size >= _LARGE_TABLE and 1 < jnp.size(x) < size else x for x in args]
    result = bind(equation, args)
    return result if equation.primitive.multiple_results else [result]


def _is_float64(equation: Any) -> bool:
    variables = (*equation.invars, *equation.outvars)
    return all(getattr(var.aval, "dtype", None) == np.float64 for var in variables)


def _is_ours(call: Any) -> bool:
    """Say whether a jitted function is from this package, since a user's may have its name."""
    return (call.params["jaxpr"].jaxpr.debug_info.func_filename or "").startswith(_PACKAGE)


def _is_short_product(params: Any, left: Any, right: Any) -> bool:
    """Say whether `_sum_of_products` can take this `dot_general`.

    It must sum over one axis, which is short unless the right side is a vector. Either the left
    side is a matrix and there is no batch axis, or the last axis of each side is the batch axis.
    """
    (summed, _), paired = params["dimension_numbers"]
    if len(summed) != 1:
        return False
    is_matrix = left.ndim == 2 and not paired[0]
    is_short = 0 < left.shape[summed[0]] <= _LONGEST_UNROLLED or right.ndim == 1
    return is_short and (is_matrix or paired == ((left.ndim - 1,), (right.ndim - 1,)))


def _sum_of_products(params: Any, left: Any, right: Any) -> Any:
    """Return a `dot_general` as a sum of elementwise products.

    Under `vmap`, a matrix product would transpose each table. The terms are written in `lax`,
    which traces faster than `jax.numpy`.
    """
    ((first,), (second,)), (paired, _) = params["dimension_numbers"]
    if right.ndim == 1:
        return stored((jnp.moveaxis(left, first, -1) * right).sum(-1))
    free = left.ndim - 1 - len(paired), right.ndim - 1 - len(paired)
    xp = np if isinstance(left, np.ndarray) else jnp
    left = xp.expand_dims(xp.moveaxis(left, first, 0), tuple(free[0] + 1 + np.arange(free[1])))
    right = jnp.expand_dims(right, tuple(range(free[0])))
    terms = list(map(lax.mul, _rows(left, 0), _rows(right, free[0] + second)))
    # As three running sums, which do not wait for each other.
    sums = (functools.reduce(lax.add, terms[start::3]) for start in range(min(len(terms), 3)))
    total = stored(functools.reduce(lax.add, sums))
    return jnp.moveaxis(total, -1, 0) if paired else total


def _log_gumbel_cdf(equation: Any, args: list[Any]) -> list[Any] | None:
    """Return log(1 - e^-z) by polynomials, where z = e^v is the product of the factors."""
    v, *factors = args
    is_plain = len(equation.outvars) == 1 and _broadcast_to(v.shape, factors)
    if not is_plain or jnp.size(v) < _SMALL_TABLE:
        return None
    z = functools.reduce(jnp.multiply, factors)
    if len(factors) != 2:
        return [stored(_POLYNOMIALS["log_gumbel_cdf"](v, z))]
    # Unless most units are censored every z is small, and that branch is a third of the work.
    is_small = factors[0].max() * factors[1].max() < elementary.SMALL_Z
    small, any_size = elementary.small_log_gumbel_rest, elementary.log_gumbel_rest
    rest = _if_all(is_small, lambda a, b: small(a * b), lambda a, b: any_size(a * b), *factors)
    return [elementary.log_gumbel_cdf(v, z, rest)]


def _broadcast_to(shape: tuple[int, ...], factors: list[Any]) -> bool:
    with contextlib.suppress(ValueError):
        return np.broadcast_shapes(*map(np.shape, factors)) == shape
    return False


def _if_all(
    holds: Any, special: Callable[..., Any], general: Callable[..., Any], *args: Any
) -> Any:
    """Return `special(*args)` if the condition holds, and otherwise `general(*args)`.

    Under `vmap`, `lax.cond` would compute both. Here a block computes only one: the special case if
    the condition holds for all its data sets.
    """

    @custom_vmap
    def choose(holds: Any, *args: Any) -> Any:
        return lax.cond(holds, special, general, *args)

    @choose.def_vmap
    def for_block(size: int, batched: list[bool], holds: Any, *args: Any) -> tuple[Any, bool]:
        axes = tuple(0 if each else None for each in batched[1:])
        cases = (jax.vmap(case, axes, axis_size=size) for case in (special, general))
        return lax.cond(holds.all(), *cases, *args), True

    return choose(holds, *args)


def _power(equation: Any, args: list[Any]) -> list[Any] | None:
    """Compute a whole power once, since both a value and its derivative use it."""
    return stored(evaluate(equation.params["jaxpr"], *args))


def _small_sums(equation: Any, tables: list[Any]) -> list[Any] | None:
    """Return Σ l r for each pair of tables, in one pass and in fixed point.

    XLA vectorises many sums in one pass only if they are of integers. The floats between 2 and 4
    are 2^-51 apart and have consecutive bit patterns. So for a term between -1 and 1, the bits of
    3 + term, less those of 3, are the term in units of 2^-51. The exponents of one product with
    each table are checked, and the result is NaN if they show a term out of range.
    """
    shape = equation.outvars[0].aval.shape
    is_plain = len(shape) == 2 and len(tables) == sum(shape)  # neither vmapped nor differentiated
    if not is_plain:
        return None
    left, right = (list(map(jnp.ravel, part)) for part in (tables[: shape[0]], tables[shape[0] :]))
    three, zero = np.float64(3).view(np.int64), np.int64(0)
    terms = [lax.bitcast_convert_type(a * b + 3.0, np.int64) for a in left for b in right]
    every_table = (terms[n % shape[0] * shape[1] + n % shape[1]] for n in range(max(shape)))
    exponents = functools.reduce(lax.bitwise_or, every_table)

    def add(first: Any, second: Any) -> list[Any]:
        return [first[0] | second[0], *map(lax.add, first[1:], second[1:])]

    exponent, *sums = lax.reduce([exponents, *terms], [zero] * (len(terms) + 1), add, (0,))
    steps = stored(jnp.stack(sums)) - jnp.int64(three) * len(exponents)
    return [jnp.where(exponent >> 52 == three >> 52, steps * 2.0**-51, jnp.nan).reshape(shape)]


def _rows(table: Any, axis: int) -> list[Any]:
    return list(table) if isinstance(table, np.ndarray) else list(jnp.unstack(table, axis=axis))


# These three build a loop or a branch again, so that the hints reach inside it.
def _while(params: Any, args: list[Any]) -> list[Any]:
    if params["cond_jaxpr"].out_avals[0].shape:  # a loop under `vmap`
        return lax.while_p.bind(*args, **params)
    first, second = while_ends(params)
    return lax.while_loop(
        lambda state: evaluate(params["cond_jaxpr"], *args[:first], *state)[0],
        lambda state: evaluate(params["body_jaxpr"], *args[first:second], *state),
        args[second:],
    )


def _scan(params: Any, args: list[Any]) -> list[Any]:
    first, second = scan_ends(params)

    def advance(state: list[Any], row: list[Any]) -> tuple[list[Any], list[Any]]:
        results = evaluate(params["jaxpr"], *args[:first], *state, *row)
        return results[: len(state)], results[len(state) :]

    length, reverse, state = params["length"], params["reverse"], args[first:second]
    state, rows = lax.scan(advance, state, args[second:], length, reverse, params["unroll"])
    return [*state, *rows]


def _cond(params: Any, args: list[Any]) -> list[Any]:
    branches = [functools.partial(evaluate, branch) for branch in params["branches"]]
    return lax.switch(args[0], branches, *args[1:])


_CONTROL = {"while": _while, "scan": _scan, "cond": _cond}
# Jitted functions that have a faster form, which gives None where it does not apply.
_CALLS = {"small_sums": _small_sums, "_log_gumbel_cdf": _log_gumbel_cdf, "_whole_power": _power}
