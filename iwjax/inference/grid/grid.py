"""Weighted points: a grid of them, or a plain list."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax._core.arrays import Array, Real
from iwjax._core.derivatives import without_derivatives
from iwjax._core.struct import Struct, static
from iwjax._numerics.series import cdf_error, sum_error
from iwjax._numerics.span import Span
from iwjax._numerics.window import Bounds
from iwjax.inference.grid.density import InnerAxis
from iwjax.inference.grid.parametrisation import Parametrisation
from iwjax.inference.weighted import Cloud
from iwjax.models.model import Points


class Resolution(NamedTuple):
    """Nodes along u and the shape, and how far below its peak the log density is followed.

    On a rough grid all columns have the span of a typical one. A careful one solves for every end.
    """

    rows: int
    columns: int
    depth: float
    is_careful: bool

    @property
    def size(self) -> int:
        return self.rows * self.columns


class Columns(Struct):
    """Each column of a grid has one shape, and its inner coordinate at `mode + unit * reach`.

    On a rough grid all share one `reach`, which is in units of u.
    """

    log_shape: Array
    mode: Array
    unit: Real
    reach: Span
    axis: InnerAxis
    centre: Array
    parametrisation: Parametrisation
    resolution: Resolution = static()

    def nodes(self) -> tuple[Array, Array, tuple[Array, Array] | None]:
        """Return the inner coordinates, the log heights of their cells, and e^u split in two.

        On a rough grid without bounds, e^u is a factor for each column times one for each row.
        """
        offsets, log_heights = self.reach.nodes(self.resolution.rows)
        inner, split = self.mode + self.unit * offsets, None
        if not self.resolution.is_careful:
            base = self.axis.u(self.mode)
            split = (
                base,
                jnp.exp(self.axis.u(inner) - base if self.axis.bounds.is_bounded else offsets),
            )
        return inner, log_heights + jnp.log(self.unit), split

    def points(self, u: Array, split: tuple[Array, Array] | None = None) -> Points:
        """Return the model's parameters at these values of u in each column."""
        return self.parametrisation.points(
            self.log_shape, jnp.exp(self.log_shape), u, self.centre, split
        )

    def position(self, u: Array) -> Array:
        """Where u lies in each column, from -1 to 1."""
        return self.reach.position((self.axis.inner(u) - self.mode) / self.unit)


class Grid(NamedTuple):
    """The shapes lie along the span `outer`; or that is None, and they are the prior's atoms."""

    columns: Columns
    weight: Array
    log_total: Array
    error: Array
    outer: Span | None
    outer_bounds: Bounds

    @property
    def points(self) -> Points:
        """The model's parameters at the nodes."""
        inner, _, split = self.columns.nodes()
        return self.columns.points(self.columns.axis.u(inner), split)

    @property
    def is_rough(self) -> bool:
        return not self.resolution.is_careful

    @property
    def is_monte_carlo(self) -> bool:
        return False

    @property
    def resolution(self) -> Resolution:
        return self.columns.resolution

    def integrate(self, values: Array) -> tuple[Array, Array]:
        """The weighted sum, and an estimate of its error."""
        terms = self.weight * values
        columns = terms.sum(0)
        total = columns.sum()
        error = sum_error(terms) + self.outer_error(columns)
        return total, error + self.error * without_derivatives(jnp.abs(total))

    def outer_error(self, columns: Array) -> Array:
        """The error of a sum over the shapes."""
        return jnp.zeros(()) if self.outer is None else sum_error(columns)

    def roughness(self) -> Array:
        """The error of what it can give along both axes, in the weights' own unit."""
        along_u = cdf_error(self.weight)
        return along_u + (0 if self.outer is None else cdf_error(self.weight.sum(0)))

    def contour(self, depth: float) -> tuple[Points, Array]:
        """For each column: its mode, between the two points that are about `depth` below the
        grid's peak; and whether it rises above that."""
        columns, masses = self.columns, self.weight.sum(0)
        left = depth + jnp.log(masses / masses.max())
        # The log density is about quadratic in the position.
        sides = np.array([[-1.0], [0.0], [1.0]])
        position = sides * jnp.sqrt(jnp.clip(left / self.resolution.depth, 0.0, 1.0))
        u = columns.axis.u(columns.mode + columns.unit * columns.reach.at(position))
        return columns.points(u), left > 0

    def thinned(self, side: int) -> Cloud:
        """At most `side` x `side` of the nodes, and a quarter of them, for first guesses."""
        strides = [max(-(-n // side), 2) for n in self.weight.shape]
        if self.outer is None:
            strides[1] = 1

        def some(table: Array) -> Array:
            """What the rows or the columns share stays shared."""
            axes = zip(jnp.shape(table), strides[2 - jnp.ndim(table) :], strict=True)
            steps = [stride if length > 1 else 1 for length, stride in axes]
            return lax.optimization_barrier(
                lax.slice(table, [n // 2 for n in steps], table.shape, steps)
            )

        columns, weight = self.columns, some(self.weight)
        inner, _, split = columns.nodes()
        nodes = columns.log_shape, columns.axis.u(inner), columns.centre, split
        log_shape, u, centre, split = jax.tree.map(some, nodes)
        points = columns.parametrisation.points(log_shape, jnp.exp(log_shape), u, centre, split)
        return Cloud(points, weight * (1 / weight.sum(0).sum()))


def derivative_error(change: Grid) -> Array:
    """The relative error of a grid's derivative."""
    # A change that only rescales the density leaves nothing but rounding in the weights.
    error = change.roughness()
    size = jnp.abs(change.weight).sum() + 1e-7 * jnp.abs(change.log_total)
    return jnp.where(error == 0, 0.0, error / size)
