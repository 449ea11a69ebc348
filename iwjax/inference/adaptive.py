"""`adaptive_rejection`: the sampler behind `method="ars"`, for any log-concave density."""

import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from iwjax.batching.climb import climb
from iwjax.batching.rungs import Rung, Step, unchanged
from iwjax.inference.runs import status_of
from iwjax.model.status import raise_if_single
from iwjax.numerics.arrays import Array, as_float, namespace
from iwjax.numerics.checks import Rule, as_whole, enforce
from iwjax.numerics.closure import Closure
from iwjax.numerics.hull import first_hull, propose
from iwjax.numerics.keys import Keys
from iwjax.numerics.rejection import BLOCK, Fault, collect
from iwjax.numerics.struct import Struct, batch_shape, vector
from iwjax.numerics.tangents import refuse_derivatives


class ExactDraws(Struct):
    """The result of `adaptive_rejection`.

    `draws` has axes (*batch, draws), and is NaN where `status` is not 0. `acceptance` is the
    share of proposals kept, and `evaluations` the number that the squeeze left to the density.
    """

    draws: Array = vector()
    status: Array
    acceptance: Array
    evaluations: Array


def adaptive_rejection(
    log_density: Callable[[Array], Array],
    lower: ArrayLike = -np.inf,
    upper: ArrayLike = np.inf,
    *,
    key: Any,
    draws: int = 1000,
) -> ExactDraws:
    """Independent, exact draws from a log-concave density between `lower` and `upper`.

    `log_density` maps one number to the log density, up to a constant, and is written with
    `jax.numpy`. The sampler (Gilks and Wild, 1992) finds its own starting points. Arrays of
    bounds are a batch; for a batch of densities, use `jax.vmap`.

    A density seen not to be log-concave, or to have no finite integral, raises `NoAnswerError`.
    In a batch, or under a transform, it gets NaN and a status. The check covers every point
    evaluated and a few dozen far into each tail, so it cannot find a narrow bump between them.

    >>> import iwjax as iw
    >>> tail = iw.adaptive_rejection(lambda x: -(x**2) / 2, 10.0, key=0, draws=10_000)
    >>> print(f"{tail.draws.mean():.1f}")
    10.1
    """
    if not callable(log_density):
        raise ValueError(f"log_density must be a function of one number, not {log_density!r:.80}")
    count = as_whole(draws, "draws", 1)
    ends = as_float(lower, "lower"), as_float(upper, "upper")
    enforce([Rule(ends[0] < ends[1], "lower ({}) must be below upper ({})", ends)])

    target = refuse_derivatives((Closure.of(log_density, 1), *ends))
    rung = Rung(unchanged, Step(_sample, count), elements=8 * BLOCK, kept=count)
    found = climb((rung,), target, Keys.of(key, batch_shape(target))).value
    status = namespace(found).asarray(found.status).astype(int)[()]
    raise_if_single(status)
    return ExactDraws(found.draws, status, found.acceptance, found.evaluations.astype(int))


def _sample(
    target: tuple[Closure, Array, Array], keys: Keys, count: int
) -> tuple[ExactDraws, Array]:
    log_density, lower, upper = target
    hull, fault = first_hull(log_density, lower, upper, jnp.zeros(()))
    fault = jnp.where(lower < upper, fault, int(Fault.NO_ENVELOPE))
    found = collect(keys.key, functools.partial(propose, log_density), hull, count, fault)
    evaluations = found.state.evaluations.astype(float)
    # A hull that accepts next to nothing has met an undeclared end of the support.
    fault = jnp.where(found.fault == Fault.TOO_SLOW, int(Fault.NO_ENVELOPE), found.fault)
    result = ExactDraws(found.values, status_of(fault), found.acceptance, evaluations)
    return result, jnp.zeros(())
