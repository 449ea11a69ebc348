"""A grid of weighted nodes: a column for each shape, with rows along u.

Every table has the axes (rows, columns). `placement.py` builds the grid of a density.
"""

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
    """The size of a grid, and how it is placed.

    Attributes:
        rows: the number of nodes along u.
        columns: the number of shapes, unless the prior fixes them.
        depth: how far below its peak the log density is followed.
        is_careful: the ends of every column are solved for. Otherwise the grid is *rough*, and all
            columns have the span of a typical one.
    """

    rows: int
    columns: int
    depth: float
    is_careful: bool

    @property
    def size(self) -> int:
        """The number of nodes."""
        return self.rows * self.columns


class Columns(Struct):
    """Where a grid's nodes lie. A column's inner coordinates are `mode + unit * offset`.

    Attributes:
        log_shape: the log shape of each column.
        mode: the inner coordinate at which each column's density peaks.
        unit: 1 on a careful grid. On a rough one it converts from u to the inner coordinate.
        reach: the span of the offsets. On a rough grid all columns share one, in units of u.
        axis: the map from the inner coordinate to u.
        centre: the log time at which log z is u.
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
        """Return the inner coordinates, the log heights of their cells, and the `split` of e^u.

        On a rough grid without bounds, e^u is a factor for each column times one for each row,
        which saves an exponential at every node. The split holds the logarithm of the first factor,
        and the second factor. It is None on a careful grid.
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
        """Return the position of u in each column's span, from -1 to 1."""
        return self.reach.position((self.axis.inner(u) - self.mode) / self.unit)


class Grid(NamedTuple):
    """The posterior of one data set as `WeightedPoints` on a grid.

    Attributes:
        columns: where the nodes lie.
        weight: the posterior probability of each node's cell.
        log_total: the log integral of the density before it was normalised.
        error: the estimated error of the weights, which is added to that of every answer.
        outer: the span across which the shapes lie, or None if they are the prior's atoms.
        outer_bounds: the prior's bounds, which map a point of that span to a log shape.
    """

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
        """Return the weighted sum of values at the nodes, and an estimate of its error."""
        terms = self.weight * values
        columns = terms.sum(0)
        total = columns.sum()
        error = sum_error(terms) + self.outer_error(columns)
        return total, error + self.error * without_derivatives(jnp.abs(total))

    def outer_error(self, columns: Array) -> Array:
        """Estimate the error of a sum with one term for each column. Over atoms it is exact."""
        return jnp.zeros(()) if self.outer is None else sum_error(columns)

    def roughness(self) -> Array:
        """Estimate the error of a CDF along u plus that of one along the shape, as a weight."""
        along_u = cdf_error(self.weight)
        return along_u + (0 if self.outer is None else cdf_error(self.weight.sum(0)))

    def contour(self, depth: float) -> tuple[Points, Array]:
        """Return points on the contour `depth` below the peak, and which columns rise above it.

        Each column gives three points: about where the contour crosses it below the mode, the mode,
        and the crossing above.
        """
        columns, masses = self.columns, self.weight.sum(0)
        left = depth + jnp.log(masses / masses.max())
        # The log density is about quadratic in the position.
        sides = np.array([[-1.0], [0.0], [1.0]])
        position = sides * jnp.sqrt(jnp.clip(left / self.resolution.depth, 0.0, 1.0))
        u = columns.axis.u(columns.mode + columns.unit * columns.reach.at(position))
        return columns.points(u), left > 0

    def thinned(self, side: int) -> Cloud:
        """Return every few rows and columns, at most `side` of each, for a first guess.

        It takes every second one at most, except that all of a prior's atoms are kept.
        """
        strides = [max(-(-n // side), 2) for n in self.weight.shape]
        if self.outer is None:
            strides[1] = 1

        def some(table: Array) -> Array:
            """Thin a table. An axis of length 1, which broadcasts, stays as it is."""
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
    """Estimate the relative error of a grid's derivative, which is itself given as a `Grid`."""
    # A change that only rescales the density leaves nothing but rounding in the weights.
    error = change.roughness()
    size = jnp.abs(change.weight).sum() + 1e-7 * jnp.abs(change.log_total)
    return jnp.where(error == 0, 0.0, error / size)
