"""Grids for a posterior that is known in closed form: a few shapes, each with a gamma rate."""

import jax.numpy as jnp

from iwjax._batching.steps import DATA, Step, Workload
from iwjax._core.arrays import Array
from iwjax._core.derivatives import frozen
from iwjax._core.struct import Struct, vector
from iwjax._numerics.span import log_gamma_span
from iwjax._numerics.special import log_gamma_height
from iwjax._numerics.window import Support
from iwjax.families.law import Law, Points
from iwjax.model.density import InnerAxis
from iwjax.quadrature.grid import Columns, Grid, Resolution, slope_error

# By level: the nodes for each component, and how far below its peak they follow the log density.
_RULES = {1: (40, 22.0), 2: (64, 28.0), 3: (128, 36.0), 4: (288, 60.0)}


class GammaMixture(Struct):
    """With probability exp(log_weight), z(exp(centre)) is Gamma(a, exp(log_b))."""

    log_weight: Array = vector()
    a: Array = vector()
    log_b: Array = vector()
    shape: Array = vector()
    centre: Array = vector()
    law: Law

    memo, has_atoms = None, True

    def points(self, u: Array) -> Points:
        return Points(jnp.log(self.shape), self.shape, u, self.centre, self.law)

    def grids(self, workload: Workload, is_costly: bool = False) -> dict[int, Step]:
        count, is_staged = self.a.shape[-1], workload in (Workload.FEW_STAGED, Workload.MANY_STAGED)
        return {
            level: Step(_grid, (DATA,), (rule,), rule[0] * count, slope_error=slope_error)
            for level, rule in _RULES.items()
            if level % 2 == 0 or not is_staged
        }


def _grid(mixture: GammaMixture, rule: tuple[int, float]) -> Grid:
    a, mode = mixture.a, jnp.log(mixture.a) - mixture.log_b
    resolution = Resolution(rule[0], len(a), rule[1], is_careful=True)
    reach, axis = frozen(log_gamma_span(0 * a, a, rule[1])), InnerAxis(0.0, 1.0, Support())
    columns = Columns(
        jnp.log(mixture.shape),
        frozen(mode),
        1.0,
        reach,
        axis,
        mixture.centre,
        mixture.law,
        resolution,
    )
    u, log_heights, _ = columns.nodes()
    mass = jnp.exp(log_gamma_height(a, u - mode) + log_heights)
    weight, zero = mass * (jnp.exp(mixture.log_weight) / mass.sum(0)), jnp.zeros(())
    grid = Grid(columns, weight, zero, zero, None, Support())
    return grid._replace(error=frozen(grid.roughness()))
