"""The intervals of an accelerated test, beside NumPyro's NUTS with a thread on each core.

    python -m experiments.benchmarks.regression [data sets]

A Weibull has 20 units at each of three stresses, and half of all the units fail. Each side gives
95% intervals for the shape, the coefficient and the B10 life at a lower stress. The error is the
root mean square miss of their ends, in posterior standard deviations, against 262,144 points.
"""

import functools
import sys
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro.infer import MCMC, NUTS

import iwjax as iw
from experiments.benchmarks.timing import machine, on_every_core, race

MODEL = iw.models.Regression(iw.Weibull, {"x": "linear"})
TRUTH = MODEL(intercept=0.0, x=-1.0, shape=1.5)
TEST = iw.Stratified([({"x": x}, iw.Type1(20, 0.74)) for x in (-1.0, 0.0, 1.0)])
USE, CHECKED, ENDS = -2.0, 32, np.array([0.025, 0.975])
TOLERANCES = (0.03, 0.1, 0.3)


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


def main(size: int = 4096) -> None:
    jax.config.update("jax_enable_x64", True)
    batch = TEST.simulate(0, TRUTH, size)
    few = batch[:CHECKED]
    exact = ours(few, 0.004)
    deviation = np.diff(exact, axis=-1) / 3.92
    data = np.log(few.lower), few.count, few.count * (few.upper < np.inf)
    one = functools.partial(nuts, few.covariates["x"][0])
    peer = jax.jit(lambda *each: jax.lax.map(lambda args: one(*args), each))
    keys = jax.random.split(jax.random.key(0), CHECKED)
    contenders = {"NumPyro": on_every_core(lambda: peer(keys, *data), CHECKED)}
    contenders |= {f"tolerance {t}": (functools.partial(ours, batch, t), size) for t in TOLERANCES}
    timings = race(contenders, rounds=2)
    print(f"{machine()}; {size:,} data sets")
    for name, timing in timings.items():
        error = np.sqrt(np.mean(((timing.result[:CHECKED] - exact) / deviation) ** 2))
        print(
            f"{name}: {timing.each * 1e3:.2f} ms a data set, "
            f"{timings['NumPyro'].each / timing.each:.0f} times NumPyro; error {error:.3f}; "
            f"compiling {timing.compiling:.0f} s; {np.isnan(timing.result).mean():.1%} withheld"
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
