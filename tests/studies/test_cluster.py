"""Several processes, in a network of their own that has nothing but loopback."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import iwjax as iw
from iwjax.cli import cluster

ISOLATED = ["unshare", "--map-root-user", "--net", "--uts"]
STUDY = """
seed = 4
replicates = 600
family = "weibull"
truths = [{ shape = 2, rate = 1 }]
schemes = [{ kind = "type2", n = 30, r = 20 }]
priors = {}
"""
PORT = 7621


@pytest.fixture
def launch(tmp_path):
    if not shutil.which("unshare") or subprocess.run([*ISOLATED, "true"]).returncode:
        pytest.skip("needs a network namespace of its own")
    file = tmp_path / "study.toml"
    file.write_text(STUDY)

    def run(*flags, environments=({}, {}), joining=None, **plan):
        command = [
            sys.executable,
            "-m",
            "iwjax",
            "study",
            str(file),
            "--out",
            str(tmp_path / "out"),
            "--quiet",
            *flags,
        ]
        address = ["--coordinator", f"127.0.0.1:{PORT}", "--processes", "2", "--process-id"]
        plan["commands"] = [command + (joining or [*address, str(i)]) for i in range(2)]
        plan["environments"] = [own | {"JAX_PLATFORMS": "cpu"} for own in environments]
        script = Path(__file__).with_name("launch.py")
        done = subprocess.run(
            [*ISOLATED, sys.executable, script, json.dumps(plan)], capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr[-2000:]
        return json.loads(done.stdout)

    return run


def assert_same_as_here(folder):
    there, here = iw.StudyResult.open(folder / "out").rows, iw.study(folder / "study.toml").rows
    assert [row[:6] for row in there] == [row[:6] for row in here]
    np.testing.assert_allclose([row[6:] for row in there], [row[6:] for row in here], rtol=1e-9)


def test_signals_end_every_process_and_unequal_devices_resume(launch, tmp_path):
    checkpoint = tmp_path / "out/checkpoint.json"
    for target, number, word in [
        (1, signal.SIGTERM, "Terminated"),
        (0, signal.SIGINT, "Interrupted"),
    ]:
        checkpoint.unlink(missing_ok=True)
        codes, errors, ports = launch(
            "--chunk", "1", signal=number, target=target, after=str(checkpoint)
        )
        assert (codes[target], codes[1 - target], ports) == (128 + number, 1, [PORT])
        assert errors[target].strip() == f"{word}. The same command resumes."
        assert (
            errors[1 - target].strip()
            == f"Process {target} was {word.lower()}. The same command resumes."
        )
    assert 0 < json.loads(checkpoint.read_text())["cells"][0]["done"] < 600
    codes, errors, _ = launch("--chunk", "70", environments=[{}, {"JAX_NUM_CPU_DEVICES": "3"}])
    assert codes == [0, 0], errors
    assert_same_as_here(tmp_path)


def test_an_error_in_one_process_ends_the_other(launch, tmp_path):
    """The disk of process 1 is full."""
    (tmp_path / "study.toml").write_text(STUDY + "keep_replicates = true")
    script = tmp_path / "site/sitecustomize.py"
    script.parent.mkdir()
    script.write_text(
        "import os\ndef full(_):\n    raise OSError(28, 'No space left')\nos.fsync = full\n"
    )
    codes, errors, _ = launch(
        "--chunk",
        "100",
        environments=[{}, {"PYTHONPATH": os.pathsep.join([str(script.parent), *sys.path])}],
    )
    assert codes == [1, 1]
    for error in errors:
        assert error.strip().startswith("Process 1 stopped: [Errno 28] No space left")
        assert error.strip().count("\n") == 0


def test_slurm_gives_each_task_its_place(launch, tmp_path):
    step = {
        "SLURM_JOB_ID": "7",
        "SLURM_STEP_NODELIST": "localhost",
        "SLURM_NTASKS": "2",
        "SLURM_STEP_NUM_NODES": "1",
    }
    tasks = [step | {"SLURM_PROCID": str(i), "SLURM_LOCALID": str(i)} for i in range(2)]
    codes, errors, _ = launch(environments=tasks, joining=["--slurm"])
    assert codes == [0, 0], errors
    assert_same_as_here(tmp_path)


@pytest.fixture
def joined(monkeypatch):
    """Returns what `join` tells JAX under these variables, with no network."""
    hosts = {"debian1": "127.0.1.1", "localhost": "127.0.0.1", "gpu007": "10.0.0.7"}
    told = {}

    def initialize(coordinator, processes, process_id, **options):
        told.update(options, place=(coordinator, processes, process_id))

    def join(coordinator=None, **variables):
        monkeypatch.setattr(os, "environ", variables)
        cluster.join(*((coordinator, 2, 0) if coordinator else [None] * 3), slurm=not coordinator)
        return told

    monkeypatch.setattr(jax.distributed, "initialize", initialize)
    monkeypatch.setattr(jax.config, "update", lambda *_: None)
    monkeypatch.setattr(
        socket, "getaddrinfo", lambda host, _: [(0, 0, 0, "", (hosts.get(host, host), 0))]
    )
    return join


def step(task, nodes="gpu[007-008,012],cpu1", count=4, **more):
    names = {"JOB_ID": 7, "STEP_NODELIST": nodes, "STEP_NUM_NODES": count, "NTASKS": 7}
    names |= {"STEP_TASKS_PER_NODE": "2(x3),1", "NODEID": task // 2}
    names |= {"PROCID": task, "LOCALID": task % 2, **more}
    return {f"SLURM_{name}": str(value) for name, value in names.items()}


@pytest.mark.parametrize(
    ("task", "visible", "more", "gpus"),
    [
        (3, "0", {"GPUS_PER_TASK": 1}, None),
        (3, "4,5,6,7", {"TRES_PER_TASK": "cpu=2,gres/gpu=4"}, None),
        (3, "0,1", {"GPUS_ON_NODE": 4}, None),
        (2, "0,1,2,3", {"GPUS_ON_NODE": 4}, [0, 2]),
        (3, "0,1,2,3", {"GPUS_ON_NODE": 4}, [1, 3]),
        (3, "5", {"GPUS_ON_NODE": 1}, [0]),
        (6, "0,1,2,3", {"GPUS_ON_NODE": 4}, None),
        (3, "", {}, [1]),
    ],
)
def test_a_slurm_task_takes_its_own_gpus(joined, task, visible, more, gpus):
    told = joined(CUDA_VISIBLE_DEVICES=visible, **step(task, **more))
    assert (told["place"], told["local_device_ids"]) == (("gpu007:61447", 7, task), gpus)


def test_the_coordinator_listens_where_it_is_reached_and_no_more_widely(joined):
    def address(*coordinator, **variables):
        return joined(*coordinator, **variables)["coordinator_bind_address"]

    for asked in ("10.0.0.7:1", "gpu007:1", "127.0.0.1:1", "localhost:1", "[::1]:1"):
        assert address(asked) == asked
    with pytest.raises(ValueError, match="debian1 resolves to a loopback address.*localhost:1"):
        address("debian1:1")
    assert address("debian1:1", JAX_COORDINATOR_BIND_ADDRESS="10.0.0.7:1") == "10.0.0.7:1"
    assert address(**step(0)) == "gpu007:61447"
    assert address(**step(0, "debian1", 1)) == "localhost:61447"
    assert address(**step(0, "debian[1-4]")) == "[::]:61447"


def test_a_stop_ends_the_process_though_nobody_reads_its_errors():
    script = """
import os, signal, sys, threading
from iwjax.cli.cluster import ending_promptly
with ending_promptly():
    threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGTERM)).start()
    sys.stderr.write("x" * 10**7)
"""
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE) as process:
        try:
            assert process.wait(60) == 128 + signal.SIGTERM
        finally:
            process.kill()
