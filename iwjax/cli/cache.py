"""The command's compilation cache. It holds code, so it is used only if it is private."""

import contextlib
import hashlib
import os
import platform
import shutil
import sys
from pathlib import Path

import click

_KEPT_BUILDS = 4


def use_cache() -> None:
    """IWJAX_CACHE_DIR chooses the folder; set to nothing, it turns the cache off."""
    import jax

    from iwjax.batching import eager
    from iwjax.batching.compiling import spare_tracing
    from iwjax.batching.store import KernelStore

    spare_tracing()
    folder = _folder()
    if jax.default_backend() == "cpu":
        eager.keep_kernels_in(KernelStore(folder))
    if folder is not None and not jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        jax.config.update("jax_compilation_cache_dir", str(folder / "batches"))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)


def _folder() -> Path | None:
    import platformdirs

    chosen = os.environ.get("IWJAX_CACHE_DIR", platformdirs.user_cache_dir("iwjax"))
    if not chosen:
        return None
    root = Path(chosen)
    folder = root / f"kernels-{_build()}"
    try:
        for level in (root, folder):
            level.mkdir(0o700, parents=True, exist_ok=True)
            if not _is_private(level):
                click.echo(f"Others can write to {level}, so it is not used as a cache.", err=True)
                return None
        folder.touch()
    except OSError:
        return None
    with contextlib.suppress(OSError):
        builds = sorted(root.glob("kernels-" + "[0-9a-f]" * 16), key=lambda p: p.stat().st_mtime)
        for stale in builds[:-_KEPT_BUILDS]:
            shutil.rmtree(stale)
    return folder


def _is_private(folder: Path) -> bool:
    status = folder.stat()
    return os.name == "nt" or (status.st_uid == os.getuid() and not status.st_mode & 0o022)


def _build() -> str:
    """Changes with anything that changes the machine code: the source, JAX or the processor."""
    import jax
    import jaxlib.version

    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parent.parent.rglob("*.py")):
        digest.update(source.read_bytes())
    flags = sorted((name, v) for name, v in os.environ.items() if name.startswith(("XLA_", "JAX_")))
    versions = sys.version, jax.__version__, jaxlib.version.__version__
    digest.update(repr((versions, flags, platform.machine(), _processor())).encode())
    return digest.hexdigest()[:16]


def _processor() -> str:
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        return next(line for line in lines if line.startswith(("flags", "Features")))
    return platform.node()
