"""The full summary beside NumPyro, for other schemes, other sizes and the Weibull.

python -m experiments.benchmarks.schemes [words that choose rows ...]
"""

import sys

import jax
import numpy as np

from experiments.benchmarks.peers import numpyro_nuts
from experiments.benchmarks.timing import machine, race
from experiments.benchmarks.workloads import WORKLOADS, Workload

DATA_SETS, FOR_NUMPYRO, CHECKED, ROUNDS = 20_000, 128, 4, 7


def row(workload: Workload) -> str:
    batch = workload.simulate(DATA_SETS)
    nuts = numpyro_nuts(batch[:FOR_NUMPYRO], workload.family)
    contenders = {name: (call, FOR_NUMPYRO) for name, call in nuts.items()}
    contenders["iwjax"] = lambda: workload.full_summary(batch), DATA_SETS
    *peers, ours = race(contenders, ROUNDS).values()
    baseline = min(peer.each for peer in peers)
    exact = [workload.exact_summary(batch[i], ours.result[i]) for i in range(CHECKED)]
    error = np.abs(ours.result[:CHECKED] / exact - 1).max()
    return (
        f"{1e6 * baseline:12,.0f}{1e6 * ours.each:10.1f}{baseline / ours.each:8,.0f}"
        f"{ours.compiling:12.0f}{error:8.0e}{np.isnan(ours.result).any(-1).sum():11}"
    )


def main(*words: str) -> None:
    jax.config.update("jax_enable_x64", True)
    print(f"{machine()}\n")
    print(f"{'':28}{'NumPyro, us':>12}{'ours, us':>10}{'ratio':>8}", end="")
    print(f"{'compile, s':>12}{'error':>8}{'no answer':>11}")
    for name, workload in WORKLOADS.items():
        if all(word in name for word in words):
            print(f"{name:28}{row(workload)}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
