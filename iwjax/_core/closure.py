"""Closure conversion: a user's function as a pytree, whose leaves are the values it closes over.

The function is traced once, to a jaxpr (JAX's record of a computation) and a list of constants. The
constants become leaves, so they can be batched and differentiated like any argument. The jaxpr
becomes static structure, so JAX compiles again only when the computation changes.

The result owns a copy of every array that the function uses. So later changes to the user's
variables reach neither it nor the results that hold it.
"""

import contextlib
import copy
import dataclasses
import inspect
import pickle
import re
import uuid
import weakref
from collections.abc import Callable, Iterator
from typing import Any

import cloudpickle
import jax
import jax.core
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Literal

from iwjax._core.arrays import Array, as_bytes, is_traced, on_host
from iwjax._core.incomplete_gamma import gammainc, gammaincc
from iwjax._core.settings import usual_promotion
from iwjax._core.struct import Struct, replace, static

# JAX's own have no second derivative in their first argument, and every fit needs that.
_REPLACEMENTS = {lax.igamma_p: gammainc, lax.igammac_p: gammaincc}


@dataclasses.dataclass(frozen=True)
class _Program:
    """The static part of a `Closure`: the traced function, without its constants.

    Two programs are equal, and so share compiled code, if the same function traced to the same text
    and values. A jaxpr cannot be pickled, so a pickle holds the function, which is traced again.

    Attributes:
        identity: the object that the user gave, compared by identity.
        text: the printed jaxpr.
        hidden: the bytes of the values in the jaxpr that its text leaves out.
        ranks: the number of axes of each constant. Any more axes are batch axes.
        jaxpr: the traced computation, with its own copies of arrays.
        function: the function that was traced.
        snapshot: the pickled function, if it was pickled in advance.
        token: a unique name, by which a process that has the program finds it on unpickling.
    """

    identity: "_Identity"
    text: str
    hidden: tuple[bytes, ...]
    ranks: tuple[int, ...]
    jaxpr: Any = dataclasses.field(compare=False)
    function: Callable[..., Any] = dataclasses.field(compare=False)
    snapshot: bytes | None = dataclasses.field(compare=False, default=None)
    token: uuid.UUID = dataclasses.field(compare=False, default_factory=uuid.uuid4)

    def pickled_function(self) -> bytes:
        return self.snapshot or cloudpickle.dumps((self.function, self.identity.target))

    def fingerprint(self) -> tuple[str, tuple[bytes, ...]]:
        """Return what the program computes, in a form that is the same in every process."""
        return re.sub(r" at 0x\w+", "", self.text), self.hidden

    def __reduce__(self) -> tuple[Any, ...]:
        _pickled[self.token] = self
        arity = len(self.jaxpr.invars)
        return _restored, (self.token, self.pickled_function(), arity, self.fingerprint())

    def __deepcopy__(self, memo: Any) -> "_Program":
        return self


_pickled: weakref.WeakValueDictionary[uuid.UUID, _Program] = weakref.WeakValueDictionary()


def _restored(token: uuid.UUID, snapshot: bytes, arity: int, fingerprint: Any) -> _Program:
    """Unpickle a program: find it by its token, or trace its function again and compare."""
    if (known := _pickled.get(token)) is not None:
        return known
    with jax.enable_x64(True):  # or JAX would load the function's arrays as float32
        function, identity = pickle.loads(snapshot)
    program = Closure.of(function, arity, identity).program
    if program.fingerprint() != fingerprint:
        raise pickle.UnpicklingError(
            f"{identity!r:.80} no longer computes what it did when this was pickled: its module, "
            "a value that it uses, or JAX's version has changed. Restore that, or fit again."
        )
    _pickled[token] = program = dataclasses.replace(program, snapshot=snapshot, token=token)
    return program


