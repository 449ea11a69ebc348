"""The same results on several devices and processes, and kernels that lower for a GPU."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import iwjax as iw

FILE = Path(__file__).parent / "format1/study.toml"
COMMAND = [sys.executable, "-m", "iwjax", "study", str(FILE), "--quiet", "--out"]

# A network of their own, with nothing but loopback, keeps the two processes to themselves.
ISOLATED = ["unshare", "--map-root-user", "--net", "--uts"]
TWO_PROCESSES = """
import fcntl, socket, struct, subprocess, sys
socket.sethostname("localhost")
fcntl.ioctl(socket.socket(), 0x8914, struct.pack("16sH14x", b"lo", 1))  # bring loopback up
flags = ["--chunk", "70", "--coordinator", "127.0.0.1:7621", "--processes", "2", "--process-id"]
both = [subprocess.Popen([*sys.argv[1:], *flags, str(i)]) for i in range(2)]
try:
    sys.exit(max(abs(process.wait(600)) for process in both))
finally:
    for process in both:
        process.kill()
"""


def assert_same_as_here(folder):
    there, here = iw.StudyResult.open(folder).rows, iw.study(FILE).rows
    assert [row[:6] for row in there] == [row[:6] for row in here]
    np.testing.assert_allclose([row[6:] for row in there], [row[6:] for row in here], rtol=1e-9)


def test_three_devices_agree_with_one(tmp_path):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "3"}
    done = subprocess.run([*COMMAND, tmp_path], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-2000:]
    assert_same_as_here(tmp_path)


def test_two_processes_agree_with_one(tmp_path):
    if not shutil.which("unshare") or subprocess.run([*ISOLATED, "true"]).returncode:
        pytest.skip("needs a network namespace of its own")
    launch = [*ISOLATED, sys.executable, "-c", TWO_PROCESSES, *COMMAND, tmp_path]
    done = subprocess.run(
        launch, env=os.environ | {"JAX_PLATFORMS": "cpu"}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-2000:]
    assert_same_as_here(tmp_path)


def test_the_kernels_of_a_study_lower_for_cuda_with_no_callback_to_the_host(monkeypatch):
    kernel, calls = eager._chunk_kernel, {}

    def recording(*args):
        calls[args[0]] = args
        return kernel(*args)

    monkeypatch.setattr(eager, "_chunk_kernel", recording)
    iw.study(FILE, priors={"default": None}, mle=True, replicates=100, schemes=[iw.Type2(40, 20)])
    assert len(calls) >= 8
    for args in calls.values():
        with jax.enable_x64(True):
            exported = jax.export.export(kernel, platforms=["cuda"])(*args)
        assert exported.platforms == ("cuda",)
        assert "callback" not in exported.mlir_module().split("#loc")[0]
