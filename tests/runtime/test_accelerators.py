"""What would run on an accelerator, as far as a CPU and the compiler can judge it."""

import gc
import logging
from unittest import mock

import jax
import numpy as np
import pytest

import iwjax as iw
from experiments.routes import by_route
from iwjax._runtime import accelerator as on_device
from iwjax._runtime import batched, compiling, hints, kernels, sizing
from iwjax._runtime.interpreter.program import Unsupported, translate
from tests.cases import GAMMAS

GIGABYTE = 1 << 30
BATCH = iw.Type2(40, 20).simulate(0, iw.InverseWeibull(2.0, rate=1.0), 20)
pytestmark = pytest.mark.usefixtures("no_kernels")


def accelerator(memory, devices=1):
    return sizing.Hardware((jax.devices()[0],) * devices, memory)


@pytest.fixture
def uploads(monkeypatch):
    """Treat the device as an accelerator, and list the bytes of each upload."""
    sizes, put = [], jax.device_put
    monkeypatch.setattr(sizing, "hardware", lambda: accelerator(GIGABYTE))
    monkeypatch.setattr(jax, "device_put", lambda x, *to: sizes.append(x.nbytes) or put(x, *to))
    return sizes


@pytest.mark.filterwarnings("ignore::iwjax.AnswerWarning")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "sobol", "tolerance": 0.1},
        {"method": "rwmh", "key": 0, "draws": 100, "chains": 2},
    ],
    ids=["grid", "sobol", "rwmh"],
)
def test_kernels_lower_for_cuda_without_callbacks_or_the_hints_for_a_cpu(options, monkeypatch):
    programs = []

    def lower_and_run(jaxpr, types, is_shared, layout):
        batch = [
            x if shared else jax.ShapeDtypeStruct((layout.data_sets, *x.shape), x.dtype)
            for x, shared in zip(types, is_shared, strict=True)
        ]
        traced = compiling.vectorised(jaxpr, is_shared, layout).trace(*batch)
        programs.append(traced.lower(lowering_platforms=("cuda",)).as_text())
        try:  # the job must go on to its next kernel, and interpreting is the quickest way
            run = translate(jaxpr).over_batch
        except Unsupported:
            return compiling.compiled(jaxpr, types, is_shared, layout)
        return mock.Mock(once=lambda arrays: run(list(map(np.asarray, arrays)), 16))

    monkeypatch.setattr(sizing, "_CALLS_ON_ACCELERATOR", (16,))
    monkeypatch.setattr(sizing, "hardware", lambda: accelerator(16 * GIGABYTE))
    monkeypatch.setattr(kernels, "compiled", lower_and_run)
    monkeypatch.delattr(hints, "evaluate")
    with by_route("compiled"):
        post = iw.fit(BATCH, iw.InverseWeibull, GAMMAS, **options)
        post.interval("rate")
        if not options:
            post.predict(iw.Future(2, 10)).interval()
    assert programs
    for program in programs:
        assert "callback" not in program


def test_a_kernel_that_needs_more_memory_than_was_planned_is_made_to_fit(monkeypatch):
    def middle_of_many(x):
        return jax.numpy.cumsum(x * np.arange(2001.0))[x.astype(int)]

    hardware, x = accelerator(5 << 20), np.arange(1100.0)
    monkeypatch.setattr(sizing, "hardware", lambda: hardware)
    np.testing.assert_array_equal(batched(middle_of_many, x), x * x * (x + 1) / 2)
    (entry,) = kernels.executables.values()
    executable = entry.get(None)
    assert 0 < compiling.scratch_bytes(executable.loaded) <= hardware.scratch


@pytest.mark.parametrize("count", [17, 1025, 100_001])
def test_every_data_set_gets_its_own_answer(count, monkeypatch):
    monkeypatch.setattr(sizing, "hardware", lambda: accelerator(GIGABYTE))
    x = np.arange(float(count))
    np.testing.assert_array_equal(batched(jax.numpy.square, x, size=144), x * x)


@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
def test_only_the_data_sets_that_are_asked_get_an_answer(share, uploads):
    x = np.arange(10_000.0)
    is_asked = np.random.default_rng(0).random(len(x)) < np.where(x < 4096, 1 - share, share)
    found = batched(jax.numpy.multiply, x, np.array([[2.0], [3.0]]), where=is_asked, size=5000)
    np.testing.assert_array_equal(found, np.where(is_asked, [2 * x, 3 * x], np.nan))
    assert uploads


def test_a_batch_is_uploaded_once_for_all_its_fits_and_questions_and_then_freed(uploads):
    batch = iw.Type1(20, 0.6).simulate(0, iw.Weibull(2.0, rate=1.0), 4000)
    failures, exposure = batch.failures, (batch.count * batch.lower**2).sum(-1)
    assert 0 < np.mean(failures == 0) < 0.5  # so the data sets that are asked are not all of them
    gc.collect()
    before = on_device.stored_bytes()
    for a in 0.0, 2.0:
        post = iw.fit(batch, iw.Weibull, iw.Prior(iw.Fixed(2.0), iw.Gamma(a, a)))
        expected = np.where(failures + a > 0, (failures + a) / (exposure + a), np.nan)
        np.testing.assert_allclose(post.mean("rate"), expected, rtol=1e-6)
    assert uploads.count(4096 * 32 * 8) == 3  # the lower times, the upper times and the counts
    assert on_device.stored_bytes() > before
    del batch, post
    gc.collect()
    assert on_device.stored_bytes() == before


def test_an_array_that_can_change_is_uploaded_again(uploads):
    x = np.arange(2000.0)
    batched(jax.numpy.square, x)
    x += 1
    np.testing.assert_array_equal(batched(jax.numpy.square, x), x * x)


def test_work_too_small_to_gain_is_not_uploaded(uploads):
    x = np.arange(1000.0)
    np.testing.assert_array_equal(batched(jax.numpy.square, x, is_long=True), x * x)
    np.testing.assert_array_equal(batched(jax.numpy.multiply, 2.0, np.tile(x, 5))[:1000], 2 * x)
    assert not uploads


def test_a_study_holds_more_replicates_with_more_memory_or_more_devices():
    one = accelerator(8 * GIGABYTE).replicates(4020)
    assert accelerator(64 * GIGABYTE).replicates(4020) == 8 * one
    assert accelerator(8 * GIGABYTE, 8).replicates(4020) == 8 * one


@pytest.mark.parametrize("platform", ["tpu", "METAL"])
def test_without_float64_the_cpu_takes_over_and_says_so_once(platform, monkeypatch, caplog):
    device = type("Device", (), {"platform": platform, "device_kind": "A chip"})()
    monkeypatch.setattr(
        jax, "local_devices", lambda backend=None: jax.devices(backend) if backend else [device]
    )
    x = np.arange(2000.0)
    with caplog.at_level(logging.WARNING, "iwjax"):
        for _ in range(2):
            np.testing.assert_array_equal(batched(jax.numpy.square, x), x * x)
    assert caplog.messages == ["A chip has no float64, so iwjax computes on the CPU."]
