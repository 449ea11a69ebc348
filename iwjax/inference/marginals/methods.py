"""Methods that answer a question about one variable from any weighted points.

A `Method` pairs a way of answering with what the runtime needs to know of its cost, and turns the
attempts that make points into attempts that make answers. A grid has better methods for most
variables, in `grid/choice.py`.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, cast

from iwjax._core.arrays import Array, Mask
from iwjax._numerics.binomial_sum import FREQUENCIES
from iwjax._runtime import QUERY, Attempt, Attempts, Estimate, Step, Use
from iwjax.inference.fitted import AnyVariable, Question
from iwjax.inference.marginals.counts import (
    MOST_AGES_COUNTED,
    MOST_COUNTED,
    CountMarginal,
    Reach,
    by_counting,
    by_inversion,
)
from iwjax.inference.marginals.drawn import DrawnMarginal
from iwjax.inference.marginals.empirical import EmpiricalMarginal
from iwjax.inference.marginals.inversion import SmoothMarginal
from iwjax.inference.marginals.shortest import shortest
from iwjax.inference.weighted import Cdf, WeightedPoints
from iwjax.models.predictions.future_time import PredictedTime
from iwjax.models.predictions.survivor_time import SurvivorTime
from iwjax.models.predictions.survivors import MOST_AGES, Survivors
from iwjax.models.variables import Quantity

CONDENSED_SIZE = 64  # roughly the number of elements in a grid's summary or a series
_Answer = tuple[Array, Array]


class Method(NamedTuple):
    """A way to answer any `Question`.

    Attributes:
        answer: `answer(points, variable, asked, question, *options)` gives a value and its error.
        options: hashable constants for `answer`.
        width: its arrays are so many times as large as those of the points.
        condense: maps the step that gives the points to one that gives a smaller input for
            `answer`.
        use: the kinds of call that try it.
        where: the data sets for which it is worth trying.
    """

    answer: Callable[..., _Answer]
    options: tuple[Any, ...] = ()
    width: int = 1
    condense: Callable[[Step], Step] | None = None
    use: Use = Use.ALWAYS
    where: Mask = True

    def as_shortcut(self, where: Mask = True) -> "Method":
        """Return the method as one that only saves time: a plain call tries it `where` it may."""
        return self._replace(use=Use.PLAIN_ONLY, where=where)

    def attempt(self, points: Attempt, question: Question) -> Attempt:
        """Return the attempt that applies this method to those points."""
        given, size = points.step, points.step.size * self.width
        if self.condense is not None:
            given, size = self.condense(given), CONDENSED_SIZE
        step = Step(
            _answer, (given, QUERY, QUERY + 1), (self.answer, question, *self.options), size
        )
        use, where = max(self.use, points.use), self.where & points.where
        return points._replace(step=step, use=use, where=where)

    def on(self, points: Attempts, question: Question) -> Attempts:
        """Return the attempts that apply this method to each set of points in turn."""
        return points.each(lambda each: [self.attempt(each, question)])


def _answer(
    points: Any, variable: Any, argument: Any, answer: Any, question: Question, *options: Any
) -> Estimate:
    asked = argument.values if question == "quantiles" else argument
    return Estimate(*answer(points, variable, asked, question, *options))


def ask_smooth(marginal: SmoothMarginal, asked: Array, question: Question) -> _Answer:
    """Put a question to a smooth marginal."""
    return (
        shortest(marginal, asked) if question == "shortest" else getattr(marginal, question)(asked)
    )


def from_cdf(points: Any, variable: Any, asked: Array, question: Question, cdf: Any) -> _Answer:
    """Answer from the smooth CDF that `cdf(points, variable)` gives."""
    return ask_smooth(SmoothMarginal.of(points, variable, cdf), asked, question)


def _from_ordering(
    points: Any, quantity: Quantity, asked: Array, question: Question, kind: Any
) -> _Answer:
    """Answer from a quantity's sorted values, with the marginal class `kind`."""
    return getattr(kind.of(points, quantity), question)(asked)


def from_counts(
    points: Any, survivors: Survivors, asked: Array, question: Question, cdf: Any
) -> _Answer:
    """Answer for a number of failures, whose CDF `cdf` computes."""
    return getattr(CountMarginal.of(points, survivors, cdf, question, asked), question)(asked)


def by_weighted_sum(weighted: WeightedPoints, time: PredictedTime) -> Cdf:
    """Return a predicted time's CDF, as the posterior mean of its CDF given the parameters."""
    points = weighted.points

    def cdf(coordinate: Array) -> tuple[Array, Array]:
        log_time = time.log_value(coordinate)
        return weighted.integrate(time.conditional_cdf(points, log_time))

    return cdf


def by_counting_failures(weighted: WeightedPoints, time: SurvivorTime) -> Cdf:
    """Return the CDF of the time of an early failure among survivors.

    Failure k has come by a time unless fewer than k units have failed by then.
    """
    before = time.pivot.k - 1

    def cdf(coordinate: Array) -> tuple[Array, Array]:
        survivors = time.survivors_by(time.log_value(coordinate))
        fewer, error = by_counting(weighted, survivors, Reach(up_to=before, p=-1.0))(before)
        return 1 - fewer, error

    return cdf


WEIGHTED_SUM = Method(from_cdf, (by_weighted_sum,), width=2)
ORDERED_DRAWS = Method(_from_ordering, (DrawnMarginal,))
ORDERED_VALUES = Method(_from_ordering, (EmpiricalMarginal,))


def among_survivors(
    variable: Survivors | SurvivorTime,
    question: Question,
    points: Attempts,
    for_counting: Attempts,
    for_one_age: Method | None = None,
) -> Attempts:
    """Return the attempts at a number of failures among survivors, or at the time of one.

    Counting up from 0 is far cheaper than inverting the characteristic function, but fails for a
    large count. So it goes first, on the points `for_counting`. It needs compacted rows. If many
    survivors have one age, each attempt to count them is followed by the method `for_one_age`.
    """
    if isinstance(variable, Survivors):
        ages, is_small = variable.count.shape[-1], cast(Mask, True)
        counting = Method(from_counts, (by_counting,), width=ages)
        general = Method(from_counts, (by_inversion,), width=FREQUENCIES)
    else:
        ages, is_small = variable.survivors.count.shape[-1], variable.pivot.k <= MOST_COUNTED
        if variable.is_first:  # which needs only the sum of the hazards
            return WEIGHTED_SUM._replace(width=2 * min(ages, MOST_AGES)).on(points, question)
        counting = Method(from_cdf, (by_counting_failures,), width=2 * ages)
        general = WEIGHTED_SUM._replace(width=2 * FREQUENCIES)
    later = general.on(points, question)
    if ages > MOST_AGES_COUNTED:
        return later

    def cheap(each: Attempt) -> Iterator[Attempt]:
        yield counting.as_shortcut(is_small).attempt(each, question)
        if for_one_age and isinstance(variable, Survivors) and ages == 1 and variable.limit is None:
            are_many = variable.count[..., 0] >= MOST_COUNTED
            yield for_one_age.as_shortcut(are_many).attempt(each, question)

    return for_counting.each(cheap).followed_by(later)


def by_sums(
    variable: AnyVariable, question: Question, points: Attempts, for_quantity: Method
) -> Attempts:
    """Return the attempts for points that have no grid's structure."""
    if isinstance(variable, Survivors | SurvivorTime):
        return among_survivors(variable, question, points, points)
    return (for_quantity if isinstance(variable, Quantity) else WEIGHTED_SUM).on(points, question)
