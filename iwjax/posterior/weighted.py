"""The two layouts of weighted points, and the `Source` from which a posterior gets them."""

import abc
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import lax

from iwjax.batching.rungs import Rung, Step
from iwjax.model.density import InnerAxis, Problem, Tilt
from iwjax.model.points import Points
from iwjax.numerics.arrays import Array
from iwjax.numerics.compiler import stored
from iwjax.numerics.series import cdf_error, sum_error
from iwjax.numerics.span import Span, Window
from iwjax.numerics.struct import Struct


class Cloud(NamedTuple):
    """Points along one axis, with weights that sum to 1."""

    points: Points
    weight: Array

    def integrate(self, values: Array) -> tuple[Array, Array]:
        """The weighted sum. Refinement cannot reduce its error, which is therefore left at 0."""
        return stored(self.weight * values).sum(), jnp.zeros(())

    def thinned(self, side: int) -> "Cloud":
        """All of it: any part could miss the points that have the weight."""
        return self


class Grid(NamedTuple):
    """Quadrature nodes. Column j holds one shape, with u placed along the span `inner[j]`.

    The shapes lie along the span `outer`; or that is None, and they are the prior's atoms.
    """

    points: Points
    weight: Array
    log_total: Array
    error: Array
    inner: Span
    axis: InnerAxis
    outer: Span | None
    outer_window: Window | None

    def integrate(self, values: Array) -> tuple[Array, Array]:
        """The weighted sum, and an estimate of its error."""
        if jnp.ndim(values) < 2:
            columns = self.weight.sum(0) * values
            inner_error = 0.0
        else:
            terms = stored(self.weight * values)
            columns, inner_error = terms.sum(0), sum_error(terms)
        total = columns.sum()
        error = inner_error + self.outer_error(columns)
        return total, error + self.error * lax.stop_gradient(jnp.abs(total))

    def outer_error(self, columns: Array) -> Array:
        """The error of a sum over the shapes."""
        return jnp.zeros(()) if self.outer is None else sum_error(columns)

    def slope_error(self) -> Array:
        """Where this is the derivative of a grid, its relative error."""
        error = cdf_error(self.weight)
        error += 0.0 if self.outer is None else cdf_error(self.weight.sum(0))
        # A change that only rescales the density leaves nothing but rounding in the weights.
        size = jnp.abs(self.weight).sum() + 1e-7 * jnp.abs(self.log_total)
        return jnp.where(error == 0, 0.0, error / size)

    @property
    def is_coarsest(self) -> bool:
        return len(self.weight) < 40

    def thinned(self, side: int) -> Cloud:
        """About `side` x `side` of the nodes, for first guesses."""
        rows, columns = (slice(n // side // 2, None, max(n // side, 1)) for n in self.weight.shape)
        if self.outer is None:
            columns = slice(None)
        points, weight = self.points.with_u(self.points.u[rows]), self.weight[rows, columns]

        def listed(table: Array) -> Array:
            """Along one axis: a side is too short to vectorise."""
            if jnp.ndim(table) == 0:
                return table
            return stored(jnp.broadcast_to(table[..., columns], weight.shape).ravel())

        return Cloud(jax.tree.map(listed, points), stored(weight.ravel() / weight.sum()))


Weighted = Grid | Cloud


class Source(Struct, abc.ABC):
    """What an inference method leaves for one data set: a way to get weighted points.

    A grid takes kilobytes, so a batch keeps only the recipe and lays the grid out when asked.
    """

    is_grid: ClassVar[bool]

    @abc.abstractmethod
    def sizes(self) -> tuple[int, ...]:
        """The number of points at each level of refinement."""

    @abc.abstractmethod
    def weighted(self, problem: Problem, level: int, tilt: Tilt | None = None) -> Any:
        """A `Grid` or a `Cloud`. Only grids can follow a tilt."""

    def for_derivatives(self) -> Self:
        """The same without what it has kept of the problem's values, which have no derivatives."""
        return self

    def shape_rung(self, level: int, answer: Step) -> Rung:
        """`rung`, for an answer that reads only the shape's marginal."""
        return self.rung(level, answer)

    def rung(self, level: int, answer: Step, width: int = 1) -> Rung:
        """The rung that hands this level's points to `answer`, which widens them `width` times."""
        elements, check = self.sizes()[level] * width, Grid.slope_error if self.is_grid else None
        return Rung(Step(_weighted, level), answer, level, elements, slope_error=check)


class Fitted(NamedTuple):
    """The data that every ladder of a posterior works on."""

    problem: Problem
    source: Source


def _weighted(fitted: Fitted, level: int) -> Weighted:
    return fitted.source.weighted(fitted.problem, level)
