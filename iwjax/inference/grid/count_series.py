"""The predictive CDF of a large number of failures among survivors of one age.

Given the parameters, the count is binomial, and its CDF rises within a few cells of the grid. So a
weighted sum of that CDF would need a very fine grid. But at most k of m units fail just when their
probability of failing is below B ~ Beta(k + 1, m - k). So

    P(count <= k) = E F(B),

where F is the posterior CDF of that probability. One cosine series gives F for every k, and the
mean over B is a short sum.
"""

import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array
from iwjax._numerics.series import sum_error
from iwjax.inference.grid.expansion import Expansion
from iwjax.inference.grid.grid import Grid
from iwjax.inference.marginals.counts import CountCdf, Reach
from iwjax.models.model import Points
from iwjax.models.predictions.future_time import OrderPivot
from iwjax.models.predictions.survivors import Survivors
from iwjax.models.variables import Quantity

_NODES, _DEPTH = 48, 21.0  # of the rule for B


class _HazardToCome(Quantity):
    """The cumulative hazard that the survivors in the first row meet within the horizon."""

    survivors: Survivors

    def coordinate(self, points: Points) -> Array:
        log_survival = self.survivors.log_survival(points)(np.zeros((), int))
        return jnp.log(jnp.maximum(-log_survival, 1e-300))


def by_series(grid: Grid, survivors: Survivors, reach: Reach) -> CountCdf:
    """Return the predictive CDF for one row of survivors. It ignores the `reach`."""
    series, units = Expansion.of(grid, _HazardToCome(survivors)), survivors.count[0]

    def cdf(count: Array) -> tuple[Array, Array]:
        rank = jnp.clip(count + 1, 1, jnp.maximum(units, 1))
        pivots, weights = OrderPivot.of(rank, units, False, None).rule(_NODES, _DEPTH)
        below, error = series.cdf(jnp.log(-pivots.log_q))
        terms = weights * below
        return terms.sum(), error + sum_error(terms)

    return cdf
