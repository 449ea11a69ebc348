"""The part of a posterior in which the mean life is finite.

The mean life of an inverse Weibull or a log-logistic grows without bound as the shape falls to 1,
and is infinite from there on. No grid that crosses that shape resolves its CDF. So the mean life
gets a grid of the shapes above 1 alone, as if the prior had a bound there. Its weights sum to the
posterior probability of those shapes, and the rest of the probability lies at infinity.
"""

from typing import Any

import jax.numpy as jnp

from iwjax._core.struct import replace
from iwjax._numerics.window import Bounds, Window
from iwjax._runtime import DATA, Step
from iwjax.inference.grid.grid import Grid
from iwjax.inference.grid.refinement import grid_step
from iwjax.inference.grid.summary import Summary, summary_step


def where_mean_is_finite(grid: Step) -> Step:
    """Return the step to the grid of the shapes above 1, given that to the whole posterior's."""
    above = grid_step(*grid.options, Step(_above_one, (DATA,), is_formula=True))
    return Step(_as_share, (above, summary_step(grid), DATA), size=grid.size)


def _above_one(source: Any) -> Any:
    """Return a `Quadrature` whose prior is cut off below a log shape of 0."""
    prior = source.problem.prior
    lower, upper = prior.shape.bounds.ends
    # If the prior allows no such shape, any range will do, since it gets no weight.
    window = Window(jnp.maximum(lower, 0.0), jnp.where(upper > 0, upper, 1.0))
    prior = replace(prior, shape=replace(prior.shape, bounds=Bounds(window)))
    return replace(source, problem=replace(source.problem, prior=prior))


def _as_share(above: Grid, whole: Summary, source: Any) -> Grid:
    """Return the grid with its weights as probabilities under the whole posterior."""
    is_possible = source.problem.prior.shape.bounds.ends.upper > 0
    share = jnp.exp(jnp.where(is_possible, above.log_total - whole.log_total, -jnp.inf))
    return above._replace(weight=share * above.weight, error=share * above.error + whole.error)
