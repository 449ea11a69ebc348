"""The time that a user waits for the full summary, against the size of the batch, beside NumPyro.

    python -m experiments.benchmarks.sizes [plot.png]

Each point is a new process with an empty cache, from its imports to its answers. NumPyro has a
thread on each core, and the faster of `vmap` and `lax.map`. Its time for the large batches is
extrapolated, since they would take hours.
"""

import importlib
import os
import resource
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

OURS, FOR_NUMPYRO = (1, 20, 200, 2000, 20_000, 100_000, 1_000_000), (1, 20, 200, 2000)


def run(side: str, size: int) -> None:
    """Print the first call's seconds, a later call's for each data set, and the peak megabytes."""
    start = time.perf_counter()
    import jax

    from experiments.benchmarks.workloads import STANDARD

    batch = STANDARD.simulate(size)
    calls = [lambda: STANDARD.full_summary(batch)]
    if side != "iwjax":
        jax.config.update("jax_enable_x64", True)
        peers = importlib.import_module("experiments.benchmarks.peers")
        threads = min(os.cpu_count() or 1, size)
        ways = peers.numpyro_nuts(batch[: size // threads], STANDARD.family)
        calls = [ways[side]] * threads
    ends = []
    with ThreadPoolExecutor(len(calls)) as pool:
        for _ in range(4 if size <= 20_000 and side == "iwjax" else 2):
            list(pool.map(lambda call: jax.block_until_ready(call()), calls))
            ends.append((time.perf_counter(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss))
    later = min(after[0] - before[0] for before, after in zip(ends, ends[1:], strict=False))
    print(ends[0][0] - start, later / size, ends[0][1] / 1024)


def in_new_process(side: str, size: int) -> list[float]:
    program = f"from experiments.benchmarks.sizes import run; run({side!r}, {size})"
    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    printed = subprocess.check_output([sys.executable, "-c", program], env=environment)
    return list(map(float, printed.split()))


def plot(path: str, ours: list[float], theirs: list[float]) -> None:
    from matplotlib.figure import Figure

    axes = Figure((6.4, 3.6), dpi=110, layout="constrained").subplots()
    known = len(FOR_NUMPYRO)
    axes.loglog(FOR_NUMPYRO, theirs[:known], "o-", color="C1", label="NumPyro's NUTS")
    axes.loglog(OURS[known - 1 :], theirs[known - 1 :], "--", color="C1", label="extrapolated")
    axes.loglog(OURS, ours, "o-", color="C0", label="iwjax")
    axes.set_xticks([1, 100, 10_000, 1_000_000], ["1", "100", "10,000", "1,000,000"])
    axes.set_yticks([1, 10, 60, 600, 3600], ["1 s", "10 s", "1 min", "10 min", "1 hour"])
    axes.set(xlabel="data sets", ylabel="whole time, compiling included")
    axes.minorticks_off()
    axes.grid(alpha=0.3)
    axes.legend()
    axes.figure.savefig(path)


def main() -> None:
    from tabulate import tabulate

    from experiments.benchmarks.timing import machine

    way = min(("NumPyro, lax.map", "NumPyro, vmap"), key=lambda way: in_new_process(way, 200)[1])
    peer = {n: in_new_process(way if n > 1 else "NumPyro, lax.map", n) for n in FOR_NUMPYRO}
    largest, each = FOR_NUMPYRO[-1], min(later for _, later, _ in peer.values())
    rows = []
    for size in OURS:
        first, later, peak = in_new_process("iwjax", size)
        theirs = peer[min(size, largest)][0] + max(size - largest, 0) * each
        rows.append((size, first, theirs, 1e6 * later, each / later, peak))
    header = "data sets", "first call, s", "NumPyro's", "later, µs each", "times NumPyro", "peak MB"
    formats = ",.1f", ",.1f", ",.0f", ",.0f", ",.1f", ",.0f"
    print(f"{machine()}. NumPyro takes {1e6 * each:,.0f} µs a data set.\n")
    print(tabulate(rows, header, "pipe", floatfmt=formats, intfmt=","))
    for path in sys.argv[1:]:
        plot(path, [row[1] for row in rows], [row[2] for row in rows])


if __name__ == "__main__":
    main()
