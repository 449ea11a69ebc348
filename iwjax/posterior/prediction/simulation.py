"""Draws of a predicted time or count: one for each draw of the parameters."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax._core.arrays import Array, Axes
from iwjax._core.keys import Keys
from iwjax._numerics.gamma import log_gamma_draws
from iwjax.families.distribution import Fraction
from iwjax.inference.weighted import Cloud
from iwjax.models.model import Points
from iwjax.models.predictions.future_time import FutureTime, OrderPivot, RecordPivot
from iwjax.models.predictions.survivor_time import SurvivorTime
from iwjax.models.predictions.survivors import Survivors

# Folded into the key, so that reusing the key of the fit does no harm.
_STREAM = 0x70726564
_LEAST_UNIFORM = 1e-12  # the CDF of a count is not known further into its tail


def simulated(cloud: Cloud, variable: FutureTime | SurvivorTime | Survivors, keys: Keys) -> Array:
    """Draw the variable once for each of one data set's points.

    A count is a sum of binomial draws. A time among survivors that differ is found by inverting its
    CDF, and any other time from a draw of its pivot.
    """
    key, points = jax.random.fold_in(keys.key, _STREAM), cloud.points
    if isinstance(variable, Survivors):
        return _failures(key, variable, points)
    if isinstance(variable, SurvivorTime):
        uniform = jax.random.uniform(key, cloud.weight.shape, np.float64, minval=_LEAST_UNIFORM)
        log_time = variable.conditional_log_quantile(points, uniform)
    else:
        log_time = variable.log_time(points, _pivots(key, variable.pivot, cloud.weight.shape))
    return jnp.clip(jnp.exp(log_time), *variable.support())


def _pivots(key: jax.Array, pivot: OrderPivot | RecordPivot, shape: Axes) -> Fraction:
    """Draw pivots through log-gamma variables, which keep both tails accurate."""
    if isinstance(pivot, RecordPivot):
        return pivot.at(log_gamma_draws(key, pivot.k, shape))
    parameters = jnp.stack([pivot.k, pivot.m - pivot.k + 1])[:, None]
    first, second = log_gamma_draws(key, parameters, (2, *shape))
    return pivot.at(first - second)


def _failures(key: jax.Array, survivors: Survivors, points: Points) -> Array:
    """Draw the number of failures, as one binomial for each row of survivors."""

    binomial_of = survivors.binomials(points)

    def add_row(index: Array, total: Array) -> Array:
        row_key, binomial = jax.random.fold_in(key, index), binomial_of(index)
        return total + jax.random.binomial(row_key, *binomial, dtype=np.float64)

    return lax.fori_loop(0, survivors.ages(), add_row, jnp.zeros(points.axes))
