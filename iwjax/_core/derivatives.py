"""Control over the derivatives of values for which automatic differentiation would be wrong.

Each function returns a value as it is, or nearly so, and changes how JAX differentiates it:

- `implicit` gives a root the derivatives of the implicit function theorem.
- `with_derivatives_of` and `change_in` supply the derivatives of another computation.
- `without_derivatives` makes them 0.
- `withhold` makes a failed result NaN, and its derivatives too.
- `refuse_derivatives` raises an error on any attempt to take them.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, cast

import jax
import jax.core
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero

from iwjax._core.arrays import Array, Mask, Real, Tree, is_traced


def without_derivatives(tree: Tree) -> Tree:
    """Apply `stop_gradient` to the traced leaves. NumPy leaves are left alone, to stay float64."""

    def stop(leaf: Any) -> Any:
        is_live = isinstance(leaf, jax.core.Tracer) and jnp.issubdtype(leaf.dtype, jnp.inexact)
        return lax.stop_gradient(leaf) if is_live else leaf

    return jax.tree.map(stop, tree)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def with_derivatives_of(function: Callable[..., Tree], value: Tree, *args: Any) -> Tree:
    """Return `value`, with the derivatives of `function(*args)`.

    The function is traced only if derivatives are taken. It must not close over traced values.
    """
    return value


@functools.partial(with_derivatives_of.defjvp, symbolic_zeros=True)
def _with_derivatives_of_jvp(function: Any, primals: Any, tangents: Any) -> tuple[Any, Any]:
    return with_derivatives_of(function, *primals), _directional_derivative(
        function, primals[1:], tangents[1:]
    )


def _elementwise(equation: Callable[[Array], Array], x: Array, right: Array) -> Array:
    """Divide `right` by an elementwise equation's derivative at x, or give 0 if that fails.

    So a root at which the derivative is 0 or not finite does not move with the arguments.
    """
    derivative = jax.jvp(equation, (x,), (jnp.ones_like(x),))[1]
    is_usable = (derivative != 0) & jnp.isfinite(derivative)
    return jnp.where(is_usable, right / jnp.where(is_usable, derivative, 1.0), 0.0)


def implicit(
    equation: Callable[..., Array], root: Array, *args: Any, solve: Any = _elementwise
) -> Array:
    """Give a root of `equation(x, *args) = 0` the derivatives of the implicit function theorem.

    With F for the equation, they are dx = -(∂F/∂x)⁻¹ (∂F/∂args) d(args), which is exact to any
    order. Differentiating the search would be wrong: through bisection it gives 0.

    Args:
        equation: traced only if derivatives are taken. It must not close over traced values.
        root: the solution, found by any means.
        args: the values that the root depends on.
        solve: `solve(f, x, right)` returns J⁻¹ right, where J is the Jacobian of f at x. The
            default is for an elementwise equation.
    """
    return _implicit(equation, solve, without_derivatives(root), args)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _implicit(equation: Any, solve: Any, root: Array, args: Any) -> Array:
    return root


@functools.partial(_implicit.defjvp, symbolic_zeros=True)
def _implicit_jvp(equation: Any, solve: Any, primals: Any, tangents: Any) -> tuple[Array, Array]:
    root, args = _implicit(equation, solve, *primals), primals[1]
    change = _directional_derivative(functools.partial(equation, root), args, tangents[1])
    return root, -solve(lambda x: equation(x, *args), root, change)


def _directional_derivative(
    function: Callable[..., Any], args: Sequence[Any], tangents: Sequence[Any]
) -> Any:
    """Return the function's directional derivative, in just those leaves that have a tangent."""
    leaves, structure = jax.tree.flatten(tuple(args))
    changes = jax.tree.leaves(tangents)
    moving = [i for i, change in enumerate(changes) if not isinstance(change, SymbolicZero)]

    def of_moving(*values: Array) -> Any:
        new = dict(zip(moving, values, strict=True))
        return function(
            *jax.tree.unflatten(structure, (new.get(i, x) for i, x in enumerate(leaves)))
        )

    return jax.jvp(of_moving, [leaves[i] for i in moving], [changes[i] for i in moving])[1]


@jax.custom_jvp
def change_in(value: Array) -> Array:
    """Return zero, with the derivatives of `value`.

    Adding this to a result changes its derivatives and not its value. Unlike
    `value - stop_gradient(value)`, it is 0 even where the value is infinite or NaN.
    """
    return jnp.zeros_like(value)


@change_in.defjvp
def _change_in_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return change_in(*primals), tangents[0]


def withhold(value: Real, bad: Mask, fill: Real = np.nan) -> Array:
    """Replace a result by `fill` where it is `bad`, and make its derivatives NaN there."""
    if is_traced(value, bad):
        return _withhold(*jnp.broadcast_arrays(value, bad), fill)
    return np.where(bad, fill, value)[()]


def withhold_all(tree: Tree, bad: Mask) -> Tree:
    """Apply `withhold` to every leaf of a result, whose leading axes are those of `bad`."""

    def of_leaf(leaf: Array) -> Array:
        return withhold(leaf, cast(Array, bad)[(..., *[None] * (np.ndim(leaf) - np.ndim(bad)))])

    return jax.tree.map(of_leaf, tree)


@jax.custom_jvp
def _withhold(value: Array, bad: Array, fill: Real) -> Array:
    return jnp.where(bad, fill, value)


@_withhold.defjvp
def _withhold_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    return _withhold(*primals), spoil(primals[1], tangents[0])


@jax.jit  # otherwise it would be traced at every call made outside `jit`
def spoil(bad: Array, tangent: Array) -> Array:
    """Make a tangent NaN where `bad`, unless it is 0. A cotangent is treated in the same way.

    Multiplying by NaN would turn even an unused result's zero cotangent into NaN. One data set's
    failure would then reach the gradient in a prior that the whole batch shares. The test for 0 is
    not linear, so JAX could not transpose it; `custom_linear_solve` is the one linear primitive
    that takes any function as its transpose.
    """

    def solve(_: object, change: Array) -> Array:
        return jnp.where(bad & (change != 0), jnp.nan, change)

    return lax.custom_linear_solve(lambda x: x, tangent, solve, symmetric=True)


_DRAWS = (
    "Random draws cannot be differentiated with respect to the data, the prior or the "
    "density. The estimates, quantiles and predictions of a posterior from fit can."
)


def refuse_derivatives(tree: Tree, reason: str = _DRAWS) -> Tree:
    """Return the same values, which raise `ValueError(reason)` if they are differentiated.

    JAX takes a comparison to have the derivative 0. So where a value decides a discrete choice,
    such as accepting a draw or censoring a unit, JAX would silently give a wrong derivative.
    """
    return jax.tree.map(lambda leaf: _constant(reason, leaf) if is_traced(leaf) else leaf, tree)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _constant(reason: str, value: Array) -> Array:
    return value


def _refuse(reason: str, primals: tuple[Array], tangents: tuple[Any]) -> tuple[Array, Any]:
    if isinstance(tangents[0], SymbolicZero):
        return _constant(reason, *primals), tangents[0]
    raise ValueError(reason)


_constant.defjvp(_refuse, symbolic_zeros=True)
