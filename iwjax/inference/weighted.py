"""Weighted points: the one form in which every method gives a posterior."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeAlias

import jax.numpy as jnp

from iwjax._core.arrays import Array
from iwjax.models.model import Points

# Maps a variable's coordinate to the posterior CDF there, and its estimated error.
Cdf: TypeAlias = Callable[[Array], tuple[Array, Array]]


class WeightedPoints(Protocol):
    """The posterior of one data set, as a grid's nodes, Sobol points or draws."""

    @property
    def points(self) -> Points:
        """The parameters, which broadcast to the shape of the weights."""

    @property
    def weight(self) -> Array:
        """The weights, which sum to 1."""

    @property
    def is_rough(self) -> bool:
        """Whether finer points can be tried next, so that a search may give up early."""

    @property
    def is_monte_carlo(self) -> bool:
        """Whether errors are stated in posterior standard deviations, and not as relative ones."""

    def integrate(self, values: Array) -> tuple[Array, Array]:
        """Return the posterior mean of values at the points, and its estimated error."""

    def thinned(self, side: int) -> "Cloud":
        """Return a subset of the points for a first guess. `side`² is a guide to its size."""


class Cloud(NamedTuple):
    """Weighted points with no structure, such as draws."""

    points: Points
    weight: Array

    @property
    def is_rough(self) -> bool:
        return False

    @property
    def is_monte_carlo(self) -> bool:
        return False

    def integrate(self, values: Array) -> tuple[Array, Array]:
        """Return the weighted sum. No refinement could reduce its error, which is left at 0."""
        return (self.weight * values).sum(), jnp.zeros(())

    def thinned(self, side: int) -> "Cloud":
        """Return all the points, since any part could miss those that have the weight."""
        return self
