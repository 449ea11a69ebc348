"""Derivatives that a value does not carry by itself: supplied, or refused."""

from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

from iwjax.numerics.arrays import Array, is_traced

Tree = TypeVar("Tree")


@jax.custom_jvp
def change_in(value: Array) -> Array:
    """Zero, with the derivatives of `value`, which is computed only if they are asked for."""
    return jnp.zeros_like(value)


@change_in.defjvp
def _change_in_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return change_in(*primals), tangents[0]


def refuse_derivatives(tree: Tree) -> Tree:
    """Accepting and rejecting has no derivative, and JAX would silently give a wrong one."""
    return jax.tree.map(lambda leaf: _constant(leaf) if is_traced(leaf) else leaf, tree)


@jax.custom_jvp
def _constant(value: Array) -> Array:
    return value


def _refuse(primals: tuple[Array], tangents: tuple[Any]) -> tuple[Array, Any]:
    if isinstance(tangents[0], SymbolicZero):
        return primals[0], tangents[0]
    raise ValueError(
        "Random draws cannot be differentiated with respect to the data, the prior or the "
        "density. The estimates, quantiles and predictions of a posterior from fit can."
    )


_constant.defjvp(_refuse, symbolic_zeros=True)
