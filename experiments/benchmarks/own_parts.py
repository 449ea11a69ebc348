"""The parts that a library also offers, beside that library's. All are compiled.

python -m experiments.benchmarks.own_parts
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import optimistix

from experiments.benchmarks.timing import machine, race
from iwjax._core.keys import Keys
from iwjax._numerics.roots import find_root
from iwjax._runtime import elementary


def logit_of_mixture(x: jax.Array) -> jax.Array:
    """Return the logit of a mixture's CDF, as in the search for a predictive quantile."""
    below = jax.nn.sigmoid(3 * (x - np.linspace(-1, 1, 256))).mean()
    return jnp.log(below) - jnp.log1p(-below)


def our_root(target: jax.Array) -> jax.Array:
    def equation(x: jax.Array, _: None) -> tuple[jax.Array, jax.Array, None]:
        value, derivative = jax.jvp(logit_of_mixture, (x,), (jnp.ones_like(x),))
        return value - target, derivative, None

    return find_root(equation, jnp.zeros(()), 1.0, 1e-9).x


def their_root(target: jax.Array) -> jax.Array:
    """Solve by the one solver of Optimistix that keeps a bracket."""
    solver, ends = optimistix.Bisection(0, 1e-9, flip=False), {"lower": -5.0, "upper": 5.0}
    return optimistix.root_find(
        lambda x, _: logit_of_mixture(x) - target, solver, 0.0, options=ends, throw=False
    ).value


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    rng, keys = np.random.default_rng(0), jax.random.split(jax.random.key(0), 4096)
    numbers = rng.uniform(0.1, 5, (16, 2048))
    pairs = {
        "exp": (elementary.exp, jnp.exp, numbers),
        "log": (elementary.log, jnp.log, numbers),
        "exponential draws": (
            lambda key: Keys(jax.random.key_data(key)).exponentials(40),
            lambda key: jax.random.exponential(key, (40,)),
            keys,
        ),
        "roots": (our_root, their_root, rng.normal(size=1024)),
    }
    print(f"{machine()}\n\n{'':20}{'their time / ours':>18}")
    for name, (*functions, given) in pairs.items():
        calls = [functools.partial(jax.jit(jax.vmap(f)), jax.device_put(given)) for f in functions]
        timings = race({"ours": (calls[0], 1), "theirs": (calls[1], 1)}, 20)
        print(f"{name:20}{timings['theirs'].each / timings['ours'].each:18.1f}", flush=True)


if __name__ == "__main__":
    main()
