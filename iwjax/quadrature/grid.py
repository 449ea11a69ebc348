"""Weighted points: a grid of them, or a plain list."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from iwjax._batching.hints import stored
from iwjax._core.arrays import Array, Real
from iwjax._core.derivatives import derivative_order, frozen
from iwjax._core.flags import maybe
from iwjax._core.struct import Struct, static
from iwjax._numerics.series import cdf_error, sum_error
from iwjax._numerics.span import Span
from iwjax._numerics.window import Support
from iwjax.families.law import Law, Points
from iwjax.model.density import InnerAxis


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


class Cloud(NamedTuple):
    """Points with weights that sum to 1."""

    points: Any
    weight: Array

    def integrate(self, values: Array) -> tuple[Array, Array]:
        """The weighted sum. Refinement cannot reduce its error, which is therefore left at 0."""
        return (self.weight * values).sum(), jnp.zeros(())

    def thinned(self, side: int) -> "Cloud":
        """All of it: any part could miss the points that have the weight."""
        return self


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
    law: Law
    resolution: Resolution = static()

    def nodes(self) -> tuple[Array, Array, Points]:
        """Inner coordinates, the logarithms of their cells' heights, and the points there."""
        offsets, log_heights = self.reach.nodes(self.resolution.rows)
        inner, split = self.mode + self.unit * offsets, None
        u = self.axis.u(inner)
        if not self.resolution.is_careful:
            base = self.axis.u(self.mode)
            is_regular = not (maybe(self.axis.support.is_bounded) or derivative_order.value)
            split = base, jnp.exp(offsets if is_regular else u - base)
        points = Points(self.log_shape, jnp.exp(self.log_shape), u, self.centre, self.law, split)
        return inner, log_heights + jnp.log(self.unit), points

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
    outer_support: Support

    @property
    def points(self) -> Points:
        return self.columns.nodes()[2]

    @property
    def resolution(self) -> Resolution:
        return self.columns.resolution

    def integrate(self, values: Array) -> tuple[Array, Array]:
        """The weighted sum, and an estimate of its error."""
        terms = self.weight * values
        columns = terms.sum(0)
        total = columns.sum()
        error = sum_error(terms) + self.outer_error(columns)
        return total, error + self.error * frozen(jnp.abs(total))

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
        return self.points.with_u(u), left > 0

    def thinned(self, side: int) -> Cloud:
        """At most `side` x `side` of the nodes, and a quarter of them, for first guesses."""
        strides = [max(-(-n // side), 2) for n in self.weight.shape]
        if self.outer is None:
            strides[1] = 1

        def some(table: Array) -> Array:
            """What the rows or the columns share stays shared."""
            axes = zip(jnp.shape(table), strides[2 - jnp.ndim(table) :], strict=True)
            steps = [stride if length > 1 else 1 for length, stride in axes]
            return stored(jax.lax.slice(table, [n // 2 for n in steps], table.shape, steps))

        points, weight = self.points, some(self.weight)
        (log_shape, shape, u, centre), split = jax.tree.map(some, (points[:4], points.split))
        points = Points(log_shape, shape, u, centre, points.law, split)
        return Cloud(points, weight * (1 / weight.sum(0).sum()))


def slope_error(change: Grid) -> Array:
    """The relative error of a grid's derivative."""
    # A change that only rescales the density leaves nothing but rounding in the weights.
    error = change.roughness()
    size = jnp.abs(change.weight).sum() + 1e-7 * jnp.abs(change.log_total)
    return jnp.where(error == 0, 0.0, error / size)


Weighted = Grid | Cloud
