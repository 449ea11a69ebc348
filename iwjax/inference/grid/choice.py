"""Chooses the methods and grids that answer a question about one variable's distribution.

The result is a list of attempts, cheapest first. A data set stops at the first whose estimated
error is within the tolerance. So the choice affects speed, and how many answers are withheld, but
each answer is checked in the same way. The main cases are:

| variable                     | rough grids (levels 0 to 2) | careful grids (3 and 4)     |
| ---------------------------- | --------------------------- | --------------------------- |
| the shape                    | its marginal                | its marginal                |
| a quantity linear in u       | a series; along u           | along either axis           |
| the mean life                | along u                     | along either axis           |
| any other quantity           | a series                    | a series; along either axis |
| a failure near first or last | a weighted sum              | a sum; along either axis    |
| a failure of middle rank     | convolution                 | along u; along either axis  |

The series is in `expansion.py`, the weighted sum in `marginals/methods.py`, and the rest are in
`cdfs.py`. A future time is *sharp* if, given the parameters, its CDF rises within a few cells of
the grid. A weighted sum of that CDF is then nearly a staircase.
"""

from collections.abc import Iterator
from typing import NamedTuple

from iwjax._core.arrays import Array, Mask
from iwjax._runtime import QUERY, Attempt, Attempts, Step, Use
from iwjax.families.gumbel import WeibullDistribution
from iwjax.inference.fitted import AnyVariable, Question
from iwjax.inference.grid.cdfs import along_either, along_shape, along_u, by_convolution
from iwjax.inference.grid.count_series import by_series
from iwjax.inference.grid.expansion import Expansion
from iwjax.inference.grid.finite_mean import where_mean_is_finite
from iwjax.inference.grid.parametrisation import Kind, Parametrisation
from iwjax.inference.grid.problem import GridProblem
from iwjax.inference.grid.refinement import (
    CAREFUL,
    FOR_CLIFF,
    FOR_KINK,
    LAST_LEVEL,
    LAST_ROUGH,
    WIDE,
    grid_step,
    last_resort,
)
from iwjax.inference.grid.summary import summary_step
from iwjax.inference.marginals.methods import (
    ORDERED_VALUES,
    WEIGHTED_SUM,
    Method,
    among_survivors,
    ask_smooth,
    from_cdf,
    from_counts,
)
from iwjax.models.predictions.future_time import FutureTime, OrderPivot
from iwjax.models.predictions.survivor_time import SurvivorTime
from iwjax.models.predictions.survivors import Survivors
from iwjax.models.quantities import Hazard, MeanLife
from iwjax.models.variables import Quantity
from iwjax.priors.forms import SmoothForm

# A life has light tails if the log shape's density falls near shape 0 as this power or faster.
_LIGHT_FROM = 7


def _from_series(
    series: Expansion, quantity: Quantity, asked: Array, question: Question
) -> tuple[Array, Array]:
    """Answer a question from a quantity's cosine series."""
    if question == "quantiles":
        return series.quantiles(quantity, asked)
    return ask_smooth(series.marginal(quantity), asked, question)


def _expansion_step(grid: Step) -> Step:
    return Step(Expansion.of, (grid, QUERY), size=grid.size)


ALONG_SHAPE = Method(from_cdf, (along_shape,), condense=summary_step)
ORDERED_SHAPES = ORDERED_VALUES._replace(condense=summary_step)
SERIES = Method(_from_series, condense=_expansion_step)
ALONG_U = Method(from_cdf, (along_u,))
ALONG_EITHER = Method(from_cdf, (along_either,), width=8)
CONVOLUTION = Method(from_cdf, (by_convolution,))
COUNT_SERIES = Method(from_counts, (by_series,))


