"""Soland's posterior as weighted points of the `ExponentiatedModel`.

Beta and gamma need only one point in each cell. Everything else is computed on a grid that has a
column of nodes for each cell.
"""

from typing import Any

import jax.numpy as jnp

from iwjax._core.arrays import Array, Real
from iwjax.families.gumbel import InverseWeibullDistribution
from iwjax.families.log_location_scale import Law
from iwjax.inference.grid.gamma_mixture import GammaMixture
from iwjax.inference.grid.parametrisation import Kind, Parametrisation
from iwjax.inference.weighted import Cloud
from iwjax.models.model import Points
from iwjax.models.quantities import Parameter
from iwjax.records.model import ExponentiatedModel
from iwjax.records.soland.cells import Cells


class CellAxes(Parametrisation):
    """The axes of the grid: each column has its own beta and gamma, and u is log z at `centre`."""

    @classmethod
    def with_beta(cls, log_beta: Array) -> "CellAxes":
        """Return the axes for columns with these values of log beta."""
        return cls(ExponentiatedModel(), {"beta": log_beta}, "gamma", "alpha")

    @property
    def law(self) -> Law:
        return InverseWeibullDistribution

    def points(
        self, log_shape: Array, shape: Array, u: Array, centre: Real, split: Any = None
    ) -> Points:
        distribution, log_beta = self.law(log_shape, shape, u, centre, split), self.fixed["beta"]
        # Alpha is z at the time 1 / beta.
        parameters = {"alpha": distribution.log_z(-log_beta), "beta": log_beta, "gamma": log_shape}
        return Points(parameters, distribution)

    def kind(self, variable: Any) -> Kind:
        if isinstance(variable, Parameter) and variable.name in ("beta", "rate"):
            return Kind.FIXED if variable.name == "beta" else Kind.RATE
        return super().kind(variable)


def as_mixture(cells: Cells) -> GammaMixture:
    """Return the posterior as a list of components, one for each cell."""
    tables = cells.log_probabilities(), cells.a, cells.log_b, cells.gamma, cells.beta[:, None]
    log_weight, a, log_b, gamma, beta = (x.ravel() for x in jnp.broadcast_arrays(*tables))
    axes = CellAxes.with_beta(jnp.log(beta))
    return GammaMixture(log_weight, a, log_b, gamma, cells.log_last, axes)


def cell_modes(cells: Cells) -> Cloud:
    """Return one point for each cell, with log alpha at its mode there."""
    axes, u = CellAxes.with_beta(jnp.log(cells.beta)[:, None]), jnp.log(cells.a) - cells.log_b
    points = axes.points(jnp.log(cells.gamma), cells.gamma, u, cells.log_last)
    return Cloud(points, cells.probabilities())
