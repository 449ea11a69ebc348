"""The methods that answer a question about one variable from a grid or from draws."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from iwjax._batching.steps import QUERY, Estimate, Step
from iwjax._core.arrays import Array
from iwjax._numerics.binomial_sum import FREQUENCIES
from iwjax.model.variables import Quantity
from iwjax.posterior.marginals import cdfs
from iwjax.posterior.marginals.drawn import DrawnMarginal
from iwjax.posterior.marginals.empirical import EmpiricalMarginal
from iwjax.posterior.marginals.expansion import Expansion
from iwjax.posterior.marginals.inversion import SmoothMarginal
from iwjax.posterior.marginals.shortest import shortest
from iwjax.posterior.prediction import counts
from iwjax.posterior.prediction.counts import CountMarginal, Survivors
from iwjax.quadrature.refinement import summary_step
from iwjax.quadrature.summary import SUMMARY_SIZE

# What every kind of marginal answers.
Question = Literal["probability", "density", "quantiles", "shortest"]
_Answer = tuple[Array, Array]


class Method(NamedTuple):
    """`answer(points, variable, argument, question, *options)` gives a value and its error. Its
    tables are `width` times as large as the grid, unless a step has `condensed` that first."""

    answer: Callable[..., _Answer]
    options: tuple[Any, ...] = ()
    width: int = 1
    condensed: Callable[[Step], Step] | None = None

    def step(self, grid: Step, question: Question) -> Step:
        points, size = grid, grid.size * self.width
        if self.condensed is not None:
            points, size = self.condensed(grid), SUMMARY_SIZE
        options = self.answer, question, *self.options
        return Step(_answer, (points, QUERY, QUERY + 1), options, size)


def _answer(
    points: Any, variable: Any, argument: Any, answer: Any, question: Question, *options: Any
) -> Estimate:
    asked = argument.p if question == "quantiles" else argument
    return Estimate(*answer(points, variable, asked, question, *options))


def _ask_smooth(marginal: SmoothMarginal, asked: Array, question: Question) -> _Answer:
    return (shortest if question == "shortest" else getattr(SmoothMarginal, question))(
        marginal, asked
    )


def _from_cdf(points: Any, variable: Any, asked: Array, question: Question, cdf: Any) -> _Answer:
    return _ask_smooth(SmoothMarginal.of(points, variable, cdf), asked, question)


def _from_series(
    series: Expansion, quantity: Quantity, asked: Array, question: Question
) -> _Answer:
    if question == "quantiles":
        return series.quantiles(quantity, asked)
    return _ask_smooth(series.marginal(quantity), asked, question)


def _from_ordering(
    points: Any, quantity: Quantity, asked: Array, question: Question, kind: Any
) -> _Answer:
    return getattr(kind.of(points, quantity), question)(asked)


def _from_counts(
    points: Any, survivors: Survivors, asked: Array, question: Question, cdf: Any
) -> _Answer:
    return getattr(CountMarginal.of(points, survivors, cdf, question, asked), question)(asked)


def _expansion_step(grid: Step) -> Step:
    return Step(Expansion.of, (grid, QUERY), size=grid.size)


ALONG_SHAPE = Method(_from_cdf, (cdfs.along_shape,), condensed=summary_step)
ALONG_U = Method(_from_cdf, (cdfs.along_u,))
ALONG_EITHER = Method(_from_cdf, (cdfs.along_either,), width=8)
WEIGHTED_SUM = Method(_from_cdf, (cdfs.by_weighted_sum,), width=2)
COUNTING_FAILURES = Method(_from_cdf, (cdfs.by_counting_failures,))
CONVOLUTION = Method(_from_cdf, (cdfs.by_convolution,))
EXPANSION = Method(_from_series, condensed=_expansion_step)
ORDERED_DRAWS = Method(_from_ordering, (DrawnMarginal,))
ORDERED_VALUES = Method(_from_ordering, (EmpiricalMarginal,))
ORDERED_SHAPES = ORDERED_VALUES._replace(condensed=summary_step)
COUNTING = Method(_from_counts, (counts.by_counting,))
INVERSION = Method(_from_counts, (counts.by_inversion,), width=FREQUENCIES)
