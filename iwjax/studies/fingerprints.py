"""Identifies a function by what it computes, so that an edited study is not resumed by mistake.

A fingerprint has a hash of the program that JAX traces from the function, with all its constants.
That sees every helper, in whatever module, and ignores comments and the names of variables.

The hash cannot settle two cases. Another version of JAX or iwjax may trace the same function to
another program, and a callback runs code that JAX never sees. So a fingerprint also has the
function's values at one input. Those can show that it has changed, though not that it has not.
"""

import contextlib
import enum
import hashlib
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal

from iwjax._core.arrays import as_bytes
from iwjax._core.settings import own_settings

_MOST_VALUES, _RELATIVE_TOLERANCE = 16, 1e-5
_CUSTOM_DERIVATIVES = {"custom_jvp_call", "custom_vjp_call"}
_CALLBACKS = {"pure_callback", "io_callback", "buffer_callback", "ffi_call"}
_PRINTING = {"debug_callback", "debug_print"}


class Call(NamedTuple):
    """A function of the user's, with typical arguments.

    If it `is_differentiated` by iwjax, its arguments and its result are all single numbers.
    Unless it `is_traced`, it may use NumPy, and counts as one callback.
    """

    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    is_differentiated: bool = False
    is_traced: bool = True


class Match(enum.Enum):
    """What two fingerprints show of their functions."""

    SAME = enum.auto()
    DIFFERENT = enum.auto()
    UNKNOWN = enum.auto()


class Fingerprint(NamedTuple):
    """What a folder records of one function.

    Attributes:
        program: a hash of the traced program.
        tracer: the versions and the devices that traced it.
        has_callback: whether the program runs code that the hash does not cover.
        values: some of its results. They are text, since JSON has no inf or NaN.
    """

    program: str
    tracer: str
    has_callback: bool
    values: list[str]

    @classmethod
    def of(cls, call: Call, tracer: str) -> "Fingerprint":
        """Trace and evaluate the function, and return its fingerprint."""
        if not call.is_traced:
            return cls("", tracer, True, _values(call.function, call.arguments))
        with own_settings():
            arguments = jax.tree.map(jnp.asarray, call.arguments)
            programs = [_traced(call.function, arguments)]
            primitives = set(_primitives(programs[0][0]))
            if call.is_differentiated and primitives & _CUSTOM_DERIVATIVES:
                programs += _traced_derivatives(call.function, arguments)
            values = _values(call.function, arguments)
        digest = hashlib.sha256()
        for part in _contents(programs):
            digest.update(part + b"\0")
        return cls(digest.hexdigest()[:16], tracer, bool(primitives & _CALLBACKS), values)

    def match(self, other: "Fingerprint") -> Match:
        """Compare the hashes where they can decide, and otherwise the values."""
        if self.program == other.program and not self.has_callback:
            return Match.SAME
        if self.program != other.program and self.tracer == other.tracer:
            return Match.DIFFERENT
        own, others = (np.array(each.values, float) for each in (self, other))
        is_close = own.shape == others.shape and np.allclose(
            own, others, rtol=_RELATIVE_TOLERANCE, atol=0, equal_nan=True
        )
        return Match.UNKNOWN if is_close else Match.DIFFERENT


def matching(wanted: Match, own: Mapping[str, Fingerprint], others: Mapping[str, Any]) -> list[str]:
    """Return the names of the functions whose match with `others` is the `wanted` one.

    `others` holds fingerprints as JSON does. For a function that it lacks, the match is UNKNOWN.
    """
    return [
        name
        for name, each in own.items()
        if wanted is (each.match(Fingerprint(**others[name])) if name in others else Match.UNKNOWN)
    ]


def _traced(function: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[Any, str]:
    """Return the program, and the structure of its result, which holds the keys of a dict."""
    # JAX would remember a function that it has traced before, though its helpers had changed.
    program, result = jax.make_jaxpr(lambda *x: function(*x), return_shape=True)(*arguments)
    return program, str(jax.tree.structure(result))


def _traced_derivatives(function: Callable[..., Any], arguments: tuple[Any, ...]) -> list[Any]:
    """Return the programs of the first and second derivatives, as far as those exist.

    A function's own program does not show its custom rules for derivatives.
    """
    every, found = range(len(arguments)), []
    first = jax.grad(function, every)
    with contextlib.suppress(TypeError, ValueError, NotImplementedError):  # it may have none
        for derivative in (first, jax.jacrev(first, every)):
            found.append(_traced(derivative, arguments))
    return found


def _values(function: Callable[..., Any], arguments: tuple[Any, ...]) -> list[str]:
    """Return a few evenly spaced values of each result."""
    try:
        results = [np.asarray(x, float).ravel() for x in jax.tree.leaves(function(*arguments))]
    except ValueError:  # a plain call of `fit` raises where a traced one would give NaN
        return []
    return [repr(x) for each in results for x in each[:: len(each) // _MOST_VALUES + 1].tolist()]


def _is_program(value: Any) -> bool:
    return hasattr(value, "eqns")


def _primitives(program: Any) -> Iterator[str]:
    """Yield the name of each primitive in the program, and in the programs within it."""
    for equation in program.eqns:
        yield equation.primitive.name
        for inner in filter(_is_program, jax.tree.leaves(equation.params)):
            yield from _primitives(inner)


def _contents(value: Any) -> Iterator[bytes]:
    """Yield the bytes to hash for a program, or for one of its parameters.

    Whatever differs from process to process is left out: functions, addresses, and the order of a
    set.
    """
    if _is_program(value):
        yield from _contents_of_program(value)
    elif isinstance(value, tuple | list):
        yield f"{len(value)} items".encode()
        for member in value:
            yield from _contents(member)
    elif isinstance(value, Mapping):
        yield from _contents(sorted(value.items(), key=lambda item: str(item[0])))
    elif isinstance(value, set | frozenset):
        yield from _contents(sorted(value, key=str))
    elif hasattr(value, "__array__") and not isinstance(value, type):
        yield as_bytes(value)
    elif isinstance(value, type) or not (callable(value) or hasattr(value, "call_wrapped")):
        yield re.sub(r"0x[0-9a-fA-F]+", "", repr(value)).encode()  # without memory addresses


def _contents_of_program(program: Any) -> Iterator[bytes]:
    """Yield a program's constants and equations, with its variables numbered as they first appear.

    Its printed form would not do: that rounds or omits arrays, and shows functions' names.
    """
    jaxpr = getattr(program, "jaxpr", program)
    numbers: dict[Any, int] = {}

    def spelled(variables: Any) -> list[Any]:
        return [
            (str(x.aval), x.val if isinstance(x, Literal) else numbers.setdefault(x, len(numbers)))
            for x in variables
        ]

    constants = list(getattr(program, "consts", ()))
    yield from _contents([constants, spelled(jaxpr.constvars), spelled(jaxpr.invars)])
    for equation in jaxpr.eqns:
        if (name := equation.primitive.name) not in _PRINTING:
            parameters = {key: x for key, x in equation.params.items() if key != "name"}
            variables = spelled(equation.invars), spelled(equation.outvars)
            yield from _contents([name, parameters, *variables])
    yield from _contents(spelled(jaxpr.outvars))
