"""Grids for a posterior that is known in closed form: a few shapes, each with a gamma rate.

Such a grid needs no search. Each component is a column, whose mode and span are those of a
log-gamma density. The grid then answers questions by the same methods as any other.
"""

import jax.numpy as jnp

from iwjax._core.arrays import Array
from iwjax._core.derivatives import without_derivatives
from iwjax._core.struct import Struct, vector
from iwjax._numerics.span import log_gamma_span
from iwjax._numerics.special import log_gamma_height
from iwjax._numerics.window import Bounds
from iwjax._runtime import Attempt, Attempts, Step, Use
from iwjax.inference.grid.density import InnerAxis
from iwjax.inference.grid.grid import Columns, Grid, Resolution, derivative_error
from iwjax.inference.grid.parametrisation import Parametrisation
from iwjax.models.model import Points

# By level: the nodes for each component, and how far below its peak they follow the log density.
_RULES = {1: (40, 22.0), 2: (64, 28.0), 3: (128, 36.0), 4: (288, 60.0)}


class GammaMixture(Struct):
    """A finite mixture, in each component of which the shape is fixed and e^u is gamma.

    Attributes:
        log_weight: the log probability of each component.
        a: the shape parameter of its gamma distribution.
        log_b: the logarithm of the rate parameter of that distribution.
        shape: its value of the family's shape.
        centre: the log time at which log z is u.
        parametrisation: the map from each component's shape and u to the model's parameters.
    """

    log_weight: Array = vector()
    a: Array = vector()
    log_b: Array = vector()
    shape: Array = vector()
    centre: Array
    parametrisation: Parametrisation

    def points(self, u: Array) -> Points:
        """Return the distributions at one u for each component."""
        return self.parametrisation.points(jnp.log(self.shape), self.shape, u, self.centre)


def mixture_grids(mixture: Step, components: int) -> Attempts:
    """Return the steps to ever finer grids, from the step that gives a `GammaMixture`."""

    def attempt(level: int) -> Attempt:
        rule, use = _RULES[level], Use.OUTSIDE_JIT if level % 2 else Use.ALWAYS
        size = rule[0] * components
        step = Step(_grid, (mixture,), (rule,), size, derivative_error=derivative_error)
        return Attempt(level, step, use)

    return Attempts.of(*map(attempt, _RULES))


def _grid(mixture: GammaMixture, rule: tuple[int, float]) -> Grid:
    """Return the mixture's grid for one of `_RULES`. Each column sums to its component's weight."""
    a, mode = mixture.a, jnp.log(mixture.a) - mixture.log_b
    resolution = Resolution(rule[0], len(a), rule[1], is_careful=True)
    reach, axis = (
        without_derivatives(log_gamma_span(0 * a, a, rule[1])),
        InnerAxis(0.0, 1.0, Bounds()),
    )
    columns = Columns(
        jnp.log(mixture.shape),
        without_derivatives(mode),
        1.0,
        reach,
        axis,
        mixture.centre,
        mixture.parametrisation,
        resolution,
    )
    u, log_heights, _ = columns.nodes()
    mass = jnp.exp(log_gamma_height(a, u - mode) + log_heights)
    weight, zero = mass * (jnp.exp(mixture.log_weight) / mass.sum(0)), jnp.zeros(())
    grid = Grid(columns, weight, zero, zero, None, Bounds())
    return grid._replace(error=without_derivatives(grid.roughness()))
