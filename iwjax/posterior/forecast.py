"""A forecast of failures by period: warranty claims by month, or a fleet's failures by year.

Each unit in service, or still to be sold, is at risk between two ages in each period. Given the
parameters, a period's count is a sum of binomials, so it is predicted as `FailuresWithin` is.
"""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from iwjax._core.arrays import Array, as_float
from iwjax._core.checks import Rule, as_positive, as_probability, as_whole, enforce, is_whole
from iwjax._core.struct import replace
from iwjax._core.text import table
from iwjax.data.sample import Sample, check_sample
from iwjax.inference.moments import Mean
from iwjax.models.model import Points
from iwjax.models.predictions.survivors import Survivors
from iwjax.models.variables import Quantity
from iwjax.posterior.marginal import MarginalPosterior, equal_tails
from iwjax.posterior.posterior import Posterior, check_posterior
from iwjax.posterior.prediction.targets import FailuresWithin

_MOST_PERIODS, _MOST_TERMS = 240, 250_000  # the latter are periods times distinct ages
_TOLERANCE = 1e-3  # of a probability; it seldom moves a whole count


class Counts(NamedTuple):
    """For each period: the expected number of failures, the median, and an interval's two ends."""

    expected: np.ndarray
    median: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


@dataclasses.dataclass(frozen=True, repr=False)
class Forecast:
    """The result of `forecast`. Print it for a table.

    Attributes:
        each: the failures within each period.
        total: the failures from now until the end of each period.
        covered: the units that are in service and under warranty at the start of each period, if
            none failed before.
        level: the probability of the intervals, which include both their ends.
    """

    each: Counts
    total: Counts
    covered: np.ndarray
    level: float

    def _cells(self) -> tuple[list[str], list[list[str]]]:
        """Return the table's header and rows."""

        def cells(counts: Counts, i: int) -> list[str]:
            ends = f"{counts.lower[i]:,.0f}", f"{counts.upper[i]:,.0f}"
            expected = f"{counts.expected[i]:,.1f}" if counts.expected[i] >= 1 else None
            return [expected or f"{counts.expected[i]:.2g}", "{} to {}".format(*ends)]

        interval = f"{100 * self.level:g}% interval"
        rows = [
            [f"{i + 1}", f"{units:,.0f}", *cells(self.each, i), *cells(self.total, i)]
            for i, units in enumerate(self.covered)
        ]
        return ["period", "covered", "expected", interval, "total", f"its {interval}"], rows

    def __repr__(self) -> str:
        return table(*self._cells())


def forecast(
    posterior: Posterior,
    periods: int,
    *,
    usage: ArrayLike = 1.0,
    warranty: float | None = None,
    sales: ArrayLike = 0,
    in_service: Sample | None = None,
    level: float = 0.95,
) -> Forecast:
    """Return the failures to expect in each coming period. A failed unit is not replaced.

    Args:
        posterior: from `fit`, for one data set.
        periods: how many to forecast.
        usage: the age that a unit gains in a period: one number, or one for each row of the units.
        warranty: the age at which a unit's cover ends, or at which it is retired.
        sales: the new units that enter service at the start of each period: one number for all
            the periods, or one for each.
        in_service: a sample whose survivors are the units now in service. By default it is the
            fitted one. Give it if some of that one's survivors have been retired.
        level: the probability of the intervals.
    """
    check_posterior(posterior, single=True)
    if as_whole(periods, "periods", 1) > _MOST_PERIODS:
        raise ValueError(f"A forecast has at most {_MOST_PERIODS} periods. Use longer ones.")
    units = posterior.sample if in_service is None else in_service
    check_sample(units)
    mass = float(as_probability(level, "level"))
    last_age = np.inf if warranty is None else float(as_positive(warranty, "warranty"))
    cohorts, rate, delay = _cohorts(posterior, units, usage, _sales(sales, periods))
    if periods * len(rate) > _MOST_TERMS:
        raise ValueError(
            f"{len(rate):,} distinct ages and {periods} periods are too many to forecast. Round "
            "the ages in service, or use fewer periods."
        )
    # Each cohort's age at the start of each period, and at the end of the last.
    run = np.maximum(np.arange(periods + 1)[:, None] - delay, 0)
    ages = np.maximum(np.minimum(cohorts.age + rate * run, last_age), cohorts.age)
    covered = (cohorts.count * (ages[1:] > ages[:-1])).sum(1)
    each, total = (_counts(posterior, cohorts, x, ages[1:], mass) for x in (ages[:-1], ages[:1]))
    return Forecast(each, total, covered, mass)


