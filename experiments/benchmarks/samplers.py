"""Effective draws a second of each sampler, as ratios to NumPyro's NUTS in the same run.

    python -m experiments.benchmarks.samplers

The workload is inverse Weibull data with shape 2 and rate 1, censored at failure 20 of 40. Each
sampler's time includes its warm-up, and for iwjax also its checks and diagnostics. Effective
draws are BlackJAX's bulk ESS for all: the smaller of the shape's and the rate's, summed over the
data sets. The first call compiles, and is timed apart.
"""

import argparse
import functools
import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import numpy as np
from blackjax.diagnostics import ess_bulk

import iwjax as iw
from experiments.benchmarks import peers
from experiments.benchmarks.timing import machine

SCHEME = iw.Type2(n=40, r=20)
PRIOR = iw.Prior(shape=iw.Gamma(2, 1), rate=iw.Gamma(1, 1))
TARGETS = {"ars": 15, "rwmh": 4, "nuts": 2}
PARAMETERS = ("shape", "rate")

# Returns each parameter's draws, of axes (data sets, chains, draws).
Sampler = Callable[[], Mapping[str, np.ndarray]]


class Measurement(NamedTuple):
    effective_draws: float
    compile_seconds: float
    seconds: float
    cpu_seconds: float

    @property
    def speed(self) -> float:
        return self.effective_draws / self.seconds

    @property
    def cpu_speed(self) -> float:
        return self.effective_draws / self.cpu_seconds


@jax.jit
def _bulk_sizes(draws: jax.Array) -> jax.Array:
    return jax.lax.map(ess_bulk, draws)


def measure(sampler: Sampler, repeats: int) -> Measurement:
    times = []
    for _ in range(1 + repeats):
        wall, cpu = time.perf_counter(), time.process_time()
        draws = sampler()
        times.append((time.perf_counter() - wall, time.process_time() - cpu))
    seconds, cpu_seconds = np.min(times[1:], axis=0)
    effective = np.min([_bulk_sizes(draws[name]) for name in PARAMETERS], axis=0).sum()
    return Measurement(effective, max(times[0][0] - seconds, 0.0), seconds, cpu_seconds)


def numpyro_sampler(sample: iw.Sample, vectorised: bool) -> Sampler:
    times = sample.lower[:, : SCHEME.r]
    keys = jax.random.split(jax.random.key(1), len(times))
    run = peers.numpyro_nuts(SCHEME.n - SCHEME.r, vectorised)
    return lambda: {name: np.asarray(draws)[:, None] for name, draws in run(keys, times).items()}


def iwjax_draws(sample: iw.Sample, method: str, chains: int) -> dict[str, np.ndarray]:
    posterior = iw.fit(
        sample, iw.InverseWeibull, PRIOR, method=method, key=1, draws=peers.DRAWS, chains=chains
    )
    return {name: posterior.draws[name] for name in PARAMETERS}


def report(name: str, own: Measurement, peer: list[Measurement], data_sets: int) -> None:
    ratio = own.speed / max(each.speed for each in peer)
    cpu_ratio = own.cpu_speed / max(each.cpu_speed for each in peer)
    print(
        f"{name:<16}{own.compile_seconds:>10.1f}{1e3 * own.seconds / data_sets:>12.2f}"
        f"{own.effective_draws / data_sets:>8.0f}{own.speed:>12,.0f}{ratio:>8.1f}"
        f"{cpu_ratio:>11.1f}{TARGETS.get(name, ''):>8}",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data-sets", type=int, default=512)
    parser.add_argument("--chains", type=int, default=4, help="for iwjax; NumPyro runs one")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()

    jax.config.update("jax_enable_x64", True)
    size = options.data_sets
    sample = SCHEME.simulate(0, iw.InverseWeibull(shape=2.0, rate=1.0), size=size)
    print(f"{machine()}, {size} data sets, best of {options.repeats}")
    print(
        f"{'sampler':<16}{'compile s':>10}{'ms/data set':>12}{'ESS':>8}{'ESS/s':>12}"
        f"{'ratio':>8}{'CPU ratio':>11}{'target':>8}"
    )
    peer = {
        name: measure(numpyro_sampler(sample, vectorised), options.repeats)
        for name, vectorised in (("NumPyro vmap", True), ("NumPyro lax.map", False))
    }
    for name, measurement in peer.items():
        report(name, measurement, list(peer.values()), size)
    for method in TARGETS:
        sampler = functools.partial(iwjax_draws, sample, method, options.chains)
        report(method, measure(sampler, options.repeats), list(peer.values()), size)


if __name__ == "__main__":
    main()
