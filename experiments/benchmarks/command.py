"""`iwjax fit` as a whole process, beside a script that does the like with surpyval.

python -m experiments.benchmarks.command
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from experiments.benchmarks.timing import machine

PEER = """
import sys, numpy, surpyval
times, failed = numpy.loadtxt(sys.argv[1], delimiter=",", skiprows=1, unpack=True)
model = surpyval.Weibull.fit_bayes(times, c=1 - failed.astype(int))
print(model.param_cri("alpha"), model.param_cri("beta"))
"""
FIRST_RUNS, REPEATS, LARGE = 3, 4, (10_000, 100_000, 1_000_000)


def write_sample(path: Path, seed: int, size: int) -> None:
    rng = np.random.default_rng(seed)
    life, end = 100 * rng.weibull(2.0, size), rng.uniform(50, 200, size)
    rows = np.c_[np.minimum(life, end), life < end]
    np.savetxt(path, rows, ["%.9g", "%d"], ",", header="time,event", comments="")


def measure(arguments: list[object], cache: Path | None = None) -> tuple[float, float]:
    """Run Python with JAX's cache in this folder, or with none. Return seconds and peak megabytes.

    The command turns the cache on by itself. A script gets it as a user would give it, by JAX's
    variables, with the command's threshold for what is worth storing.
    """
    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    environment["IWJAX_CACHE_DIR"] = str(cache or "")
    if cache and arguments[:2] != ["-m", "iwjax"]:
        environment["JAX_COMPILATION_CACHE_DIR"] = str(cache)
        environment["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.2"
    command, start = [sys.executable, *map(str, arguments)], time.perf_counter()
    process = subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{command} failed")
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def main() -> None:
    times: dict[str, list[float]] = {}
    with tempfile.TemporaryDirectory() as name:
        file = Path(name) / "data.csv"
        both = ["-m", "iwjax", "fit", file]
        commands = {"Weibull": [*both, "--family", "weibull"], "both families": both}
        for round_, run in np.ndindex(FIRST_RUNS, 1 + REPEATS):
            write_sample(file, 10 * round_ + run, 30 + 3 * run)
            times.setdefault("surpyval", []).append(measure(["-c", PEER, file])[0])
            for label, command in commands.items():
                seconds, _ = measure(command, Path(name) / f"{label}{round_}")
                times.setdefault(f"{label}, {'new data' if run else 'first run'}", []).append(
                    seconds
                )
        print(f"{machine()}\n\n{'':28}{'median, s':>10}{'ratio':>8}")
        for label, seconds in times.items():
            ratio = np.median(seconds) / np.median(times["surpyval"])
            print(f"{label:28}{np.median(seconds):10.2f}{ratio:8.2f}", flush=True)

        print(f"\n{'rows':>10}{'seconds':>10}{'peak MB':>10}  (Weibull, second run)")
        for size in LARGE:
            write_sample(file, 0, size)
            seconds, memory = [measure(commands["Weibull"], Path(name) / "large") for _ in "12"][1]
            print(f"{size:10,}{seconds:10.1f}{memory:10.0f}", flush=True)


if __name__ == "__main__":
    main()
