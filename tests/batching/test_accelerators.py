"""An accelerator's plan, as far as a CPU and the compiler can judge it."""

import logging

import jax
import numpy as np
import pytest

import iwjax as iw
from iwjax._core.settings import own_settings
from iwjax._runtime import Step, batched, compiling, sizing
from iwjax._runtime.kernels import kernels
from iwjax.inference.problem import Problem

GIGABYTE = 1 << 30
PRIOR = iw.Prior(iw.Gamma(2, 1), iw.Gamma(1, 1))
BATCH = iw.Type2(40, 20).simulate(0, iw.InverseWeibull(2.0, rate=1.0), 20)


def accelerator(memory, devices=1):
    return sizing.Hardware((jax.devices()[0],) * devices, memory)


class Enough(Exception):
    """The kernel that was wanted has been seen."""


def summary():
    post = iw.fit(BATCH, iw.InverseWeibull, PRIOR)
    post.interval("rate"), post.predict(iw.Future(2, 10)).interval()


def kernels_of(job, monkeypatch):
    """Those that are ever compiled, with their steps. Markov chains are not run."""
    seen, call = {}, kernels.Kernel.__call__

    def recording(kernel, step, inputs, work):
        if step.passes:
            leaves = (leaf for each in inputs for leaf in each.leaves)
            seen[kernel] = step, tuple(filter(is_flag, leaves))
        if step.passes > 2:
            raise Enough
        return call(kernel, step, inputs, work)

    with monkeypatch.context() as patch:
        patch.setattr(kernels.Kernel, "__call__", recording)
        try:
            job()
        except Enough:
            return dict([seen.popitem()])
    return seen


@pytest.mark.parametrize(
    "job",
    [summary, lambda: iw.fit(BATCH, iw.InverseWeibull, PRIOR, method="rwmh", key=0)],
    ids=["summary", "rwmh"],
)
def test_kernels_lower_for_cuda_without_the_cpus_tricks_and_fit_the_memory(job, monkeypatch):
    hardware, seen = accelerator(16 * GIGABYTE), kernels_of(job, monkeypatch)
    monkeypatch.setattr(sizing, "hardware", lambda: hardware)
    assert seen
    for kernel, (step, flags) in seen.items():
        placing = compiling.Placing.of(Effort.THOROUGH, step, 10**6, True, hardware)
        function, kinds, _ = kernel._on_leaves(flags)
        batch = [jax.ShapeDtypeStruct((placing.data_sets, *x.shape), x.dtype) for x in kinds]
        with own_settings():
            traced = compiling.vectorised(function, [False] * len(batch), placing).trace(*batch)
            text = traced.lower(lowering_platforms=("cuda",)).as_text()
            loaded = traced.lower().compile({"xla_backend_optimization_level": 0})
        assert "callback" not in text
        assert "optimization_barrier" not in text
        assert placing.block >= 1024
        assert compiling.scratch_bytes(loaded) <= hardware.scratch


@pytest.mark.parametrize("family", [iw.InverseWeibull, iw.families.LogLogistic])
def test_the_likelihood_at_a_point_has_no_loop_to_wait_for_the_host(family, monkeypatch, x64):
    sample = iw.ProgressiveType2([1] * 20).simulate(0, family(2.0, rate=1.0))
    problem = Problem.of(sample, family._law, PRIOR)

    def traced():
        return jax.jit(lambda p: p.density().log_likelihood(*jax.numpy.ones(2))).trace(problem)

    on_cpu = traced()
    monkeypatch.setattr(sizing, "hardware", lambda: accelerator(GIGABYTE))
    assert "while" in str(on_cpu.jaxpr)
    assert "while" not in str(traced().jaxpr)
    values = (program.lower().compile()(problem) for program in (on_cpu, traced()))
    np.testing.assert_allclose(*values, rtol=1e-13)


