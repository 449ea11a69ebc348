"""Compiled kernels on disk, found by what was asked for, so that a later run need not trace.

JAX's own cache is keyed by the traced program, and tracing takes seconds. The files are pickles
of machine code: the folder must be private to its user.
"""

import contextlib
import hashlib
import pickle
import threading
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from iwjax.batching.compiling import options_for
from iwjax.batching.rungs import Rung, Step
from iwjax.numerics.compiler import runs_briefly
from iwjax.numerics.files import write_whole


class KernelStore:
    """With no folder, kernels last as long as the process."""

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        self._loaded: dict[str, Callable[..., Any]] = {}
        self._locks: dict[str, threading.Lock] = {}

    def run(self, function: Callable[..., Any], is_small: bool, *args: Any) -> Any:
        leaves, structure = jax.tree.flatten(args)
        types = [(np.shape(leaf), str(jax.typeof(leaf))) for leaf in leaves]
        key = hashlib.sha256(
            f"{_name(function)} {is_small} {structure} {types}".encode()
        ).hexdigest()
        with self._locks.setdefault(key, threading.Lock()):
            if key not in self._loaded:
                self._loaded[key] = self._load(key) or self._compile(key, function, is_small, args)
        return self._loaded[key](*args)

    def _load(self, key: str) -> Callable[..., Any] | None:
        if self.folder is None:
            return None
        # Whatever is wrong with the file, compiling again mends it.
        with contextlib.suppress(Exception):
            content = (self.folder / key).read_bytes()
            if hashlib.sha256(content[32:]).digest() == content[:32]:
                devices = jax.local_devices()[:1]
                code, inputs, outputs = pickle.loads(content[32:])
                return deserialize_and_load(code, inputs, outputs, execution_devices=devices)
        return None

    def _compile(self, key: str, function: Any, is_small: bool, args: Any) -> Callable[..., Any]:
        def kernel(*args: Any) -> Any:
            return function(*args)

        # What comes out of JAX's own cache cannot be stored again. A new name never matches there.
        kernel.__name__ = f"kernel_{uuid.uuid4().hex}"
        with runs_briefly(is_small):
            compiled = jax.jit(kernel).lower(*args).compile(options_for(is_small))
        if self.folder is not None:
            content = pickle.dumps(serialize(compiled))
            with contextlib.suppress(OSError):
                write_whole(self.folder / key, hashlib.sha256(content).digest() + content)
        return compiled


def _name(thing: Any) -> str:
    if isinstance(thing, Rung):
        return f"Rung({', '.join(map(_name, vars(thing).values()))})"
    if isinstance(thing, Step):
        return f"{_name(thing.function)}({', '.join(map(_name, thing.options))})"
    return f"{thing.__module__}.{thing.__qualname__}" if callable(thing) else repr(thing)
