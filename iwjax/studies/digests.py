"""Digests of the user's functions, so that an edited study is not taken for the one on disk."""

import dataclasses
import dis
import functools
import hashlib
import inspect
import itertools
import os
import types
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import jax
import numpy as np

from iwjax._core.arrays import as_bytes, is_traced
from iwjax._core.closure import Closure

_DEEPEST = 20  # references that are followed, one from another


def _digest(parts: Iterable[bytes]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part)
    return digest.hexdigest()[:12]


def _source(function: Any) -> str:
    try:
        return inspect.getsource(function)
    except (OSError, TypeError):
        return ""


def own_digest(function: Any) -> str:
    """Of its source and its plainest constants. Stored labels hold it, so it cannot change."""
    bound = [getattr(function, "args", None), getattr(function, "keywords", None)]
    function = unwrapped(function)
    if source := _source(function) * inspect.isroutine(function):
        seen = inspect.getclosurevars(function)
        bound += [function.__defaults__, *seen.nonlocals.values(), *seen.globals.values()]
    numbers = [x for x in bound if isinstance(x, int | float | tuple | dict | np.ndarray)]
    return _digest([f"{source}{_numbers_in(numbers)}".encode()])


def unwrapped(function: Any) -> Any:
    return inspect.unwrap(getattr(function, "func", function))


def _numbers_in(value: Any) -> list[Any]:
    if isinstance(value, list | tuple | dict):
        members = value.values() if isinstance(value, dict) else value
        return [number for member in members for number in _numbers_in(member)]
    return np.ravel(value).tolist() if isinstance(value, int | float | np.ndarray) else []


def whole_digest(functions: Iterable[Any]) -> str:
    """Of all the values that they refer to, and the code that they use from their own modules.

    A library's code is left out, so that a study resumes after an upgrade.
    """
    return _digest(
        part
        for function in functions
        for part in _contents(function, getattr(unwrapped(function), "__module__", None), {}, 0)
    )


def _contents(value: Any, module: str | None, seen: dict[int, Any], depth: int) -> Iterator[bytes]:
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        yield from () if is_traced(value) else [as_bytes(value)]
    elif value is None or isinstance(value, int | float | str):
        yield f"{value!r},".encode()
    elif id(value) not in seen and depth < _DEEPEST:
        seen[id(value)] = value  # held, so that its id is not used again
        for member in _members(value, module):
            yield from _contents(member, module, seen, depth + 1)


def _members(value: Any, module: str | None) -> Iterable[Any]:
    if isinstance(value, list | tuple | Mapping):
        return value.items() if isinstance(value, Mapping) else value
    if isinstance(value, functools.partial):
        return value.func, value.args, value.keywords
    if isinstance(value, types.MethodType):
        return value.__func__, value.__self__
    if isinstance(value, types.ModuleType):
        return ()
    if isinstance(value, type):
        return _members_of_class(value, module)
    if hasattr(value, "__array__"):  # as a data frame has
        return [array.tolist() if (array := np.asarray(value)).dtype.hasobject else array]
    if "__wrapped__" in getattr(value, "__dict__", ()):  # as by `jax.jit`
        return [value.__wrapped__]
    if isinstance(value, types.FunctionType):
        return _members_of_function(value) if value.__module__ == module else ()
    return [value.source] if isinstance(value, Closure) else _members_of_object(value, module)


def _members_of_object(value: Any, module: str | None) -> list[Any]:
    """Not what it has cached, which depends on whether a study has used it yet."""
    kind = type(value)
    is_plain = kind.__module__ in (module, "types", "argparse")
    held = getattr(value, "__dict__", {}) if is_plain else {}
    cached = functools.cached_property
    stored = {name: x for name, x in held.items() if not isinstance(getattr(kind, name, 0), cached)}
    fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
    return [kind, _public(stored), [getattr(value, field.name, None) for field in fields]]


def _public(attributes: Mapping[str, Any]) -> list[Any]:
    """Private ones are often caches."""
    return [x for name, x in attributes.items() if name == "__call__" or name[0] != "_"]


def _members_of_class(kind: type, module: str | None) -> list[Any]:
    return [_public(vars(base)) for base in kind.__mro__ if base.__module__ == module]


def _members_of_function(function: types.FunctionType) -> list[Any]:
    codes, enclosed = _codes_in(function.__code__), inspect.getclosurevars(function).nonlocals
    named = [function.__globals__.get(name) for name in _names_in(codes, "LOAD_GLOBAL")]
    modules = [vars(x) for x in (*named, *enclosed.values()) if isinstance(x, types.ModuleType)]
    settings = [
        module[name]
        for module, name in itertools.product(modules, _names_in(codes, "LOAD_ATTR"))
        if isinstance(module.get(name), int | float | str | tuple | list | np.ndarray | jax.Array)
    ]
    # What was typed at a prompt has no source, or on some Pythons another's.
    source = _source(function) if os.path.isfile(function.__code__.co_filename) else ""
    text = source or [(code.co_code.hex(), code.co_consts, code.co_names) for code in codes]
    return [text, function.__defaults__, function.__kwdefaults__, enclosed, named, settings]


def _codes_in(code: types.CodeType) -> list[types.CodeType]:
    """With those of its inner functions, which `inspect` leaves out."""
    inner = (each for each in code.co_consts if isinstance(each, types.CodeType))
    return [code, *itertools.chain.from_iterable(map(_codes_in, inner))]


def _names_in(codes: list[types.CodeType], operation: str) -> list[str]:
    steps = itertools.chain.from_iterable(map(dis.get_instructions, codes))
    return sorted({step.argval for step in steps if step.opname == operation})
