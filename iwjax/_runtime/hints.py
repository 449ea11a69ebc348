"""Every hint to XLA's CPU compiler, applied to a kernel after it is traced.

So the formulas stay plain `jax.numpy`. No hint changes a result by more than rounding, and
`python -m experiments.benchmarks.hints` measures what each one gains. A hint applies only to
types and parameters that it knows, and every other equation goes to XLA as it is.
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

_SMALL_TABLE, _LARGE_TABLE = 8, 256
_LONGEST_UNROLLED = 48
_PACKAGE = str(Path(__file__).parent.parent / "_numerics")
# Our sine is right only for moderate angles. A formula vouches for its own by this `named_scope`.
_MODERATE_ANGLES = "moderate_angles"
# Under `jit` each is traced and lowered once for each shape.
_POLYNOMIALS = {
    name: jax.jit(getattr(elementary, name))
    for name in ("exp", "expm1", "log", "log1p", "pow", "sin", "cos", "log_gumbel_cdf")
}


def with_hints(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a function of one data set, which is then vectorised and never differentiated."""

    def hinted(*args: Any) -> Any:
        traced, shapes = jax.make_jaxpr(function, return_shape=True)(*args)
        results = evaluate(traced, *jax.tree.leaves(args))
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return hinted


def evaluate(traced: Any, *args: Any) -> list[Any]:
    whole = "custom_vmap_call", *_CALLS
    return walk(traced, args, _apply, _constant, leaving=whole)


def _constant(value: Any, aval: Any) -> Any:
    return value if isinstance(value, jax.Array) else np.asarray(value, aval.dtype)


def stored(value: Tree) -> Tree:
    """Make XLA compute a value once, where it would otherwise repeat the work inside each use."""
    return lax.optimization_barrier(value) if is_traced(value) else value


def _apply(equation: Any, args: list[Any]) -> Sequence[Any]:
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
    """Over one short axis, of a matrix, or of tables whose last axes are paired."""
    (summed, _), paired = params["dimension_numbers"]
    if len(summed) != 1:
        return False
    is_matrix = left.ndim == 2 and not paired[0]
    is_short = 0 < left.shape[summed[0]] <= _LONGEST_UNROLLED or right.ndim == 1
    return is_short and (is_matrix or paired == ((left.ndim - 1,), (right.ndim - 1,)))


def _sum_of_products(params: Any, left: Any, right: Any) -> Any:
    """Under `vmap` a matrix product would transpose each table. In `lax`, which traces faster."""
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
    """A `cond` that stays one under `vmap`: a block takes the `special` case, or the `general`."""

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
    """A value and its slope both need it."""
    return stored(evaluate(equation.params["jaxpr"], *args))


def _small_sums(equation: Any, tables: list[Any]) -> list[Any] | None:
    """XLA vectorises many sums in one pass only if they are of integers. Between 2 and 4 a float's
    bits count its steps of 2^-51, so 3 + term is one. A term that is out of range gives NaN."""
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
