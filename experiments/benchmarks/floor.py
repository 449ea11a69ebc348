"""What the full summary's exponentials and logarithms would take with nothing else to do."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp

from experiments.benchmarks.timing import on_every_core, race
from iwjax._runtime import elementary

_IN_CACHE, _PASSES = 2048, 10_000


def calls(failures: int, side: int = 24) -> dict[str, int]:
    """For a Type-II inverse Weibull sample, on the first grid.

    Each shape takes an `exp` for each failure. Each node takes one call of each function for its
    weight, and an `expm1` for each end of the prediction, if the first guess at it were right.
    """
    return {"exp": side * failures + side**2, "expm1": 3 * side**2, "log": side**2}


def _repeated(function: Callable[[jax.Array], jax.Array], name: str) -> Callable[[], jax.Array]:
    def step(_: int, x: jax.Array) -> jax.Array:
        return function(x + 2) if name == "log" else function(-0.5 - x / 2)

    run = jax.jit(lambda x: jax.lax.fori_loop(0, _PASSES, step, x))
    return functools.partial(run, jnp.linspace(0, 1, _IN_CACHE))


def seconds_a_call(name: str, rounds: int) -> float:
    """With every core busy, by the faster of XLA's function and ours."""
    contenders = {
        module.__name__: on_every_core(_repeated(getattr(module, name), name), _IN_CACHE * _PASSES)
        for module in (jnp, elementary)
    }
    return min(timing.each for timing in race(contenders, rounds).values())
