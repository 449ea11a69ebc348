"""The same results on several devices as on one. JAX counts devices once, so in a new process."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np

import iwjax as iw

FILE = Path(__file__).parent / "format1/study.toml"


def on_eight_devices(*arguments):
    command = [sys.executable, *arguments]
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "8", "JAX_PLATFORMS": "cpu"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-2000:]


def test_the_command_on_eight_devices_agrees_with_one(tmp_path):
    on_eight_devices("-m", "iwjax", "study", FILE, "--quiet", "--out", tmp_path)
    there, here = iw.StudyResult.open(tmp_path).rows, iw.study(FILE).rows
    assert [row[:6] for row in there] == [row[:6] for row in here]
    np.testing.assert_allclose([row[6:] for row in there], [row[6:] for row in here], rtol=1e-9)


def test_compiled_kernels_use_every_device_or_the_default_one():
    script = """
import jax, numpy as np, iwjax as iw
batch = iw.Type2(20, 10).simulate(0, iw.Weibull(2.0, rate=1.0), 1100)
exact = 10 / (batch.count * batch.lower**2).sum(-1)
devices = jax.devices()
for default, used in (None, devices), (devices[5], devices[5:6]):
    before = devices[0].client.live_executables()
    with jax.default_device(default):
        np.testing.assert_allclose(iw.mle(batch, iw.Weibull, shape=2.0).rate, exact, rtol=1e-9)
    new = [each for each in devices[0].client.live_executables() if each not in before]
    assert {tuple(each.local_devices()) for each in new} == {tuple(used)}
"""
    on_eight_devices("-c", script)


def test_a_study_laid_out_for_eight_accelerators_agrees_with_the_interpreter():
    script = """
import jax, numpy as np, iwjax as iw
from iwjax._runtime import sizing
design = dict(
    family=iw.Weibull, truths=[iw.Weibull(2.0, rate=1.0)], schemes=[iw.Type1(12, 0.6)],
    priors={"known": iw.Prior(iw.Fixed(2.0), iw.Gamma(0, 0))}, quantities=["rate"], intervals=[],
    mle=False, replicates=1101, seed=1,
)
interpreted, executables = iw.study(**design, chunk=600), jax.devices()[0].client.live_executables
assert not executables()
sizing.hardware = lambda: sizing.Hardware(tuple(jax.devices()), 16 << 30)
sharded = iw.study(**design)
assert {len(each.local_devices()) for each in executables()} == {8}
assert interpreted.flagged and sharded.flagged == interpreted.flagged
assert [row[:6] for row in sharded.rows] == [row[:6] for row in interpreted.rows]
found, expected = ([row[6:] for row in result.rows] for result in (sharded, interpreted))
np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-15)  # one standard error is 0
"""
    on_eight_devices("-c", script)
