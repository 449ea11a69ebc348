"""Importance weights, and whether they can be trusted."""

import jax
import jax.numpy as jnp
from blackjax.diagnostics import psis_weights

from iwjax.model.status import Status
from iwjax.numerics.arrays import Array
from iwjax.numerics.struct import Struct, vector
from iwjax.posterior.draws import LEAST_ESS, MOST_PARETO_K


class LogWeights(Struct):
    values: Array = vector()


def weigh(log_weights: LogWeights, _: None) -> tuple[tuple[Array, Array, Array, Array], Array]:
    """Weights that sum to 1, unsmoothed as published; their effective size; Pareto k; a status."""
    weight = jax.nn.softmax(log_weights.values)
    ess, pareto_k = 1 / (weight**2).sum(), psis_weights(log_weights.values)[1]
    # Nearly equal weights have no tail to fit, and are sound however few they are.
    even = ess >= 0.9 * len(weight)
    sound = even | ((ess >= LEAST_ESS) & (pareto_k <= MOST_PARETO_K))
    status = jnp.where(sound, float(Status.OK), float(Status.UNEVEN_WEIGHTS))
    return (weight, ess, pareto_k, status), jnp.zeros(())
