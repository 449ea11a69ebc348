"""One device beside NumPyro on that device, with its numbers checked against the CPU's.

    python -m experiments.benchmarks.device [--device gpu] [--data-sets 1000000]

Each timed call of iwjax starts from NumPy arrays that the device has not seen, and ends with
NumPy's answers. NumPyro's data and draws stay on the device.
"""

import argparse
import functools
import itertools
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from tabulate import tabulate

import iwjax as iw
from experiments.benchmarks import regression
from experiments.benchmarks.peers import numpyro_nuts
from experiments.benchmarks.timing import Contender, machine, race
from experiments.benchmarks.workloads import NEW_UNITS, PRIOR, STANDARD

SCHEME, FAMILY = STANDARD
CHECKED, ROUNDS = 64, 2
# NumPyro's data sets of one sample, and of a regression. On an H100 each call then takes 17 s.
FOR_NUMPYRO = {"cpu": (128, 128), "accelerator": (65_536, 8192)}
# Two grids that each meet the tolerance may differ by twice it, times a logarithm.
MOST_DIFFERENCE = 1e-5


class Job(NamedTuple):
    """A question to a batch, the kind of that batch, and its size."""

    ask: Callable[[iw.Sample], np.ndarray]
    kind: str
    size: int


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


def peers(batches: dict[str, iw.Sample], is_cpu: bool) -> dict[str, Contender]:
    """Return NumPyro for each kind of batch, under `vmap`, and on a CPU also in a loop."""
    size, regressions = FOR_NUMPYRO["cpu" if is_cpu else "accelerator"]
    samples, found = batches["one sample"][:size], {}
    nuts = numpyro_nuts(samples, FAMILY)
    x, inputs = regression.peer_inputs(batches["regression"][:regressions])
    one, inputs = functools.partial(regression.nuts, x), jax.device_put(inputs)
    ways = {"vmap": jax.vmap(one), "lax.map": lambda *each: jax.lax.map(lambda a: one(*a), each)}
    for way in ways if is_cpu else ["vmap"]:
        found[f"NumPyro, {way}"] = nuts[f"NumPyro, {way}"], len(samples.count)
        call = functools.partial(jax.jit(ways[way]), *inputs)
        found[f"NumPyro's regression, {way}"] = call, len(inputs[0])
    return found


def on_new_data(job: Job, batch: iw.Sample) -> Contender:
    """Start each call one data set later, so that none finds its batch on the device already."""
    firsts = itertools.count()
    return lambda: job.ask(batch[(first := next(firsts)) : first + job.size]), job.size


def difference(found: np.ndarray, on_cpu: Callable[[], np.ndarray]) -> float:
    """Return the largest difference from the CPU's numbers: relative, or below 1 absolute."""
    with jax.default_device("cpu"):
        expected = on_cpu()
    return float((abs(found[: len(expected)] - expected) / np.maximum(abs(expected), 1)).max())


def main(arguments: list[str] | None = None) -> bool:
    """Print the table, and return whether the device's numbers are the CPU's."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--device", help='a platform, such as "gpu"; by default that of JAX')
    parser.add_argument("--data-sets", type=int, help="by default a million; on a CPU 100,000")
    options = parser.parse_args(arguments)
    jax.config.update("jax_enable_x64", True)
    try:
        device = jax.local_devices(backend=options.device)[0]
    except RuntimeError as error:
        parser.error(str(error))
    is_cpu = device.platform == "cpu"
    size = options.data_sets or (100_000 if is_cpu else 1_000_000)

    loose, tight = (functools.partial(regression.ours, tolerance=x) for x in (0.3, 0.03))
    jobs = {
        "full summary": Job(STANDARD.full_summary, "one sample", size),
        "hazard and shortest B10 interval": Job(harder_answers, "one sample", size),
        "MLE": Job(maxima, "one sample", size),
        "regression, `tolerance=0.3`": Job(loose, "regression", max(size // 16, CHECKED)),
        "regression, by default": Job(tight, "regression", max(size // 64, CHECKED)),
    }
    most = max(size // 16, CHECKED) + ROUNDS
    batches = {
        "one sample": STANDARD.simulate(size + ROUNDS),
        "regression": regression.TEST.simulate(0, regression.TRUTH, most),
    }
    whole_study = functools.partial(study, max(size // 4, 1))
    timings, checks = {}, {"study": whole_study}
    with jax.default_device(device):
        for name, job in jobs.items():
            print(f"Timing {name} ...", file=sys.stderr)
            # Each has its own copy, which leaves the device when it is done.
            batch = batches[job.kind][np.arange(job.size + ROUNDS)]
            timings |= race({name: on_new_data(job, batch)}, ROUNDS)
            checks[name] = functools.partial(job.ask, batches[job.kind][: min(CHECKED, job.size)])
        print("Timing a study, and NumPyro ...", file=sys.stderr)
        timings |= race({"study": (whole_study, max(size // 4, 1))}, ROUNDS)
        timings |= race(peers(batches, is_cpu), 1)

    differences = {name: difference(timings[name].result, call) for name, call in checks.items()}
    rows: list[Any] = []
    for name, timing in timings.items():
        kind = "NumPyro's regression" if "regression" in name else "NumPyro,"
        baseline = min(peer.each for other, peer in timings.items() if other.startswith(kind))
        figures = 1e6 * timing.each, baseline / timing.each, timing.compiling
        rows.append((name, *figures, differences.get(name)))
    header = "job", "µs a data set", "times NumPyro", "compiling, s", "difference from the CPU"
    print(f"iwjax {iw.__version__} on {device.device_kind}, {size:,} data sets. {machine()}\n")
    print(tabulate(rows, header, "pipe", floatfmt=("", ",.2f", ",.1f", ".1f", ".0e")))
    return all(each <= MOST_DIFFERENCE for each in differences.values())


if __name__ == "__main__":
    sys.exit(0 if main() else "The device's numbers are not the CPU's: please report this table.")
