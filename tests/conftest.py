"""Compilation takes most of the tests' time, so the workers share what they compile."""

import os
import shutil
import tempfile

import jax
import pytest

from iwjax.batching import eager

CACHE_VARIABLE = "JAX_COMPILATION_CACHE_DIR"


def pytest_configure(config):
    if CACHE_VARIABLE not in os.environ:
        folder = os.environ[CACHE_VARIABLE] = tempfile.mkdtemp(prefix="iwjax-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
    jax.config.update("jax_compilation_cache_dir", os.environ[CACHE_VARIABLE])
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)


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
