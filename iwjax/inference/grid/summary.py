"""The part of a grid that answers the commonest questions.

It has one number for each column, not each node, so a batch of any size can store it.
"""

import functools
from typing import cast

import jax.numpy as jnp

from iwjax._core.arrays import Array
from iwjax._core.derivatives import without_derivatives
from iwjax._core.struct import Struct, static
from iwjax._numerics.series import sum_error
from iwjax._numerics.span import Span
from iwjax._numerics.window import Bounds
from iwjax._runtime import Step
from iwjax.inference.grid.grid import Grid
from iwjax.inference.grid.parametrisation import Parametrisation
from iwjax.inference.weighted import Cloud
from iwjax.models.model import Points


class Summary(Struct):
    """A grid's integral, the marginal of its shape, and the mean of its rate.

    For a function of the shape alone, it serves as `WeightedPoints`. The fields are the `Grid`'s
    own, except these.

    Attributes:
        atoms: the log shapes, unless they are the nodes of `outer`, and so need not be stored.
        weight: the total weight of each column.
        mean_rate: the posterior mean of the inner parameter, and its estimated error.
    """

    log_total: Array
    error: Array
    atoms: Array | None
    weight: Array
    outer: Span | None
    outer_bounds: Bounds
    mean_rate: tuple[Array, Array]
    parametrisation: Parametrisation
    is_rough: bool = static()

    is_monte_carlo = False

    @property
    def points(self) -> Points:
        """The shapes, each with u = 0."""
        log_shape = self.atoms
        if log_shape is None:
            log_shape = self.outer_bounds.inside(cast(Span, self.outer).nodes(len(self.weight))[0])
        return self.parametrisation.points(log_shape, jnp.exp(log_shape), jnp.zeros(()), 0.0)

    def integrate(self, values: Array) -> tuple[Array, Array]:
        """Return the weighted sum over the shapes, and an estimate of its error."""
        terms = self.weight * values
        total, error = terms.sum(), 0.0 if self.outer is None else sum_error(terms)
        return total, error + self.error * without_derivatives(jnp.abs(total))

    def thinned(self, side: int) -> Cloud:
        """Return all the shapes, which are few."""
        return Cloud(self.points, self.weight)


def summarise(grid: Grid) -> Summary:
    """Return the grid's summary."""
    parametrisation = grid.columns.parametrisation
    atoms = grid.columns.log_shape if grid.outer is None else None
    marginal = atoms, grid.weight.sum(0), grid.outer, grid.outer_bounds
    mean_rate = grid.integrate(parametrisation.exp_inner(grid.points))
    return Summary(grid.log_total, grid.error, *marginal, mean_rate, parametrisation, grid.is_rough)


@functools.cache
def summary_step(grid: Step) -> Step:
    """Return the step from a grid to its summary."""
    return Step(summarise, (grid,), size=grid.size, is_kept=True)
