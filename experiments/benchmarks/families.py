"""The full summary under the other families, beside NumPyro on a likelihood written by hand.

python -m experiments.benchmarks.families [FAMILY ...]
"""

import sys

import jax
import numpy as np

import iwjax as iw
from experiments.benchmarks.peers import numpyro_nuts
from experiments.benchmarks.timing import machine, race
from experiments.benchmarks.workloads import NEW_UNITS, PRIOR, STANDARD
from experiments.models import sign_of

DATA_SETS, FOR_NUMPYRO, ROUNDS = 100_000, 128, 3


def compare(name: str) -> str:
    family = getattr(iw.families, name)
    names = ("shape", "rate") if sign_of(family) else family.parameters
    batch = STANDARD.scheme.simulate(0, family(2.0, **{names[1]: 1.0}), DATA_SETS)

    def summary() -> np.ndarray:
        post = iw.fit(batch, family, dict(zip(names, (PRIOR.shape, PRIOR.rate), strict=True)))
        first = post.predict(iw.Future(1, NEW_UNITS))
        ends = (*post.interval(names[0]), *post.interval(names[1]), *first.interval())
        return np.stack([*map(post.mean, names), *ends], -1)

    nuts = {
        way: (call, FOR_NUMPYRO) for way, call in numpyro_nuts(batch[:FOR_NUMPYRO], family).items()
    }
    timings = race(nuts | {"iwjax": (summary, DATA_SETS)}, ROUNDS)
    ours, peer = timings["iwjax"], min((timings[way] for way in nuts), key=lambda each: each.each)
    gap = np.median(np.abs(np.mean(peer.result["shape"], -1) / ours.result[:FOR_NUMPYRO, 0] - 1))
    speed = f"{1e6 * peer.each:10,.0f}{1e6 * ours.each:10.1f}{peer.each / ours.each:8.0f}"
    return (
        f"{name:14}{speed}{ours.compiling:12.1f}{np.isnan(ours.result).any(-1).sum():10}{gap:8.3f}"
    )


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    print(f"{machine()}\n\n{'us a data set':14}{'NumPyro':>10}{'iwjax':>10}{'ratio':>8}", end="")
    print(f"{'compile, s':>12}{'withheld':>10}{'gap':>8}")
    for name in sys.argv[1:] or ("LogNormal", "LogLogistic", "Chen"):
        print(compare(name), flush=True)


if __name__ == "__main__":
    main()