class Closure(Struct):
    """A user's function from scalars to a scalar, as a pytree. A call applies it elementwise."""

    constants: tuple[Array, ...]
    program: _Program = static()

    @classmethod
    def of(cls, function: Callable[..., Any], arity: int, identity: object = None) -> "Closure":
        """Trace a function of `arity` scalars.

        If `function` wraps an object that the user gave, pass that object as `identity`. Closures
        are then compared by it, and not by the wrapper, which is new each time.
        """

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
        constants = tuple(c if is_traced(c) else on_host(c).copy() for c in traced.consts)
        ranks = tuple(np.ndim(constant) for constant in constants)
        key = _Identity(function if identity is None else identity)
        hidden, own = tuple(_hidden_values(traced.jaxpr)), _own_copy(traced.jaxpr)
        return cls(constants, _Program(key, str(traced.jaxpr), hidden, ranks, own, function))

    def with_snapshot(self) -> "Closure":
        """Return a copy whose function is pickled now, before its variables can change.

        This is for a function that results will hold. If it cannot be pickled, only a later attempt
        to pickle those results fails.
        """
        with contextlib.suppress(Exception):
            program = dataclasses.replace(self.program, snapshot=self.program.pickled_function())
            return replace(self, program=program)
        return self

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


def _own_copy(part: Any) -> Any:
    """Return a jaxpr, or a part of one, with its arrays copied and with the `_REPLACEMENTS`."""
    if isinstance(part, np.ndarray):
        return copy.copy(part)
    if isinstance(part, jax.Array) and not is_traced(part) and isinstance(part.dtype, np.dtype):
        return on_host(part).copy()  # on a CPU it may share a NumPy array's memory
    if isinstance(part, Literal):
        return Literal(_own_copy(part.val), part.aval)
    if type(part) in (list, tuple):
        return type(part)(map(_own_copy, part))
    if not hasattr(part, "eqns"):
        return part
    bare = getattr(part, "jaxpr", part)
    own = bare.replace(eqns=list(map(_own_equation, bare.eqns)), outvars=_own_copy(bare.outvars))
    return (
        part.replace(jaxpr=own, consts=_own_copy(part.consts)) if hasattr(part, "consts") else own
    )


def _own_equation(equation: Any) -> Any:
    """Return one equation of a jaxpr with its arrays copied, or its replacement if it has one."""
    inputs = _own_copy(equation.invars)
    if equation.primitive in _REPLACEMENTS and equation.outvars[0].aval.dtype == np.float64:
        types = (jax.ShapeDtypeStruct(var.aval.shape, var.aval.dtype) for var in inputs)
        with jax.enable_x64(True), usual_promotion(), jax.disable_jit(False):
            (call,) = jax.make_jaxpr(_REPLACEMENTS[equation.primitive])(*types).eqns
        return call.replace(invars=inputs, outvars=equation.outvars)
    params = {name: _own_copy(value) for name, value in equation.params.items()}
    return equation.replace(invars=inputs, params=params)


def _hidden_values(jaxpr: Any) -> Iterator[bytes]:
    """Yield the bytes of values that a jaxpr's text omits: its own arrays, and an inner `jit`'s."""
    for equation in jaxpr.eqns:
        held = [var.val for var in equation.invars if isinstance(var, Literal)]
        for inner in jax.tree.leaves(list(equation.params.values())):
            if hasattr(inner, "eqns"):
                held += getattr(inner, "consts", ())
                yield from _hidden_values(inner)
        yield from (as_bytes(value) for value in held if not is_traced(value))


def argument_names(function: Callable[..., Any]) -> list[str]:
    """Return the names of a function's positional parameters that have no default."""
    parameters = inspect.signature(function).parameters.values()
    return [p.name for p in parameters if p.default is p.empty and p.kind < p.VAR_POSITIONAL]


class _Identity:
    """A wrapper that hashes and compares by identity, since a callable need not be hashable."""

    def __init__(self, target: object) -> None:
        self.target = target

    def __hash__(self) -> int:
        return id(self.target)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Identity) and other.target is self.target