class Choice(NamedTuple):
    """One question about one variable, for which to choose the attempts.

    Attributes:
        problem: the batch's problem, or None for a `GammaMixture`.
    """

    parametrisation: Parametrisation
    problem: GridProblem | None
    variable: AnyVariable
    question: Question

    def attempts(self, grids: Attempts) -> Attempts:
        """Return the attempts on these grids, and then the last resorts."""
        if isinstance(self.variable, Survivors | SurvivorTime):
            is_only = len(grids.batch) == 1
            for_counting = grids.only(lambda grid: grid.level <= CAREFUL or is_only)
            series = None if self._has_atoms else COUNT_SERIES
            return among_survivors(self.variable, self.question, grids, for_counting, series)
        return grids.each(self._on_grid).followed_by(Attempts.of(*self._last_resorts()))

    def check_density(self) -> None:
        """Raise a ValueError if the variable has no density."""
        if self._is_discrete:
            raise ValueError("This quantity takes only separate values, so it has no density.")

    @property
    def _kind(self) -> Kind:
        return self.parametrisation.kind(self.variable)

    @property
    def _has_atoms(self) -> bool:
        return self.problem is None or self.problem.prior.has_atoms

    @property
    def _is_mean_life(self) -> bool:
        """Whether it is the mean life of a built-in family, whose logarithm is linear in u."""
        return isinstance(self.variable, MeanLife) and self.parametrisation.law is not None

    @property
    def _is_discrete(self) -> bool:
        """Whether the variable takes only separate values."""
        return self._kind is Kind.FIXED or (self._kind.is_constant_in_u and self._has_atoms)

    def _on_grid(self, grid: Attempt) -> Iterator[Attempt]:
        """Yield the attempts on one grid."""
        methods = self._methods(grid.level)
        for method in methods:
            yield self._attempt(method, grid)
        # A CDF along u mostly fails for lack of shapes, and the first careful grid has no more.
        if (
            grid.level == LAST_ROUGH
            and any(each is ALONG_U for each in methods)
            and not self._has_atoms
        ):
            for step in map(grid_step, WIDE):
                yield self._attempt(ALONG_U.as_shortcut(), grid._replace(step=step))

    def _last_resorts(self) -> Iterator[Attempt]:
        """Yield the attempts on the largest grids. A prior with atoms gets none."""
        if self._has_atoms:
            return
        has_kink = self.parametrisation.may_level_off(self.variable)
        for resolution in (FOR_KINK, FOR_CLIFF) if has_kink else (FOR_CLIFF,):
            for method in self._methods(LAST_LEVEL):
                yield self._attempt(method, last_resort(resolution))

    def _attempt(self, method: Method, grid: Attempt) -> Attempt:
        """Return the attempt that applies a method to a grid, or to the part of it that counts."""
        law = self.parametrisation.law
        if self._is_mean_life and law and law.has_heavy_tail and not self._has_atoms:
            grid = grid._replace(step=where_mean_is_finite(grid.step))
        return method.attempt(grid, self.question)

    def _methods(self, level: int) -> list[Method]:
        """Return the methods for the grid of this level, in the order in which to try them."""
        if isinstance(self.variable, FutureTime):
            return self._for_time(self.variable, level)
        is_linear = self._kind is not Kind.OTHER or self._is_mean_life
        if self._is_discrete:
            return [ORDERED_SHAPES]
        if self._kind.is_constant_in_u:
            return [ALONG_SHAPE]
        if is_linear and self._has_atoms:
            return [ALONG_U]
        if level >= CAREFUL:
            return [SERIES, ALONG_EITHER] if level == CAREFUL and not is_linear else [ALONG_EITHER]
        if self._is_mean_life:
            return [ALONG_U]
        if self._kind is Kind.LIFE:
            return [ALONG_U, SERIES.as_shortcut(self._has_light_tails())]
        if self._kind is Kind.LOG_LIFE:
            return [ALONG_U, SERIES]
        is_weibull_hazard = (
            isinstance(self.variable, Hazard) and self.parametrisation.law is WeibullDistribution
        )
        return [SERIES, ALONG_U] if is_linear or is_weibull_hazard else [SERIES]

    def _for_time(self, time: FutureTime, level: int) -> list[Method]:
        """Return the methods for a future time. A middle rank among many units is sharp."""
        is_extreme, is_rough = time.pivot.is_extreme, level < CAREFUL
        if level == LAST_LEVEL and not is_extreme:
            return [ALONG_EITHER, WEIGHTED_SUM]
        if level == LAST_LEVEL:
            # For an early rank among at most 64 units, the sum on this grid all but always serves.
            # So a user's `jit` is spared the other method, which would double the compiling.
            use = Use.OUTSIDE_JIT if self._has_low_degree(time) else Use.ALWAYS
            return [WEIGHTED_SUM, ALONG_EITHER._replace(use=use)]
        sharp = CONVOLUTION if is_rough and self._can_convolve else ALONG_U
        if not is_extreme:
            first = sharp if self._is_linear(time) else WEIGHTED_SUM
            return [first, ALONG_EITHER] if level == CAREFUL else [first]
        if not self._may_be_sharp(time):
            return [WEIGHTED_SUM]
        likely = [sharp.as_shortcut(self._is_sharp(time))] if sharp is CONVOLUTION else []
        # On the first grids, a large error more often means too few shapes than a sharp time.
        return [*likely, WEIGHTED_SUM, sharp] if level >= LAST_ROUGH else [*likely, WEIGHTED_SUM]

    @property
    def _can_convolve(self) -> bool:
        """Whether rough grids can be convolved, which needs an unbounded prior along u."""
        return self.problem is not None and not self.problem.prior.level.bounds.is_bounded

    def _has_low_degree(self, time: FutureTime) -> bool:
        """Return whether this is an early rank among at most 64 units, and is linear in u."""
        pivot = time.pivot
        return isinstance(pivot, OrderPivot) and pivot.has_low_degree and self._is_linear(time)

    def _is_linear(self, time: FutureTime) -> bool:
        return time.is_linear and self.parametrisation.law is not None

    def _may_be_sharp(self, time: FutureTime) -> bool:
        """Return whether this is a rank near one end that may be sharp, and is linear in u."""
        pivot = time.pivot
        if not (isinstance(pivot, OrderPivot) and pivot.is_extreme):
            return False
        return not (pivot.is_first and pivot.has_low_degree) and self._is_linear(time)

    def _is_sharp(self, time: FutureTime) -> Mask:
        """Return for each data set whether a rank near one end is likely to be sharp.

        It is if the rank, counted from that end, is far above the number of observed failures.
        """
        assert self.problem is not None
        assert isinstance(time.pivot, OrderPivot)
        return time.pivot.place > 3 * self.problem.failures

    def _has_light_tails(self) -> Mask:
        """Return for each data set whether a life has tails light enough for a series.

        Heavy tails come from small shapes, unless the prior or the failures make those unlikely.
        """
        assert self.problem is not None
        shape = self.problem.prior.shape
        if not isinstance(shape, SmoothForm) or shape.bounds.is_bounded:
            return True
        return (shape.inverse_sigma > 0) | (shape.a + self.problem.failures >= _LIGHT_FROM)
