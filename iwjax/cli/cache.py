"""Turns on JAX's compilation cache for the command. The library changes no global setting."""

import logging
import os
import sys
from pathlib import Path

import platformdirs

_MOST_BYTES = 1 << 28


def use_cache() -> None:
    """Keep compiled kernels in the folder `IWJAX_CACHE_DIR`, or in the user's cache folder.

    It is done through the environment, before JAX is imported, and yields to JAX's own variable.
    The files hold machine code, so a folder that others can write to is not used.
    """
    root = os.environ.get("IWJAX_CACHE_DIR", platformdirs.user_cache_dir("iwjax"))
    if not root or "JAX_COMPILATION_CACHE_DIR" in os.environ or "jax" in sys.modules:
        return
    folder = Path(root) / "jax"
    try:
        for level in (folder.parent, folder):
            level.mkdir(0o700, parents=True, exist_ok=True)
            if not _is_private(level):
                logging.getLogger("iwjax").warning(
                    "Others can write to %s, so it is not used as a cache.", level
                )
                return
    except OSError:
        return
    if os.access(folder, os.W_OK):
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
        os.environ.setdefault("JAX_COMPILATION_CACHE_MAX_SIZE", str(_MOST_BYTES))
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.2")


def _is_private(folder: Path) -> bool:
    """Return whether only this user can write to the folder. On Windows that is assumed."""
    status = folder.stat()
    return os.name == "nt" or (status.st_uid == os.getuid() and not status.st_mode & 0o022)
