"""Kernels on disk, found by what was asked for, so that a later process need not even trace.

The files are pickles, some of machine code: the folder is used only if it is private to its user.
"""

import contextlib
import dataclasses
import functools
import hashlib
import importlib.metadata
import logging
import os
import pickle
import platform
import sys
from pathlib import Path
from typing import Any

import jax
import jaxlib.version
import numpy as np

from iwjax._batching.steps import Step
from iwjax._core.closure import Closure
from iwjax._core.files import write_whole

MOST_BYTES = 1 << 28
_BUILDS = "kernels-" + "[0-9a-f]" * 16
_DIGEST_BYTES = 32


def spelled(thing: Any) -> str:
    """A name for it. A LookupError if any of it is the user's own code, which could change."""
    if isinstance(thing, jax.tree_util.PyTreeDef):
        return spelled((thing.node_data(), thing.children()))
    if isinstance(thing, Step):
        return spelled([getattr(thing, field.name) for field in dataclasses.fields(thing)])
    if isinstance(thing, tuple | list):
        return f"({', '.join(map(spelled, thing))})"
    if not callable(thing):
        return repr(thing)
    module = getattr(thing, "__module__", None) or ""
    if thing is Closure or module.split(".")[0] not in ("iwjax", "builtins"):
        raise LookupError(thing)
    return f"{module}.{thing.__qualname__}"


def load(name: str) -> Any:
    """None if there is no such entry. Whatever is wrong with one, saving it again mends it."""
    if (path := _path(name)) is not None:
        with contextlib.suppress(Exception):
            content = path.read_bytes()
            if hashlib.sha256(content[_DIGEST_BYTES:]).digest() == content[:_DIGEST_BYTES]:
                with contextlib.suppress(OSError):
                    path.touch()
                return pickle.loads(content[_DIGEST_BYTES:])
    return None


def save(name: str, entry: Any) -> None:
    """A full or read-only disk costs nothing but the entry."""
    if (path := _path(name)) is not None:
        content = pickle.dumps(entry)
        with contextlib.suppress(OSError):
            write_whole(path, hashlib.sha256(content).digest() + content)
            _drop_the_oldest(path.parent.parent)


def _drop_the_oldest(root: Path) -> None:
    files = [(path.stat(), path) for path in root.glob(f"{_BUILDS}/**/*") if path.is_file()]
    excess = sum(status.st_size for status, _ in files) - MOST_BYTES
    for status, path in sorted(files, key=lambda file: file[0].st_mtime):
        if excess <= 0:
            break
        path.unlink()
        excess -= status.st_size


def _path(name: str) -> Path | None:
    """IWJAX_CACHE_DIR chooses the folder; set to nothing, it turns the store off."""
    import platformdirs

    root = os.environ.get("IWJAX_CACHE_DIR", platformdirs.user_cache_dir("iwjax"))
    if not root:
        return None
    folder = Path(root) / f"kernels-{_build()}"
    try:
        for level in (folder.parent, folder):
            level.mkdir(0o700, parents=True, exist_ok=True)
            if not _is_private(level):
                _complain_once(level)
                return None
    except OSError:
        return None
    return folder / hashlib.sha256(name.encode()).hexdigest()


def _is_private(folder: Path) -> bool:
    status = folder.stat()
    return os.name == "nt" or (status.st_uid == os.getuid() and not status.st_mode & 0o022)


@functools.cache
def _complain_once(folder: Path) -> None:
    logging.getLogger("iwjax").warning(
        "Others can write to %s, so it is not used as a cache.", folder
    )


@functools.cache
def _build() -> str:
    """Changes with anything that changes a kernel: the source, the libraries or the processor."""
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parent.parent.rglob("*.py")):
        digest.update(source.read_bytes())
    machine = os.environ.get("XLA_FLAGS"), platform.machine(), _processor()
    digest.update(repr((_versions(), machine)).encode())
    return digest.hexdigest()[:16]


def _versions() -> list[str]:
    """Return the versions of all that traces or compiles a kernel, a GPU's plugin among them."""
    plugins = (entry.dist for entry in importlib.metadata.entry_points(group="jax_plugins"))
    return [
        *(sys.version, jax.__version__, jaxlib.version.__version__, np.__version__),
        *map(importlib.metadata.version, ("blackjax", "scipy")),
        *sorted(f"{plugin.name} {plugin.version}" for plugin in plugins if plugin),
    ]


def _processor() -> str:
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        return next(line for line in lines if line.startswith(("flags", "Features")))
    return platform.node()
