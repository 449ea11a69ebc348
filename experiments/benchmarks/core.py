"""Quadrature and the MLE beside NumPyro and SciPy, with the error of each.

python -m experiments.benchmarks.core
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
from scipy import optimize, stats

import iwjax as iw
from experiments.benchmarks.peers import numpyro_nuts, scipy_mle
from experiments.benchmarks.timing import machine, race
from experiments.oracle import Event, at_most, failure_by
from experiments.stress import oracle_for

FAMILY, SCHEME = iw.InverseWeibull, iw.Type2(n=40, r=20)
PRIOR = iw.Prior(shape=iw.Gamma(2, 1), rate=iw.Gamma(1, 1))
SURVIVORS, TAILS = SCHEME.n - SCHEME.r, (0.025, 0.975)
DATA_SETS, FOR_NUMPYRO, FOR_SCIPY, CHECKED, ROUNDS = 100_000, 256, 32, 32, 5


def means(batch: iw.Sample) -> np.ndarray:
    post = iw.fit(batch, FAMILY, PRIOR)
    return np.stack([post.mean("shape"), post.mean("rate")], -1)


def summary_columns(post: iw.Posterior) -> list[np.ndarray]:
    ends = (
        *post.interval("shape"),
        *post.interval("rate"),
        *post.predict(iw.Future(1, 10)).interval(),
    )
    return [post.mean("shape"), post.mean("rate"), *ends]


def full_summary(batch: iw.Sample) -> np.ndarray:
    return np.stack(summary_columns(iw.fit(batch, FAMILY, PRIOR)), -1)


def maxima(batch: iw.Sample) -> np.ndarray:
    best = iw.mle(batch, FAMILY)
    return np.stack([best.shape, best.rate], -1)


def exact_summary(sample: iw.Sample, near: np.ndarray) -> list[float]:
    """By the slow integration: each quantile is one Newton step from the nearby value."""
    oracle = oracle_for(sample, iw.fit(sample, FAMILY, PRIOR))
    parameters = (lambda x, v: np.exp(x + 0 * v)), (lambda _, v: np.exp(v))
    events: list[Callable[[float], Event]] = [
        *(lambda value, field=field: at_most(field, value) for field in parameters),
        lambda value: failure_by(FAMILY.sign, 1, 10, value),
    ]
    exact = [oracle.mean(field) for field in parameters]
    for index, value in enumerate(near[2:]):
        here, there = (oracle.probability(events[index // 2](value * s)) for s in (1, 1 + 1e-4))
        exact.append(value * (1 + 1e-4 * (TAILS[index % 2] - here) / (there - here)))
    return exact


def exact_maximum(times: np.ndarray, near: np.ndarray) -> np.ndarray:
    """The root of the likelihood equations."""

    def score(point: np.ndarray) -> list[float]:
        shape, rate = point
        z = rate * times**-shape
        terms = np.append(1 - z, SURVIVORS * z[-1] / np.expm1(z[-1]))
        return [terms.sum(), len(times) / shape - terms @ np.log([*times, times[-1]])]

    return optimize.root(score, near, tol=1e-13).x


def summary_of_draws(draws: dict[str, jax.Array]) -> np.ndarray:
    """Not timed: NumPyro is charged for its draws alone."""
    shape, rate = np.asarray(draws["shape"]), np.asarray(draws["rate"])
    fraction = stats.beta(1, 10).rvs(shape.shape, random_state=0)
    first = (-np.log(fraction) / rate) ** (-1 / shape)
    ends = np.concatenate([np.quantile(x, TAILS, axis=-1) for x in (shape, rate, first)])
    return np.stack([shape.mean(-1), rate.mean(-1), *ends], -1)


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    batch = SCHEME.simulate(0, FAMILY(2.0, rate=1.0), DATA_SETS)
    times, cores = batch.lower[:, : SCHEME.r], os.cpu_count() or 1
    inputs = jax.random.split(jax.random.key(0), FOR_NUMPYRO), times[:FOR_NUMPYRO]
    looped, vectorised = (numpyro_nuts(SURVIVORS, vectorised) for vectorised in (False, True))

    def on_every_core() -> list[object]:
        with ThreadPoolExecutor(cores) as pool:
            return list(pool.map(lambda _: jax.block_until_ready(looped(*inputs)), range(cores)))

    timings = race(
        {
            "NumPyro, lax.map": (lambda: looped(*inputs), FOR_NUMPYRO),
            "NumPyro, vmap": (lambda: vectorised(*inputs), FOR_NUMPYRO),
            "NumPyro, a thread a core": (on_every_core, FOR_NUMPYRO * cores),
            "iwjax means": (lambda: means(batch), DATA_SETS),
            "iwjax full summary": (lambda: full_summary(batch), DATA_SETS),
            "SciPy MLE": (lambda: [scipy_mle(t, SURVIVORS) for t in times[:FOR_SCIPY]], FOR_SCIPY),
            "iwjax MLE": (lambda: maxima(batch), DATA_SETS),
        },
        ROUNDS,
    )
    results = {name: timing.result for name, timing in timings.items()}
    results["NumPyro, a thread a core"] = results["NumPyro, a thread a core"][0]
    summary, best = results["iwjax full summary"], results["iwjax MLE"]
    exact = np.array([exact_summary(batch[i], summary[i]) for i in range(CHECKED)])
    exact_best = np.array([exact_maximum(times[i], best[i]) for i in range(CHECKED)])
    baseline = min(timings["NumPyro, lax.map"].each, timings["NumPyro, vmap"].each)

    print(f"{machine()}\n")
    print(f"{'':26}{'us a data set':>14}{'times peer':>12}{'compile, s':>12}{'worst error':>13}")
    for name, timing in timings.items():
        is_mle = "MLE" in name
        found = np.array(summary_of_draws(results[name]) if "NumPyro" in name else results[name])
        truth = exact_best if is_mle else exact[:, : found.shape[1]]
        error = np.abs(found[:CHECKED] / truth - 1).max()
        ratio = (timings["SciPy MLE"].each if is_mle else baseline) / timing.each
        speed = f"{1e6 * timing.each:14,.1f}{ratio:12,.1f}"
        print(f"{name:26}{speed}{timing.compiling:12.1f}{error:13.0e}")
    print(f"\nData sets with no answer from iwjax: {np.isnan(summary).any(-1).sum()}")


if __name__ == "__main__":
    main()
