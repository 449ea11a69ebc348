"""One device beside NumPyro on that device, with its numbers checked against the CPU's.

python -m experiments.benchmarks.device [--device gpu] [--data-sets 100000]
"""

import argparse
import functools
import sys
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from tabulate import tabulate

import iwjax as iw
from experiments.benchmarks.peers import numpyro_nuts
from experiments.benchmarks.timing import machine, race
from experiments.benchmarks.workloads import NEW_UNITS, PRIOR, STANDARD

SCHEME, FAMILY = STANDARD
CHECKED, ROUNDS = 200, 3
# Two grids that each meet the tolerance may differ by twice it, times a logarithm.
MOST_DIFFERENCE = 1e-5


def harder_answers(batch: iw.Sample) -> np.ndarray:
    post = iw.fit(batch, FAMILY, PRIOR)
    ends = *post.interval(iw.Hazard(1.0)), *post.interval(iw.BLife(0.1), hpd=True)
    return np.stack(ends, -1)


def maxima(batch: iw.Sample) -> np.ndarray:
    return iw.mle(batch, FAMILY).shape


def study(replicates: int) -> np.ndarray:
    result = iw.study(
        family=FAMILY,
        truths=[FAMILY(2.0, rate=1.0)],
        schemes=[SCHEME],
        priors={"gamma": PRIOR},
        predict=[iw.Future(1, NEW_UNITS)],
        mle=False,
        replicates=replicates,
        seed=0,
    )
    return np.array([row.value for row in result.select(measure="mean")])


def numpyro_contenders(batch: iw.Sample, platform: str) -> dict[str, Any]:
    """A loop is as fast on a few data sets as on many. On an accelerator `vmap` needs many."""
    sizes = {"NumPyro, lax.map": 128, "NumPyro, vmap": 128}
    if platform != "cpu":
        sizes = {"NumPyro, lax.map": 4, "NumPyro, vmap": 16_384}
    sizes = {name: min(size, len(batch.count)) for name, size in sizes.items()}
    return {name: (numpyro_nuts(batch[:n], FAMILY)[name], n) for name, n in sizes.items()}


def difference(found: np.ndarray, on_cpu: Callable[[], np.ndarray]) -> float:
    with jax.default_device(jax.local_devices(backend="cpu")[0]):
        expected = on_cpu()
    return float(np.abs(found[: len(expected)] / expected - 1).max())


def main(arguments: list[str] | None = None) -> bool:
    """Whether the device's numbers are the CPU's."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--device", help='a platform, such as "gpu"; by default that of JAX')
    parser.add_argument("--data-sets", type=int, default=100_000)
    options = parser.parse_args(arguments)
    jax.config.update("jax_enable_x64", True)
    try:
        device, size = jax.local_devices(backend=options.device)[0], options.data_sets
    except RuntimeError as error:
        parser.error(str(error))

    batch = STANDARD.simulate(size)
    questions = {
        "full summary": STANDARD.full_summary,
        "hazard and shortest B10 interval": harder_answers,
        "MLE": maxima,
    }
    ours = {name: functools.partial(ask, batch) for name, ask in questions.items()}
    checks = {name: functools.partial(ask, batch[:CHECKED]) for name, ask in questions.items()}
    ours["study"] = checks["study"] = functools.partial(study, size)
    with jax.default_device(device):
        peers = numpyro_contenders(batch, device.platform)
        timings = race(peers | {name: (call, size) for name, call in ours.items()}, ROUNDS)

    baseline = min(timings[name].each for name in peers)
    differences = {name: difference(timings[name].result, checks[name]) for name in ours}
    rows = [
        (name, 1e6 * timing.each, baseline / timing.each, timing.compiling, differences.get(name))
        for name, timing in timings.items()
    ]
    header = "job", "µs a data set", "times NumPyro", "compiling, s", "largest difference from CPU"
    print(f"iwjax {iw.__version__} on {device.device_kind}, {size:,} data sets. {machine()}\n")
    print(tabulate(rows, header, "pipe", floatfmt=("", ",.1f", ",.1f", ".1f", ".0e")))
    return all(each <= MOST_DIFFERENCE for each in differences.values())


if __name__ == "__main__":
    sys.exit(0 if main() else "The device's numbers are not the CPU's: please report this table.")
