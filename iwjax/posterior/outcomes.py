"""Draws of a predicted time or count: one for each draw of the parameters."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax.batching.rungs import Rung, Step
from iwjax.model.points import Points
from iwjax.numerics.arrays import Array
from iwjax.numerics.gamma import log_gamma_draws
from iwjax.numerics.keys import Keys
from iwjax.numerics.struct import replace
from iwjax.posterior.counts import Survivors
from iwjax.posterior.passage import OrderLaw, Passage, Pivot, RecordLaw
from iwjax.posterior.weighted import Cloud, Source

# Folded into the key, so that reusing the key of the fit does no harm.
_STREAM = 0x70726564


def outcome_ladder(source: Source) -> tuple[Rung, ...]:
    """Its query is the pair (variable, keys)."""
    rung = source.rung(0, Step(_draw))
    return (replace(rung, kept=rung.elements),)


def _draw(cloud: Cloud, query: tuple[Passage | Survivors, Keys]) -> tuple[Array, Array]:
    variable, keys = query
    key, points = jax.random.fold_in(keys.key, _STREAM), cloud.points
    if isinstance(variable, Survivors):
        return _failures(key, variable, points), jnp.zeros(())
    log_time = variable.log_time(points, _pivots(key, variable.law, points.u.shape))
    return jnp.clip(jnp.exp(log_time), *variable.support()), jnp.zeros(())


def _pivots(key: jax.Array, law: OrderLaw | RecordLaw, shape: tuple[int, ...]) -> Pivot:
    if isinstance(law, RecordLaw):
        return law.pivot(log_gamma_draws(key, law.k, shape))
    parameters = jnp.stack([law.k, law.m - law.k + 1])[:, None]
    first, second = log_gamma_draws(key, parameters, (2, *shape))
    return law.pivot(first - second)


def _failures(key: jax.Array, survivors: Survivors, points: Points) -> Array:
    alive, one = survivors.count > 0, jnp.ones(())
    rows = jnp.flatnonzero(alive, size=len(alive))

    def add_row(index: Array, total: Array) -> Array:
        age, count = survivors.age[rows[index]], survivors.count[rows[index]]
        one_unit = Passage(OrderLaw(one, one, "first"), age, None, survivors.sign)
        chance = jnp.clip(one_unit.conditional_cdf(points, jnp.log(age + survivors.horizon)), 0, 1)
        row_key = jax.random.fold_in(key, index)
        return total + jax.random.binomial(row_key, count, chance, dtype=np.float64)

    return lax.fori_loop(0, alive.sum(), add_row, jnp.zeros_like(points.u))
