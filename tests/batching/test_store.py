"""Kernels on disk."""

import importlib.metadata
import os
import types

import pytest

import iwjax as iw
from iwjax._batching import efforts, kernels, store
from tests.cases import cords


@pytest.fixture
def folder(tmp_path, no_kernels, monkeypatch):
    monkeypatch.setenv("IWJAX_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def afresh():
    """An answer, with nothing remembered but what is on disk."""
    kernels.kernels.clear()
    kernels.executables.clear()
    return iw.mle(cords(), iw.Weibull).shape


def files(folder):
    return {path: path.stat().st_size for path in folder.glob("*/*")}


def test_a_later_process_neither_traces_nor_compiles(folder, monkeypatch, compilations):
    monkeypatch.setattr(efforts, "WORK_TO_COMPILE_AN_INSTRUCTION", 0.0)
    first, compiled = afresh(), len(compilations)
    monkeypatch.delattr(kernels.Kernel, "_on_leaves")
    assert afresh() == first
    assert len(compilations) == compiled > 0
    assert folder.stat().st_mode & 0o777 == 0o700


def test_truncated_entries_are_mended(folder):
    first, whole = afresh(), files(folder)
    for path, size in whole.items():
        os.truncate(path, size // 2)
    assert afresh() == first
    assert whole
    assert all(size > 0.9 * whole[path] for path, size in files(folder).items())


def test_the_oldest_entries_go_when_the_store_is_full(folder, monkeypatch):
    monkeypatch.setattr(store, "MOST_BYTES", 3500)
    for age, name in enumerate("abcde"):
        store.save(name, bytes(1000))
        os.utime(store._path(name), (age, age))
    assert [name for name in "abcde" if store.load(name)] == ["c", "d", "e"]


def test_an_empty_variable_turns_it_off(tmp_path, no_kernels, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    afresh()
    assert not list(tmp_path.iterdir())


def test_a_disk_that_takes_nothing_is_harmless(folder, monkeypatch):
    def refuse(*_):
        raise OSError(30, "Read-only file system")

    monkeypatch.setattr(store, "write_whole", refuse)
    first = afresh()
    assert not files(folder)
    (folder / "file").touch()
    monkeypatch.setenv("IWJAX_CACHE_DIR", str(folder / "file" / "below"))
    assert afresh() == first


def test_a_users_function_is_never_stored(folder):
    for centre in (1.0, 4.0):
        prior = iw.Prior(iw.LogDensity(lambda x, c=centre: -50 * (x - c) ** 2), iw.Gamma(0, 0))
        kernels.kernels.clear()
        assert iw.fit(cords(), iw.Weibull, prior).mean("shape") == pytest.approx(centre, abs=0.2)


def test_another_blackjax_or_gpu_plugin_is_another_build(monkeypatch):
    def build(blackjax, plugin):
        entry = types.SimpleNamespace(dist=types.SimpleNamespace(name="cuda", version=plugin))
        monkeypatch.setattr(importlib.metadata, "version", {"blackjax": blackjax, "scipy": "1"}.get)
        monkeypatch.setattr(importlib.metadata, "entry_points", lambda group: [entry])
        return store._build.__wrapped__()

    assert len({build("1", "1"), build("1", "1"), build("2", "1"), build("1", "2")}) == 3


def test_an_executable_that_jax_cannot_serialise_still_runs(folder, monkeypatch):
    def refuse(_):
        raise NotImplementedError("serialize_executables with const_args")

    interpreted = afresh()
    monkeypatch.setattr(efforts, "WORK_TO_COMPILE_AN_INSTRUCTION", 0.0)
    monkeypatch.setattr("jax.experimental.serialize_executable.serialize", refuse)
    assert afresh() == pytest.approx(interpreted)


def test_an_executable_loads_where_its_device_is_not_the_default(folder, monkeypatch, compilations):
    """As on a TPU's host, whose CPU does the work."""
    monkeypatch.setattr(efforts, "WORK_TO_COMPILE_AN_INSTRUCTION", 0.0)
    first, compiled = afresh(), len(compilations)
    monkeypatch.setattr("jax.devices", lambda *_: [types.SimpleNamespace(client=None)])
    assert afresh() == first
    assert len(compilations) == compiled
