"""Soland's posterior for one data set: cells, in each of which z(last record) is gamma."""

import jax.numpy as jnp

from iwjax._core.arrays import Array, Real
from iwjax._core.struct import Struct, matrix, vector
from iwjax.families.inverse_weibull import InverseWeibull
from iwjax.inference.grid.gamma_mixture import GammaMixture
from iwjax.records.listed import Listed


class Cells(Struct):
    """The tables have a column for each gamma, and a row for each beta; or only one row, if the
    prior leaves the lifetime's distribution independent of beta."""

    log_weight: Array = matrix()
    a: Array = matrix()
    log_b: Array = matrix()
    log_last: Array
    beta: Array = vector()
    beta_chances: Array = vector()  # under the prior
    gamma: Array = vector()

    @property
    def is_shared(self) -> bool:
        """Whether one row of cells serves several values of beta."""
        return self.a.shape[-2] < self.beta.shape[-1]

    def log_probabilities(self) -> Array:
        """With a row for each beta."""
        return self.log_weight + (jnp.log(self.beta_chances)[:, None] if self.is_shared else 0.0)

    def stretch(self) -> Array:
        """alpha over the rate: beta^gamma."""
        return self.beta[:, None] ** self.gamma

    def z_per_gamma(self, log_time: Real) -> Array:
        """In each cell, z at that time over a Gamma(a, 1) variable."""
        return jnp.exp(self.gamma * (self.log_last - log_time) - self.log_b)


def probabilities(cells: Cells) -> Array:
    return jnp.exp(cells.log_probabilities())


def of_beta(cells: Cells) -> Listed:
    return Listed(
        cells.beta, cells.beta_chances if cells.is_shared else probabilities(cells).sum(1)
    )


def of_gamma(cells: Cells) -> Listed:
    return Listed(cells.gamma, jnp.exp(cells.log_weight).sum(0))


def of_lifetime(cells: Cells) -> GammaMixture:
    return _mixture(cells, cells.log_weight, cells.log_last)


def of_stretched_lifetime(cells: Cells) -> GammaMixture:
    """beta T is inverse Weibull with the rate alpha."""
    return _mixture(cells, cells.log_probabilities(), cells.log_last + jnp.log(cells.beta)[:, None])


def _mixture(cells: Cells, log_weight: Array, centre: Array) -> GammaMixture:
    tables = jnp.broadcast_arrays(log_weight, cells.a, cells.log_b, cells.gamma, centre)
    log_weight, a, log_b, gamma, centre = (table.ravel() for table in tables)
    return GammaMixture(log_weight, a, log_b, gamma, centre, InverseWeibull._law)
