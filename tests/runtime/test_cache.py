"""The command keeps compiled kernels in JAX's cache. Each run here is a new process."""

import os
import subprocess
import sys

import pytest

STUDY = """
seed = 1
replicates = 1100
family = "weibull"
truths = [{ shape = 2.0, rate = 0.5 }]
schemes = [{ kind = "type2", n = 12, r = 8 }]
quantities = ["rate"]
intervals = []
mle = false
priors.known = { shape = "fixed:2" }
"""
# The command starts as usual and has nothing to do. Then something is compiled in its process.
START_AND_COMPILE = """
from iwjax.cli.main import main
main(["fit", "--help"], standalone_mode=False)
import jax
jax.jit(lambda x: x + 1)(1.0)
"""


def run(home, *arguments, **variables):
    """Run Python with a home of its own, and with a cache that takes even the quickest kernel."""
    environment = {name: x for name, x in os.environ.items() if "CACHE" not in name}
    environment |= {"HOME": str(home), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    environment |= {name: str(value) for name, value in variables.items()}
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-2000:]
    return done


def kernels_in(folder):
    return set(folder.rglob("*-cache"))


def test_a_second_run_finds_every_kernel_and_prints_the_same(tmp_path):
    file, cache = tmp_path / "study.toml", tmp_path / "cache"
    file.write_text(STUDY)
    command = "-m", "iwjax", "study", file, "--quiet", "--out"

    first = run(tmp_path, *command, tmp_path / "first", IWJAX_CACHE_DIR=cache)
    stored = kernels_in(cache)
    assert stored
    assert first.stderr == ""

    second = run(tmp_path, *command, tmp_path / "second", IWJAX_CACHE_DIR=cache, JAX_LOG_COMPILES=1)
    assert second.stderr.count("cache hit") == len(stored)
    assert kernels_in(cache) == stored
    assert second.stdout.replace("second", "first") == first.stdout
    # Apart from the log that was asked for, loading a kernel says nothing.
    assert ".cc:" not in second.stderr


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX permissions and HOME")
class TestTheFolder:
    def test_by_default_it_is_private_and_in_the_users_home(self, tmp_path):
        run(tmp_path, "-c", START_AND_COMPILE)
        (folder,) = {path.parent for path in kernels_in(tmp_path)}
        assert folder.stat().st_mode & 0o077 == 0

    @pytest.mark.parametrize("shared", ["cache", "cache/jax"])
    def test_one_that_others_can_write_to_is_not_used(self, shared, tmp_path):
        (tmp_path / "cache").mkdir(0o700)
        (tmp_path / shared).mkdir(exist_ok=True)
        (tmp_path / shared).chmod(0o777)
        done = run(tmp_path, "-c", START_AND_COMPILE, IWJAX_CACHE_DIR=tmp_path / "cache")
        assert f"Others can write to {tmp_path / shared}," in done.stderr
        assert not kernels_in(tmp_path)

    def test_an_empty_variable_turns_the_cache_off(self, tmp_path):
        check = "assert jax.config.jax_compilation_cache_dir is None"
        run(tmp_path, "-c", START_AND_COMPILE + check, IWJAX_CACHE_DIR="")
        assert not kernels_in(tmp_path)
