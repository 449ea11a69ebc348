"""The Monte Carlo standard error of a posterior mean."""

import jax.numpy as jnp

from iwjax.batching.rungs import Rung, Step, unchanged
from iwjax.model.families import Family
from iwjax.numerics.arrays import Array
from iwjax.numerics.mixing import effective_size
from iwjax.posterior.draws import Draws
from iwjax.posterior.moments import Variance, moment_ladder
from iwjax.posterior.weighted import Fitted


def error_ladder(fitted: Fitted, family: type[Family], variance: Variance) -> tuple[Rung, ...]:
    """Its query is the variance. Where that is infinite, so is the error."""
    *existence, from_points = moment_ladder(fitted, family, variance)
    return (*existence, Rung(unchanged, Step(_standard_error), 0, from_points.elements))


def _standard_error(fitted: Fitted, variance: Variance) -> tuple[Array, Array]:
    draws = fitted.source
    assert isinstance(draws, Draws)
    points, weight = draws.weighted(fitted.problem, 0)
    values = variance.quantity.at(points)
    # Offsets from one of the values make the error of a constant exactly 0.
    offsets = values - values[0]
    offsets -= weight @ offsets
    # In units of the largest, squares neither overflow nor vanish.
    unit = jnp.abs(offsets).max()
    offsets /= unit
    squared = ((weight * offsets) ** 2).sum()
    is_chain = ~jnp.isnan(draws.diagnostics.rhat)
    squared *= jnp.where(is_chain, len(values) / effective_size(draws.by_chain(offsets)), 1.0)
    error = jnp.where(unit == 0, 0.0, unit * jnp.sqrt(squared))
    return error, 0.0 * error
