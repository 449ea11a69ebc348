"""A user's function as a pytree, so that the values it closes over can be traced."""

import dataclasses
import inspect
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.core
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal

from iwjax._core.arrays import Array, as_bytes, is_traced, on_host
from iwjax._core.settings import usual_promotion
from iwjax._core.struct import Struct, static


@dataclasses.dataclass(frozen=True)
class _Program:
    """Equal, and so compiled once, while the same function traces to the same text and values."""

    identity: "_Identity"
    text: str
    hidden: tuple[bytes, ...]
    ranks: tuple[int, ...]
    jaxpr: Any = dataclasses.field(compare=False)


class Closure(Struct):
    """A function from scalars to a scalar, applied elementwise."""

    constants: tuple[Array, ...]
    program: _Program = static()

    @classmethod
    def of(cls, function: Callable[..., Any], arity: int, identity: object = None) -> "Closure":
        def as_scalar(*args: Array) -> Array:
            result = jnp.asarray(function(*args), dtype=float)
            if result.shape != ():
                raise ValueError(f"The function must return one number, not shape {result.shape}")
            return result

        try:
            with jax.enable_x64(True), usual_promotion():
                traced = jax.make_jaxpr(as_scalar)(*[np.float64(1)] * arity)
        except jax.errors.JAXTypeError as error:
            raise ValueError(
                "JAX cannot trace the function: write it with jax.numpy in place of NumPy, "
                "math or SciPy, and with jnp.where in place of if."
            ) from error
        constants = tuple(c if is_traced(c) else on_host(c) for c in traced.consts)
        ranks = tuple(np.ndim(constant) for constant in constants)
        key = _Identity(function if identity is None else identity)
        hidden = tuple(_hidden_values(traced.jaxpr))
        return cls(constants, _Program(key, str(traced.jaxpr), hidden, ranks, traced.jaxpr))

    @property
    def source(self) -> Any:
        """The function as the user gave it."""
        return self.program.identity.target

    def _ranks(self) -> Iterator[int]:
        yield from self.program.ranks

    def __call__(self, *args: Array) -> Array:
        def scalar(*values: Array) -> Array:
            return jax.core.eval_jaxpr(self.program.jaxpr, self.constants, *values)[0]

        return jnp.vectorize(scalar)(*args)

    def __repr__(self) -> str:
        return "<function>"


def _hidden_values(jaxpr: Any) -> Iterator[bytes]:
    """Those that its text leaves out: arrays that it holds, or that an inner `jit` does."""
    for equation in jaxpr.eqns:
        held = [var.val for var in equation.invars if isinstance(var, Literal)]
        for inner in jax.tree.leaves(list(equation.params.values())):
            if hasattr(inner, "eqns"):
                held += getattr(inner, "consts", ())
                yield from _hidden_values(inner)
        yield from (as_bytes(value) for value in held if not is_traced(value))


def argument_names(function: Callable[..., Any]) -> list[str]:
    """Of those that must be given, by position."""
    parameters = inspect.signature(function).parameters.values()
    return [p.name for p in parameters if p.default is p.empty and p.kind < p.VAR_POSITIONAL]


class _Identity:
    """Compares by identity, since a callable need not be hashable."""

    def __init__(self, target: object) -> None:
        self.target = target

    def __hash__(self) -> int:
        return id(self.target)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Identity) and other.target is self.target
