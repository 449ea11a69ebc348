"""How a study's time and memory grow with its replicates, and shrink with the cores.

python -m experiments.benchmarks.study [replicates ...]
"""

import multiprocessing
import os
import resource
import sys
import time
from pathlib import Path

FILE = Path(__file__).with_name("study.toml")


def measure(replicates: int, cores: int) -> tuple[float, float, float]:
    """In a new process: seconds for one chunk and compiling, for the study, and peak megabytes."""
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    import iwjax as iw

    def seconds(size: int) -> float:
        start = time.perf_counter()
        iw.study(FILE, replicates=size)
        return time.perf_counter() - start

    # One chunk compiles what nearly every replicate needs.
    first = seconds(16_000)
    return first, seconds(replicates), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main(*sizes: int) -> None:
    sizes = sizes or (100_000, 1_000_000)
    print(f"{'replicates':>12}{'cores':>7}{'warm-up, s':>14}{'study, s':>13}{'peak MB':>9}")
    for replicates, cores in [(sizes[0], 1), *((size, 2) for size in sizes)]:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            first, again, memory = pool.apply(measure, (replicates, cores))
        print(f"{replicates:12,}{cores:7}{first:14.1f}{again:13.1f}{memory:9.0f}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
