"""Normalises importance weights, and judges whether they can be trusted."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from blackjax.diagnostics import psis_weights

from iwjax._core.arrays import Array
from iwjax._core.status import Status
from iwjax._core.struct import Struct, vector
from iwjax.inference.samplers.draws import LEAST_ESS, MOST_PARETO_K

_TAILS = np.array([0.05, 0.95])


class Proposed(Struct):
    """One data set's proposals, with their log weights before normalising."""

    log_weight: Array = vector()
    log_shape: Array = vector()
    log_rate: Array = vector()


class Weighed(NamedTuple):
    """Importance weights, with their diagnostics.

    Attributes:
        weight: the weights, which sum to 1. They are left unsmoothed, as in the published
            algorithm.
        ess: the effective sample size, 1 / Σ weight².
        ess_tail: the least of that and the effective sizes for the parameters' 5% tails.
        pareto_k: the tail index of the weights.
        status: `UNEVEN_WEIGHTS` if these figures fail their limits, and otherwise `OK`.
    """

    weight: Array
    ess: Array
    ess_tail: Array
    pareto_k: Array
    status: Array


def weigh(proposed: Proposed) -> Weighed:
    """Return the normalised weights and their diagnostics."""
    weight = jax.nn.softmax(proposed.log_weight)
    ess, pareto_k = 1 / (weight**2).sum(), psis_weights(proposed.log_weight)[1]
    both = jnp.stack([proposed.log_shape, proposed.log_rate])
    ess_tail = jnp.fmin(ess, jnp.nanmin(jax.vmap(_tail_sizes, (0, None))(both, weight)))
    # Nearly equal weights have no tail to fit, and are sound however few they are.
    even = ess >= 0.9 * len(weight)
    sound = even | ((ess_tail >= LEAST_ESS) & (pareto_k <= MOST_PARETO_K))
    status = jnp.where(sound, int(Status.OK), int(Status.UNEVEN_WEIGHTS))
    return Weighed(weight, ess, ess_tail, pareto_k, status)


def _tail_sizes(values: Array, weight: Array) -> Array:
    """Return the effective sample size for the probability of each 5% tail of these values.

    The heavy weights tend to gather in a tail. The size is NaN for a tail that holds no draw, as
    with a known shape.
    """
    order = jnp.argsort(values)
    reached = (weight[order].cumsum() < _TAILS[:, None]).sum(1)
    below = values <= values[order][reached][:, None]
    share = (below * weight).sum(1)
    variance = ((weight * (below - share[:, None])) ** 2).sum(1)
    return jnp.where(below.all(1), jnp.nan, share * (1 - share) / variance)
