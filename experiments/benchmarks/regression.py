"""The intervals of an accelerated test, beside NumPyro's NUTS with a thread on each core.

    python -m experiments.benchmarks.regression

A Weibull has 20 units at each of three stresses, and half of all the units fail. Each side gives
95% intervals for the shape, the coefficient and the B10 life at a lower stress. The error is the
root mean square miss of their ends, in posterior standard deviations, against `importance.py`.
"""

import functools
import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro.infer import MCMC, NUTS

import iwjax as iw
from experiments.benchmarks.timing import machine, on_every_core, race
from experiments.importance import weighted

MODEL = iw.models.Regression(iw.Weibull, {"x": "linear"})
TRUTH = MODEL(intercept=0.0, x=-1.0, shape=1.5)
TEST = iw.Stratified([({"x": x}, iw.Type1(20, 0.74)) for x in (-1.0, 0.0, 1.0)])
USE, CHECKED, ENDS = -2.0, 32, np.array([0.025, 0.975])
SIZES = {0.03: 1024, 0.3: 8192}  # the data sets that are timed at each tolerance


def ours(sample: iw.Sample, tolerance: float) -> np.ndarray:
    """Return the ends for the log shape, the coefficient and log B10, of axes (data sets, 3, 2)."""
    with warnings.catch_warnings(action="ignore", category=iw.AnswerWarning):
        post = iw.fit(sample, MODEL, tolerance=tolerance)
        shape, life = post.interval("shape"), post.at(x=USE).interval(iw.BLife(0.1))
        return np.moveaxis([np.log(shape), post.interval("x"), np.log(life)], -1, 0)


def nuts(
    x: jax.Array, key: jax.Array, y: jax.Array, count: jax.Array, failed: jax.Array
) -> jax.Array:
    """Return the same ends for one data set, from 1,000 draws."""

    def model() -> None:
        flat = numpyro.distributions.ImproperUniform(
            numpyro.distributions.constraints.real, (), (3,)
        )
        log_shape, intercept, slope = numpyro.sample("all", flat)
        log_z = (y - intercept - slope * x) * jnp.exp(log_shape)
        numpyro.factor("data", failed @ (log_z + log_shape) - count @ jnp.exp(log_z))

    chain = MCMC(NUTS(model), num_warmup=500, num_samples=1000, progress_bar=False)
    chain.run(key)
    log_shape, intercept, slope = chain.get_samples()["all"].T
    log_life = intercept + USE * slope + np.log(-np.log(0.9)) * jnp.exp(-log_shape)
    return jnp.quantile(jnp.stack([log_shape, slope, log_life]), ENDS, axis=1).T


def peer_inputs(batch: iw.Sample) -> tuple[np.ndarray, tuple[Any, ...]]:
    """Return the covariate that all the data sets share, and the other arguments of `nuts`."""
    keys = jax.random.split(jax.random.key(0), len(batch.count))
    failed = batch.count * (batch.upper < np.inf)
    return batch.covariates["x"][0], (keys, np.log(batch.lower), batch.count, failed)


def exact(x: np.ndarray, y: np.ndarray, count: np.ndarray, failed: np.ndarray) -> np.ndarray:
    """Return the same ends for one data set, from the oracle."""

    def log_density(point: np.ndarray) -> np.ndarray:
        log_shape, intercept, slope = point
        log_z = (y[:, None] - intercept - slope * x[:, None]) * np.exp(log_shape)
        return failed @ (log_z + log_shape) - count @ np.exp(log_z)

    found = weighted(log_density, np.array([0.4, 0.0, -1.0]))
    log_shape, intercept, slope = found.x
    log_life = intercept + USE * slope + np.log(-np.log(0.9)) * np.exp(-log_shape)
    return np.array([found.quantiles(values, ENDS) for values in (log_shape, slope, log_life)])


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    batch = TEST.simulate(0, TRUTH, max(SIZES.values()))
    x, (keys, *data) = peer_inputs(batch[:CHECKED])
    right = np.array([exact(x, *each) for each in zip(*data, strict=True)])
    deviation = np.diff(right, axis=-1) / 3.92
    peer = jax.jit(lambda *each: jax.lax.map(lambda args: nuts(x, *args), each))
    contenders = {"NumPyro": on_every_core(lambda: peer(keys, *data), CHECKED)}
    for tolerance, size in SIZES.items():
        contenders[f"tolerance {tolerance}"] = (
            functools.partial(ours, batch[:size], tolerance),
            size,
        )
    timings = race(contenders, rounds=2)
    print(machine())
    for name, timing in timings.items():
        error = np.sqrt(np.mean(((timing.result[:CHECKED] - right) / deviation) ** 2))
        print(
            f"{name}: {timing.each * 1e3:.2f} ms a data set, "
            f"{timings['NumPyro'].each / timing.each:.1f} times NumPyro; error {error:.3f}; "
            f"compiling {timing.compiling:.0f} s; {np.isnan(timing.result).mean():.1%} withheld"
        )


if __name__ == "__main__":
    main()
