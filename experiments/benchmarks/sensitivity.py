"""The cost of the full summary's Jacobian in four hyperparameters, beside the summary alone.

python -m experiments.benchmarks.sensitivity
"""

import jax
import jax.numpy as jnp
import numpy as np

import iwjax as iw
from experiments.benchmarks.timing import machine, race
from experiments.benchmarks.workloads import STANDARD, summary_columns

HYPER, STEP = np.array([2.0, 1.0, 1.0, 1.0]), 1e-2
DATA_SETS, CHECKED, ROUNDS = 50_000, 200, 4


def summary(hyper: np.ndarray, batch: iw.Sample, tolerance: float = 1e-6) -> list[np.ndarray]:
    prior = iw.Prior(iw.Gamma(hyper[0], hyper[1]), iw.Gamma(hyper[2], hyper[3]))
    return summary_columns(iw.fit(batch, STANDARD.family, prior, tolerance=tolerance))


def with_jacobian(batch: iw.Sample) -> tuple[jax.Array, jax.Array]:
    return jax.jacfwd(lambda h: (jnp.stack(summary(h, batch)),) * 2, has_aux=True)(HYPER)


def differences(batch: iw.Sample, step: float, tolerance: float = 1e-6) -> np.ndarray:
    ends = [
        [summary(HYPER + s * way, batch, tolerance) for way in np.eye(4)] for s in (-step, step)
    ]
    return np.moveaxis(np.diff(ends, axis=0)[0] / (2 * step), 0, -1)


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    batch = STANDARD.simulate(DATA_SETS)
    timings = race(
        {
            "summary": (lambda: summary(HYPER, batch), DATA_SETS),
            "summary and Jacobian": (lambda: with_jacobian(batch), DATA_SETS),
        },
        ROUNDS,
    )
    print(f"{machine()}\n\n{'':24}{'us a data set':>14}{'cost':>8}{'compile, s':>12}")
    for name, timing in timings.items():
        cost = timing.each / timings["summary"].each
        print(f"{name:24}{1e6 * timing.each:14.1f}{cost:8.2f}{timing.compiling:12.1f}")

    jacobian = np.asarray(timings["summary and Jacobian"].result[0])
    near, far = (differences(batch[:CHECKED], step, 1e-9) for step in (STEP, 2 * STEP))
    exact = (4 * near - far) / 3
    error = np.abs(jacobian[:, :CHECKED] - exact).max(-1) / np.abs(exact).max(-1)
    print(f"\nWorst error against differences, relative to its gradient: {error.max():.0e}")
    print(f"Data sets with a missing derivative: {np.isnan(jacobian).any((0, 2)).sum()}")


if __name__ == "__main__":
    main()
