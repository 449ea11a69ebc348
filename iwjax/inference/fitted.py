"""Puts questions to a method's points, and withholds the answers that miss the tolerance.

A `Source` lists the *attempts* at each kind of question, cheapest first. `Fitted` makes them in
turn for each data set, until one's estimated error is within the tolerance.
"""

import abc
import functools
from typing import Any, ClassVar, Literal, NamedTuple, Self, TypeAlias

import numpy as np

from iwjax._core.arrays import Array, Mask, Real, is_traced
from iwjax._core.derivatives import withhold_all
from iwjax._core.status import warn
from iwjax._core.struct import Struct, replace
from iwjax._runtime import QUERY, SKIP, Attempts, Estimate, Memo, Step, refine, start_where
from iwjax.inference.moments import Moment
from iwjax.inference.weighted import WeightedPoints
from iwjax.models.predictions.future_time import FutureTime
from iwjax.models.predictions.survivor_time import SurvivorTime
from iwjax.models.predictions.survivors import Survivors
from iwjax.models.variables import Quantity

AnyVariable: TypeAlias = Quantity | FutureTime | SurvivorTime | Survivors
# What can be asked of one variable's distribution.
Question = Literal["probability", "density", "quantiles", "shortest"]


class Accuracy(NamedTuple):
    """What a method's estimates of the error mean.

    Attributes:
        lenience: refinement aims at the tolerance, but an answer is accepted up to this multiple.
        still_usable: up to this error, one data set gets its answer with a warning.
        describe: the wording of an error in a warning, as a format string.
    """

    lenience: float
    still_usable: float
    describe: str


# Quadrature's estimates of the error are cautious.
RELATIVE = Accuracy(10.0, 1e-3, "The estimated relative error is {:.1g}")


class Source(Struct, abc.ABC):
    """What a method keeps of each data set, from which it makes weighted points on demand."""

    method: ClassVar[str | None] = None  # the name that `fit` knows it by, unless it is draws
    accuracy: ClassVar[Accuracy] = RELATIVE
    # The number of parts for `without_block`, or 0 if the points have no Monte Carlo error.
    blocks: ClassVar[int] = 0
    # Whether the points reach so far that a sum which converges has seen the integrand die out.
    shows_tails: ClassVar[bool] = False

    @functools.cached_property
    def memo(self) -> Memo:
        """The results of steps, such as grids, that later questions can use again."""
        return Memo()

    @abc.abstractmethod
    def weighted_points(self) -> Attempts:
        """Return the steps to ever finer `WeightedPoints`. Each takes this source."""

    @abc.abstractmethod
    def marginal(self, variable: AnyVariable, question: Question) -> Attempts:
        """Return the attempts at a question. Each takes this source, the variable, and a number."""

    def check_density(self, quantity: Quantity) -> None:
        """Raise a ValueError unless the points give the quantity a density."""
        raise ValueError("Draws give no density for a parameter. Use fit's default method.")

    def sums(self, moment: Moment) -> Attempts:
        """Return the attempts at a moment. Each takes this source and the moment."""
        return self.weighted_points().then(
            lambda points: Step(summed, (points, QUERY), size=points.size)
        )

    def heavy_sums(self, moment: Moment) -> Attempts | None:
        """Return further attempts, for a moment whose integrand lies far from the posterior."""
        return None

    def integrals(self) -> Attempts:
        """Return the attempts at the log integral of the density, and the level that it needs."""
        raise ValueError("The marginal likelihood needs fit's default method, not a sampler.")

    def without_block(self, block: Array) -> Self:
        """Return the source with no weight on one of its `blocks`, for the jackknife."""
        raise TypeError(f"{type(self).__name__} has no Monte Carlo error.")


def summed(weighted: WeightedPoints, moment: Moment) -> Estimate:
    """Return a moment as a weighted sum."""
    return moment.from_points(weighted)


class Fitted(Struct):
    """The result of a method for a batch: a source of points, and the tolerance for its answers.

    Attributes:
        start: for each data set, the coarsest level to try, or `SKIP` if it has no posterior.
    """

    source: Source
    start: Array
    tolerance: Real

    @property
    def has_posterior(self) -> Array:
        """Whether each data set has a posterior, and so is asked questions at all."""
        return self.start < SKIP

    def only(self, usable: Mask) -> "Fitted":
        """Return a copy that skips the other data sets."""
        return replace(self, start=start_where(usable, self.start))

    def attempt(self, attempts: Attempts, *query: Any) -> Estimate:
        """Make the attempts for each data set until one reaches the tolerance."""
        source = self.source
        return refine(
            attempts, source, *query, start=self.start, tolerance=self.tolerance, memo=source.memo
        )

    def ask(self, attempts: Attempts, *query: Any) -> Array:
        """Return the answers of `attempt`, where they can be trusted."""
        return self.trusted(self.attempt(attempts, *query))

    def is_reached(self, error: Array) -> Array:
        """Return whether an answer with this estimated error is accepted."""
        return error <= self.source.accuracy.lenience * self.tolerance

    def trusted(self, found: Estimate) -> Array:
        """Return the values, with NaN and a warning for those that miss the tolerance.

        One data set in a plain call keeps its value, with a warning, while that is still usable.
        """
        (value, error), accuracy = found, self.source.accuracy
        unreached = ~self.is_reached(error)
        missed = unreached & self.has_posterior
        if self.source.batch_shape == () and not is_traced(value):
            if np.any(missed):
                warn(missed, _shortfall(np.max(error[missed]), np.max(self.tolerance), accuracy))
            unreached &= ~(error <= accuracy.still_usable)
        else:
            warn(missed, "the tolerance was not reached, so they are NaN.")
        return withhold_all(value, unreached)


def _shortfall(error: float, tolerance: float, accuracy: Accuracy) -> str:
    """Return the warning for one data set's answer that missed the tolerance."""
    if np.isnan(error):
        return "The moment could not be computed: it lies far out in a tail, and may be infinite."
    if error == np.inf:
        return (
            "The result could not be computed: it is undefined, the quantity overflows, "
            "or it lies further out in a tail than the nodes or draws reach."
        )
    outcome = "" if error <= accuracy.still_usable else ", so the result is NaN"
    return (
        f"{accuracy.describe.format(error)}, above the tolerance of {tolerance:.1g}"
        f"{outcome}. The posterior may be very diffuse, or the function not smooth. "
        "A larger tolerance, or a sampler, may serve."
    )