def _sales(sales: ArrayLike, periods: int) -> np.ndarray:
    """Check the sales, and return those of each period."""
    sold = np.asarray(as_float(sales, "sales"))
    if sold.shape not in ((), (1,), (periods,)):
        raise ValueError(f"Give one number of sales for all periods, or {periods}: one for each.")
    enforce([Rule(is_whole(sold) & (sold >= 0), "Sales must be whole numbers, not {}", (sold,))])
    return np.broadcast_to(sold, periods)


def _cohorts(
    posterior: Posterior, units: Sample, usage: ArrayLike, sales: np.ndarray
) -> tuple[Survivors, np.ndarray, np.ndarray]:
    """Group like units. Also return each group's usage, and the periods until it is sold."""
    target, model, rate = FailuresWithin(np.ones(())), posterior.model, as_positive(usage, "usage")
    if units.batch_shape or rate.shape not in ((), units.count.shape):
        raise ValueError("Give one sample of units, and one usage for all or for each of its rows.")
    survivors, are_whole = target._bind(units) if model is None else target._under(model, units)
    enforce([are_whole])
    if survivors.limit is not None:
        raise ValueError("Right-truncated survivors cannot be forecast by period.")
    if sales.any() and (survivors.columns or rate.shape):
        raise ValueError("With sales, all the units need one usage and one set of conditions.")
    parts = survivors.age, rate, 0.0, *survivors.columns.values()
    rows, count = np.stack(np.broadcast_arrays(*parts), 1), np.asarray(survivors.count)
    if sales.any():
        sold = np.stack(np.broadcast_arrays(0.0, rate, np.arange(len(sales))), 1)
        rows, count = np.r_[rows, sold], np.r_[count, sales]
    if not count.any():
        raise ValueError("There is nothing to forecast: no unit is in service, and none is sold.")
    distinct, group = np.unique(rows[count > 0], axis=0, return_inverse=True)
    age, rate, delay, *columns = distinct.T
    named = dict(zip(survivors.columns, columns, strict=True))
    count = np.bincount(group.ravel(), count[count > 0])
    return replace(survivors, age=age, count=count, columns=named), rate, delay


def _counts(
    posterior: Posterior, cohorts: Survivors, first: np.ndarray, last: np.ndarray, level: float
) -> Counts:
    """Predict for each period how many units fail between the ages in its rows of these two."""
    first = np.broadcast_to(first, last.shape)
    units = replace(cohorts, count=cohorts.count * (last > first), between=(first, last))
    fitted = posterior._within(_TOLERANCE)._fitted
    probabilities = np.array([0.5, *equal_tails(level)])
    quantiles = MarginalPosterior(fitted, units).quantiles(probabilities)
    # A count is bounded, so its mean always exists.
    mean = Mean(_Expected(units.compacted()))
    expected = np.where(units.count.any(1), fitted.ask(fitted.source.sums(mean), mean), 0.0)
    return Counts(expected, *np.asarray(quantiles).T)


class _Expected(Quantity):
    """The expected number of failures, given the parameters."""

    units: Survivors

    def coordinate(self, points: Points) -> Array:
        expected = self.units.total(points, lambda log_q: -jnp.expm1(log_q))
        return jnp.log(jnp.maximum(expected, 1e-100))