def test_a_kernel_that_needs_more_than_was_thought_gets_a_smaller_block(monkeypatch, no_kernels):
    def middle_of_many(x):
        return jax.numpy.sort(x * np.arange(20_001.0))[10_000]

    hardware, data = accelerator(50 << 20), np.arange(2000.0)
    monkeypatch.setattr(sizing, "hardware", lambda: hardware)
    np.testing.assert_array_equal(batched(middle_of_many, data), 10_000 * data)
    (entry,) = kernels.executables.values()
    assert compiling.scratch_bytes(entry.get(None)[0].loaded) <= hardware.scratch


def test_sizes_follow_the_batch_the_draws_the_memory_and_the_devices():
    chains, small, large = (
        Step(abs, size=1000),
        accelerator(8 * GIGABYTE),
        accelerator(64 * GIGABYTE),
    )
    assert small.call(chains, 17, False) == 32
    assert large.call(chains, 10**6, True) == 8 * small.call(chains, 10**6, True)
    assert large.call(Step(abs, size=8000), 10**6, True) == small.call(chains, 10**6, True)
    assert accelerator(8 * GIGABYTE, 8).replicates(4020) == 8 * small.replicates(4020)
    # A study's chunk of 4,000 draws for each replicate fills whole blocks.
    assert small.replicates(4020) % small.call(chains, 10**6, True) == 0


def test_solands_formulas_run_on_the_device(monkeypatch, no_kernels):
    records = iw.LowerRecords(6).simulate(0, iw.InverseWeibull(3.0, rate=1.0), 2000)
    first = iw.extract_records(iw.datasets.flood_levels())
    prior = iw.SolandPrior.from_midpoints([0.9, 1.1], [2.8, 3.0], first, ranks=(2, 5))
    expected = iw.soland(records, prior).mean("alpha")
    assert not kernels.executables
    monkeypatch.setattr(sizing, "hardware", lambda: accelerator(GIGABYTE))
    monkeypatch.setattr(kernels.Kernel, "_interpret", None)
    np.testing.assert_allclose(iw.soland(records, prior).mean("alpha"), expected, rtol=1e-10)


@pytest.mark.parametrize("platform", ["tpu", "METAL"])
def test_without_float64_the_cpu_takes_over_and_says_so_once(platform, monkeypatch, caplog):
    device, local = (
        type("Device", (), {"platform": platform, "device_kind": "A chip"})(),
        jax.devices,
    )
    monkeypatch.setattr(
        jax, "local_devices", lambda backend=None: local(backend) if backend else [device]
    )
    with caplog.at_level(logging.WARNING, "iwjax"):
        shapes = [iw.mle(BATCH, iw.InverseWeibull).shape for _ in range(2)]
    assert np.isfinite(shapes).all()
    assert sizing.hardware() == (tuple(local("cpu")), None)
    assert caplog.messages == ["A chip has no float64, so iwjax computes on the CPU."]


@pytest.mark.parametrize("memory", [None, GIGABYTE])
@pytest.mark.parametrize("data_sets", [1, 17, 2000, 100_001])
def test_chunks_take_every_data_set_once(memory, data_sets):
    step, items = Step(abs, (Step(abs, size=144),), size=576), np.arange(data_sets)
    chunks = accelerator(memory).chunks(step, data_sets, data_sets > 20_000)
    np.testing.assert_array_equal(np.concatenate([items[chunk] for chunk in chunks]), items)


@pytest.mark.parametrize(("cores", "is_ample"), [(2, True), (16, False)])
def test_calls_are_longer_only_where_every_core_stays_busy(cores, is_ample, monkeypatch):
    monkeypatch.setattr(sizing, "core_count", lambda: cores)
    cpu, step = accelerator(None), Step(abs, size=576)
    in_study = cpu.call(step, cpu.replicates(1), True)
    assert cpu.call(step, 20_000, True) == in_study * (1 + is_ample)
    assert (cpu.workers(cpu.replicates(1)), cpu.workers(20_000)) == (cores, cores + is_ample)
