"""Effective draws a second of each sampler, as ratios to NumPyro's NUTS in the same run.

    python -m experiments.benchmarks.samplers [data sets]

Each sampler's time includes its warm-up, and for iwjax also its checks and diagnostics. Effective
draws are BlackJAX's bulk ESS for all: the smaller of the shape's and the rate's.
"""

import functools
import sys
from collections.abc import Mapping

import jax
import numpy as np
from blackjax.diagnostics import ess_bulk

import iwjax as iw
from experiments.benchmarks.peers import DRAWS, numpyro_nuts
from experiments.benchmarks.timing import machine, race
from experiments.benchmarks.workloads import PRIOR, STANDARD

METHODS, PARAMETERS, ROUNDS = ("ars", "rwmh", "nuts"), ("shape", "rate"), 3
FOR_NUMPYRO = 256


@jax.jit
def _bulk_sizes(draws: jax.Array) -> jax.Array:
    return jax.lax.map(ess_bulk, draws.reshape(len(draws), -1, DRAWS))


def effective_draws(draws: Mapping[str, np.ndarray]) -> float:
    """For each data set, on average."""
    return np.min([_bulk_sizes(draws[name]) for name in PARAMETERS], axis=0).mean()


def our_draws(batch: iw.Sample, method: str) -> dict[str, np.ndarray]:
    posterior = iw.fit(batch, STANDARD.family, PRIOR, method=method, key=1, draws=DRAWS)
    return {name: posterior.draws[name] for name in PARAMETERS}


def main(data_sets: int = 2048) -> None:
    jax.config.update("jax_enable_x64", True)
    batch = STANDARD.simulate(data_sets)
    few = batch[:FOR_NUMPYRO]
    nuts = numpyro_nuts(few, STANDARD.family)
    peers = {name: (call, len(few.count)) for name, call in nuts.items()}
    ours = {x: (functools.partial(our_draws, batch, x), data_sets) for x in METHODS}
    timings = race(peers | ours, ROUNDS)
    speeds = {
        name: effective_draws(timing.result) / np.array([timing.each, timing.cpu_each])
        for name, timing in timings.items()
    }
    baseline = np.max([speeds[name] for name in nuts], axis=0)
    print(f"{machine()}\n\n{'':18}{'ESS a second':>14}{'ratio':>8}{'by CPU':>8}{'compile, s':>12}")
    for name, speed in speeds.items():
        ratio, by_cpu = speed / baseline
        print(f"{name:18}{speed[0]:14,.0f}{ratio:8.1f}{by_cpu:8.1f}{timings[name].compiling:12.1f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
