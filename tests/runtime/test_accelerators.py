"""What would run on an accelerator, as far as a CPU and the compiler can judge it."""

import functools
import logging

import jax
import numpy as np
import pytest

import iwjax as iw
from experiments.routes import by_route
from iwjax._runtime import batched, compiling, hints, kernels, sizing
from iwjax._runtime.interpreter.program import Unsupported, translate
from tests.cases import GAMMAS

GIGABYTE = 1 << 30
BATCH = iw.Type2(40, 20).simulate(0, iw.InverseWeibull(2.0, rate=1.0), 20)
pytestmark = pytest.mark.usefixtures("no_kernels")


def accelerator(memory, devices=1):
    return sizing.Hardware((jax.devices()[0],) * devices, memory)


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
            return functools.partial(translate(jaxpr).over_batch, at_once=20)
        except Unsupported:
            return compiling.compiled(jaxpr, types, is_shared, layout)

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
        return jax.numpy.cumsum(x * np.arange(20_001.0))[x.astype(int)]

    hardware, x = accelerator(50 << 20), np.arange(1100.0)
    monkeypatch.setattr(sizing, "hardware", lambda: hardware)
    np.testing.assert_array_equal(batched(middle_of_many, x), x * x * (x + 1) / 2)
    (entry,) = kernels.executables.values()
    executable = entry.get(None)
    assert executable.data_sets < len(x)
    assert compiling.scratch_bytes(executable.loaded) <= hardware.scratch


@pytest.mark.parametrize("count", [17, 1025, 100_001])
def test_every_data_set_gets_its_own_answer(count, monkeypatch):
    monkeypatch.setattr(sizing, "hardware", lambda: accelerator(GIGABYTE))
    x = np.arange(float(count))
    np.testing.assert_array_equal(batched(jax.numpy.square, x, size=144), x * x)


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
