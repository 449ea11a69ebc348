"""Tracing and compiling take most of the tests' time, so the workers share JAX's cache."""

import contextlib
import gc
import importlib
import os
import shutil
import sys
import tempfile

import jax
import pytest

from iwjax._runtime import kernels, sizing

SHARED = "IWJAX_TESTS_CACHE_DIR"
LONGEST = [
    "docs",
    "sobol",
    "calibration",
    "coverage",
    "derivatives",
    "compiled",
    "transforms",
    "cluster",
    "models",
    "pages",
]


def pytest_configure(config):
    gc.set_threshold(1_000_000, 50, 100)  # tracing makes millions of objects, and little garbage
    jax.config.update("jax_traceback_in_locations_limit", 0)
    # What a test compiles runs about once. Our kernels choose their own level of optimisation.
    emitters = " --xla_cpu_use_fusion_emitters=false" * (jax.__version_info__ < (0, 11))
    loops = "--xla_backend_extra_options=xla_cpu_disable_loop_unrolling"
    os.environ.setdefault("XLA_FLAGS", f"--xla_backend_optimization_level=0 {loops}{emitters}")
    # The workers use every core already, and idle BLAS threads spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Otherwise malloc returns each large array to the system, and the next must be zeroed again.
    os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", str(1 << 25))
    os.environ.setdefault("MALLOC_TOP_PAD_", str(1 << 28))
    # From its first lock, filelock would audit every call of `id`, of which tracing makes millions.
    sys.addaudithook = lambda hook: None
    kernels.MOST_KERNELS *= 10  # a worker meets more models than any one program does
    if SHARED not in os.environ:
        folder = os.environ[SHARED] = tempfile.mkdtemp(prefix="iwjax-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
    os.environ["JAX_COMPILATION_CACHE_DIR"] = os.environ[SHARED]
    jax.config.update("jax_compilation_cache_dir", os.environ[SHARED])
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)


def pytest_collection_modifyitems(items):
    """Run the longest files first, so that no worker is left with one at the end."""
    items.sort(key=lambda item: item.path.stem.removeprefix("test_") not in LONGEST)


def pytest_xdist_setupnodes():
    """ArviZ 0.x writes a file on the day's first import, and workers that race to do so crash."""
    importlib.import_module("arviz")


@pytest.fixture(autouse=True, scope="module")
def frozen_heap():
    """Hide the kernels of earlier files from the collector, which would take seconds over them."""
    gc.collect(1)
    gc.freeze()


@pytest.fixture(autouse=True)
def one_thread(request, monkeypatch):
    """The workers use every core already, so only tests that may depend on threads have several."""
    if request.path.parent.name not in ("runtime", "studies"):
        monkeypatch.setattr(sizing, "core_count", lambda: 1)


@pytest.fixture
def interpreted(monkeypatch):
    """Spare a simulation of a few thousand data sets its compiling, which others test."""
    monkeypatch.setattr(sizing, "COMPILED_FROM", 10_000)


@pytest.fixture
def x64():
    """Turn on float64, which transforms need. Other tests run with JAX's default."""
    with jax.enable_x64(True):
        yield


@pytest.fixture
def no_kernels(monkeypatch):
    """Forget every traced and compiled kernel, as in a new process."""
    monkeypatch.setattr(kernels, "kernels", type(kernels.kernels)())
    monkeypatch.setattr(kernels, "executables", type(kernels.executables)())


@contextlib.contextmanager
def _events(ending):
    seen = []

    def listen(event, duration, **details):
        if event.endswith(ending):
            seen.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.fixture
def compilations():
    """A list that gets an entry each time that XLA compiles a function, or finds it cached."""
    with _events("backend_compile_duration") as seen:
        yield seen


@pytest.fixture
def traces():
    """A list that gets an entry each time that JAX traces a function."""
    with _events("jaxpr_trace_duration") as seen:
        yield seen
