"""Compilation takes most of the tests' time.

So the workers share what they compile, and XLA optimises only for the tests that ask for it.
"""

import gc
import importlib
import os
import shutil
import tempfile
from pathlib import Path

import jax
import pytest

from iwjax.batching import eager
from iwjax.batching.compiling import FAST_TO_RUN, spare_tracing

CACHE_VARIABLE = "JAX_COMPILATION_CACHE_DIR"


def pytest_configure(config):
    spare_tracing()
    flags = [
        "--xla_backend_optimization_level=0",
        # The workers keep every core busy already.
        "--xla_cpu_parallel_codegen_split_count=1",
        "--xla_disable_hlo_passes=cpu-parallel-task-assigner",
        os.environ.get("XLA_FLAGS", ""),
    ]
    if jax.__version_info__ < (0, 11):
        flags.append("--xla_cpu_use_fusion_emitters=false")
    os.environ["XLA_FLAGS"] = " ".join(dict.fromkeys(" ".join(flags).split()))
    if CACHE_VARIABLE not in os.environ:
        folder = os.environ[CACHE_VARIABLE] = tempfile.mkdtemp(prefix="iwjax-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
    jax.config.update("jax_compilation_cache_dir", os.environ[CACHE_VARIABLE])
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)


def pytest_xdist_setupnodes():
    """ArviZ 0.x writes a file on the day's first import, and workers that race to do so crash."""
    importlib.import_module("arviz")


# Tracing is shared only within a worker, so tests that need the same kernels stay together.
TOGETHER = {
    "derivatives": ("tests/sensitivity", "tests/batching", "[sensitivity.md", "[batches.md"),
    "commands": ("tests/cli", "tests/report", "tests/studies", "tests/test_docs"),
    "answers": ("tests/posterior", "test_quadrature", "test_hard_inputs", "test_properties"),
}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        groups = (name for name, parts in TOGETHER.items() if any(p in item.nodeid for p in parts))
        item.add_marker(pytest.mark.xdist_group(next(groups, item.path.stem)))


OPTIMISED = FAST_TO_RUN | {"xla_backend_optimization_level": 3}
if jax.__version_info__ < (0, 11):
    OPTIMISED["xla_cpu_use_fusion_emitters"] = True
OPTIMISED_KERNEL = jax.jit(
    eager._chunk_kernel.__wrapped__, static_argnums=(0, 1, 2), compiler_options=OPTIMISED
)


@pytest.fixture
def optimised(monkeypatch):
    """Batches run the machine code that users get. For tests that run longer than they compile."""
    monkeypatch.setattr(eager, "_chunk_kernel", OPTIMISED_KERNEL)


@pytest.fixture
def shared_kernels(monkeypatch):
    """Without their own store, commands use the kernels that other tests have compiled."""
    monkeypatch.setattr(eager, "keep_kernels_in", lambda store: None)


@pytest.fixture
def x64():
    """For tests that use transforms or internal kernels. The rest run with JAX's default."""
    with jax.enable_x64(True):
        yield


@pytest.fixture(autouse=True)
def commands_leave_no_trace(monkeypatch):
    """A command run in this process must not change how later tests compile."""
    monkeypatch.setenv("IWJAX_CACHE_DIR", os.path.join(os.environ[CACHE_VARIABLE], "command"))
    monkeypatch.setattr(eager, "_stage", eager._stage)


@pytest.fixture(autouse=True)
def room_for_more_kernels():
    """Linux allows a process 65,530 memory maps, and each compiled kernel takes hundreds."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 30_000:
        jax.clear_caches()
        gc.collect()
