"""Derivatives that a value does not carry by itself: supplied, withheld or refused."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.core
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero

from iwjax._core.arrays import Array, Mask, Real, Tree, is_traced

# How many times the kernel being traced is differentiated. At 0 it traces nothing for derivatives.
derivative_order = jax.make_user_context(0)


def without_derivatives(tree: Tree) -> Tree:
    """`stop_gradient` that leaves NumPy leaves alone, and so in float64."""

    def stop(leaf: Any) -> Any:
        is_live = isinstance(leaf, jax.core.Tracer) and jnp.issubdtype(leaf.dtype, jnp.inexact)
        return lax.stop_gradient(leaf) if is_live else leaf

    return jax.tree.map(stop, tree)


def frozen(tree: Tree) -> Tree:
    """`without_derivatives` inside a kernel, where it is free unless derivatives are asked for."""
    return without_derivatives(tree) if derivative_order.value else tree


def implicit(root: Array, newton_step: Callable[[Array], Array]) -> Array:
    """A root that was found without derivatives, with those of the implicit function theorem.

    `newton_step(x)` is minus the residual over a frozen slope. Each step makes one more order
    of derivative exact, and none moves the value.
    """
    for _ in range(derivative_order.value):
        root = root + change_in(newton_step(root))
    return root


@jax.custom_jvp
def change_in(value: Array) -> Array:
    """Zero, with the derivatives of `value`."""
    return jnp.zeros_like(value)


@change_in.defjvp
def _change_in_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return change_in(*primals), tangents[0]


def withhold(value: Real, bad: Mask, fill: Real = np.nan) -> Array:
    """Replace the results that must not be used, and their derivatives with them."""
    if is_traced(value, bad):
        return _withhold(*jnp.broadcast_arrays(value, bad), fill)
    return np.where(bad, fill, value)[()]


@jax.custom_jvp
def _withhold(value: Array, bad: Array, fill: Real) -> Array:
    return jnp.where(bad, fill, value)


@_withhold.defjvp
def _withhold_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    return _withhold(*primals), spoil(primals[1], tangents[0])


@jax.jit  # or outside `jit` it would be traced at every call
def spoil(bad: Array, tangent: Array) -> Array:
    """Make a derivative NaN where `bad`, yet leave the cotangent of an unused result at 0.

    Multiplying by NaN would spread one data set's failure to a prior that the batch shares.
    `custom_linear_solve` is the one linear primitive that takes any function as its transpose.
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
