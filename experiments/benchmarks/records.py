"""Each record method on samples of 10 lower records, beside a plain NumPy loop.

    python -m experiments.benchmarks.records [--samples 10000] [--only Soland]

The truth and the grids are those of Seo and Kim's (2014) first simulation. The loops are timed
on the first few samples, and the package on all of them, after a call that compiles.
"""

import argparse
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

import iwjax as iw
from experiments.benchmarks import record_loops as loops
from experiments.benchmarks.timing import machine, race

TRUTH = iw.ExponentiatedInverseWeibull(alpha=0.05, beta=0.6, gamma=1.2)
TIME = 0.5
BETAS, GAMMAS = np.arange(1, 11) / 10, np.arange(7, 17) / 10
ASYMMETRIES = np.array([0.5, 1.5, 2.5])
# Stated at the first and last records. No gamma prior meets the paper's mid-points at gamma = 0.7.
RELIABILITIES = np.array([0.45, 0.5])
BASES = np.array([[2.0, 20.0], [6.0, 10.0], [6.0, 5.0]])
ATOMS, CHAINS, WARM_UP, DRAWS = 16, 2, 200, 1000
GIBBS_NAMES = ("alpha", "beta", "gamma", "beta_clusters", "gamma_clusters")


def package_mle(sample: iw.Sample) -> np.ndarray:
    best = iw.record_mle(sample)
    return np.stack([best.alpha, best.gamma, best.reliability(TIME)], -1)


def package_soland(sample: iw.Sample, asymmetries: np.ndarray = ASYMMETRIES) -> np.ndarray:
    prior = iw.SolandPrior.from_reliabilities(BETAS, GAMMAS, sample.lower[:, ::9], RELIABILITIES)
    posterior = iw.soland(sample, prior)
    quantities = ("alpha", "beta", "gamma", iw.Reliability(TIME))
    table = [[posterior.mean(quantity)[None] for quantity in quantities]]
    if len(asymmetries):
        table.append([posterior.estimate(q, iw.Linex(asymmetries[:, None])) for q in quantities])
    return np.concatenate(table, 1).T


def loop_soland(records: np.ndarray, asymmetries: np.ndarray = ASYMMETRIES) -> np.ndarray:
    hyper = loops.hyperparameters(BETAS, GAMMAS, records[::9], RELIABILITIES)
    return loops.soland(records, BETAS, GAMMAS, hyper, TIME, asymmetries)


def package_gibbs(sample: iw.Sample) -> np.ndarray:
    prior = iw.StickBreakingPrior(*(iw.Gamma(*base) for base in BASES), atoms=ATOMS)
    posterior = iw.stick_breaking(sample, prior, key=0, chains=CHAINS, warmup=WARM_UP, draws=DRAWS)
    return np.stack([posterior.mean(name) for name in GIBBS_NAMES], -1)


def loop_gibbs(records: np.ndarray) -> np.ndarray:
    rng = np.random.default_rng(records.view(np.uint64))
    runs = [loops.Chain(rng, records, BASES, ATOMS).run(WARM_UP, DRAWS) for _ in range(CHAINS)]
    return np.mean(runs, (0, 1))


def exact_agreement(ours: np.ndarray, theirs: np.ndarray) -> str:
    return f"largest relative difference {np.abs(ours / theirs - 1).max():.0e}"


def random_agreement(ours: np.ndarray, theirs: np.ndarray) -> str:
    differences = ours - theirs
    scores = differences.mean(0) / differences.std(0, ddof=1) * np.sqrt(len(differences))
    return f"largest t of {len(scores)} mean differences {np.abs(scores).max():.1f}"


class Method(NamedTuple):
    package: Callable[[iw.Sample], np.ndarray]
    loop: Callable[[np.ndarray], np.ndarray]
    agreement: Callable[[np.ndarray, np.ndarray], str]
    looped: int
    repeats: int


def soland_method(asymmetries: np.ndarray) -> Method:
    """Each sample's hyperparameters, its posterior, and estimates of four quantities."""
    pair = (partial(f, asymmetries=asymmetries) for f in (package_soland, loop_soland))
    return Method(*pair, exact_agreement, 300, 20)


METHODS = {
    "MLE": Method(package_mle, lambda x: loops.mle(x, TIME), exact_agreement, 10_000, 5),
    "Soland, means": soland_method(ASYMMETRIES[:0]),
    "Soland, means and one LINEX": soland_method(ASYMMETRIES[:1]),
    "Soland, means and three LINEX": soland_method(ASYMMETRIES),
    "Gibbs": Method(package_gibbs, loop_gibbs, random_agreement, 24, 1),
}


def row(name: str, sample: iw.Sample) -> str:
    method, size = METHODS[name], len(sample.lower)
    records = sample.lower[: method.looped]
    contenders = {
        "package": (lambda: method.package(sample), size),
        "loop": (lambda: np.array(list(map(method.loop, records))), len(records)),
    }
    ours, loop = race(contenders, method.repeats).values()
    answered = np.isfinite(ours.result).reshape(size, -1).all(1)
    both = np.flatnonzero(answered[: len(records)])
    return (
        f"| {name} | {1 / ours.each:,.0f} | {1 / loop.each:,.1f} | {loop.each / ours.each:.0f} "
        f"| {answered.mean():.1%} | {method.agreement(ours.result[both], loop.result[both])} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=10_000)
    parser.add_argument("--only", default="", help="the rows whose names start so")
    arguments = parser.parse_args()
    sample = iw.LowerRecords(10).simulate(0, TRUTH, arguments.samples)
    print(machine(), end="\n\n")
    print("| method | samples a second | NumPy loop | ratio | answered | agreement |")
    print("| --- " * 6 + "|")
    for name in METHODS:
        if name.startswith(arguments.only):
            print(row(name, sample), flush=True)


if __name__ == "__main__":
    main()
