"""`adaptive_rejection`: the sampler behind `method="ars"`, for any log-concave density."""

import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from iwjax._core.arrays import Array, as_float
from iwjax._core.checks import Rule, as_whole, enforce
from iwjax._core.closure import Closure
from iwjax._core.derivatives import refuse_derivatives
from iwjax._core.keys import Keys
from iwjax._core.status import raise_if_single
from iwjax._core.struct import Struct, batch_shape, vector
from iwjax._runtime import batched
from iwjax.inference.samplers.rejection.collect import BLOCK, Fault, collect
from iwjax.inference.samplers.rejection.hull import first_hull, propose
from iwjax.inference.samplers.runs import status_of


class ExactDraws(Struct):
    """The result of `adaptive_rejection`.

    Attributes:
        draws: the draws, of axes (*batch, draws). They are NaN where `status` is not 0.
        status: the `Status` of each density.
        acceptance: the fraction of proposals that were accepted.
        evaluations: the number of proposals for which the density had to be evaluated.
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
    """Return independent, exact draws from a log-concave density between `lower` and `upper`.

    The sampler (Gilks and Wild, 1992) finds its own starting points.

    A density seen not to be log-concave, or to have no finite integral, raises `NoAnswerError`.
    In a batch, or under a transform, it gets NaN and a status. The check covers every point
    evaluated and a few dozen far into each tail, so it cannot find a narrow bump between them.

    Args:
        log_density: a function of one number, up to a constant, written with `jax.numpy`.
        lower, upper: the support. Arrays are a batch; for a batch of densities, use `jax.vmap`.
        key: a JAX key or an integer seed.
        draws: the number of draws for each density.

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
    keys = Keys.of(key, batch_shape(target))
    found = batched(_sample, *target, keys, options=(count,), size=max(8 * BLOCK, count))
    raise_if_single(found.status)
    return found


def _sample(log_density: Closure, lower: Array, upper: Array, keys: Keys, count: int) -> ExactDraws:
    hull, fault = first_hull(log_density, lower, upper, jnp.zeros(()))
    fault = jnp.where(lower < upper, fault, int(Fault.NO_ENVELOPE))
    found = collect(keys.key, functools.partial(propose, log_density), hull, count, fault)
    # A hull that accepts next to nothing has met an undeclared end of the support.
    fault = jnp.where(found.fault == Fault.TOO_SLOW, int(Fault.NO_ENVELOPE), found.fault)
    evaluations = found.state.evaluations.astype(int)
    return ExactDraws(found.values, status_of(fault), found.acceptance, evaluations)
