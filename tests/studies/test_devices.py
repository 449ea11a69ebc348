"""The same results on several devices as on one, also under an accelerator's plan."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np

import iwjax as iw

FILE = Path(__file__).parent / "format1/study.toml"
COMMAND = [sys.executable, "-m", "iwjax", "study", str(FILE), "--quiet", "--out"]
EIGHT = {"JAX_NUM_CPU_DEVICES": "8"}


def assert_same_as_here(folder):
    there, here = iw.StudyResult.open(folder).rows, iw.study(FILE).rows
    assert [row[:6] for row in there] == [row[:6] for row in here]
    np.testing.assert_allclose([row[6:] for row in there], [row[6:] for row in here], rtol=1e-9)


def on_eight_devices(*command):
    done = subprocess.run(command, env=os.environ | EIGHT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-2000:]


def test_eight_devices_agree_with_one(tmp_path):
    on_eight_devices(*COMMAND, tmp_path)
    assert_same_as_here(tmp_path)


def test_compiled_kernels_use_every_device_or_the_default_one():
    script = """
import jax, numpy as np, iwjax as iw
from iwjax._batching import efforts, kernels
batch = iw.Type2(20, 10).simulate(0, iw.Weibull(2.0, rate=1.0), 900)
rate = lambda: iw.mle(batch, iw.Weibull, shape=2.0).rate
interpreted = rate()
efforts.WORK_TO_COMPILE_AN_INSTRUCTION = 0.0
for default, used in (None, jax.devices()), (jax.devices()[5], jax.devices()[5:6]):
    kernels.executables.clear()
    with jax.default_device(default):
        np.testing.assert_allclose(rate(), interpreted, rtol=1e-10)
    assert {placing.devices for _, placing, *_ in kernels.executables} == {tuple(used)}
"""
    on_eight_devices(sys.executable, "-c", script)


def test_a_study_under_the_plan_for_eight_accelerators_agrees_with_the_cpus():
    script = """
import jax, numpy as np, iwjax as iw
from iwjax._batching import ahead, kernels, sizing
design = dict(
    family=iw.Weibull, truths=[iw.Weibull(2.0, rate=1.0)], schemes=[iw.Type1(12, 0.4)],
    quantities=["shape"], losses=[iw.Absolute()], mle=False, replicates=301, seed=1,
)
on_cpu = iw.study(**design)
sizing.hardware = lambda: sizing.Hardware(tuple(jax.devices()), 16 << 30)
ahead._MUCH_OF_HUGE = 100
sharded = iw.study(**design, chunk=200)
assert any(len(placing.devices) == 8 for _, placing, *_ in kernels.executables)
assert on_cpu.flagged and sharded.flagged == on_cpu.flagged
assert [row[:6] for row in sharded.rows] == [row[:6] for row in on_cpu.rows]
found, expected = ([row[6:] for row in result.rows] for result in (sharded, on_cpu))
np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-6)
"""
    on_eight_devices(sys.executable, "-c", script)
