"""Nonparametric estimates of one data set's CDF: Kaplan-Meier's, Turnbull's, and for records."""

from typing import NamedTuple

import numpy as np

from iwjax._core.arrays import Array
from iwjax.data.sample import Sample

# Turnbull's iteration stops after this many passes, after this many passes times rows, or when a
# pass changes the CDF by less than this.
_MAX_PASSES, _MOST_WORK, _SETTLED = 5000, 2e8, 1e-7


class Steps(NamedTuple):
    """An estimated CDF, as a sequence of steps.

    Attributes:
        name: the name of the estimate, for a legend.
        start: the earliest time at which each step may occur.
        end: the latest such time. For an exact failure it equals `start`.
        cdf: the CDF after each step.
        middle: the plotting position of each step.
    """

    name: str
    start: np.ndarray
    end: np.ndarray
    cdf: np.ndarray
    middle: np.ndarray

    @classmethod
    def of(cls, name: str, start: np.ndarray, end: np.ndarray, cdf: np.ndarray) -> "Steps":
        """Return the steps with finite ends, each with a plotting position halfway up it."""
        seen = end < np.inf
        middle = (cdf + np.r_[0.0, cdf[:-1]]) / 2
        return cls(name, start[seen], end[seen], cdf[seen], middle[seen])


def empirical_cdf(sample: Sample) -> Steps:
    """Return the nonparametric estimate that suits one data set.

    That is Kaplan-Meier's if there is only right censoring and left truncation, plotting positions
    for records, and otherwise Turnbull's.
    """
    real = sample.count > 0
    (lower, upper), count = (bound[real] for bound in sample.bounds()), sample.count[real]
    if sample.records is not None:
        return _from_records(np.sort(lower), sample.records == "lower")
    entry = np.zeros_like(lower) if sample.entry is None else sample.entry[real]
    limit = np.full_like(lower, np.inf) if sample.limit is None else sample.limit[real]
    if np.all(((lower == upper) | (upper == np.inf)) & (limit == np.inf)):
        return _kaplan_meier(lower, lower == upper, count, entry)
    return _turnbull(lower, upper, count, entry, limit)


def weight_from(keys: Array, weights: Array, at: Array) -> np.ndarray:
    """Return, for each value in `at`, the total weight of the keys that are at least that value."""
    order = np.argsort(keys)
    return np.r_[np.cumsum(weights[order][::-1])[::-1], 0.0][np.searchsorted(keys[order], at)]


def _kaplan_meier(time: Array, failed: Array, count: Array, entry: Array) -> Steps:
    """Return the product-limit estimate, in which a unit is at risk only after its entry."""
    times, which = np.unique(time[failed], return_inverse=True)
    deaths = np.bincount(which, count[failed], len(times))
    at_risk = weight_from(time, count, times) - weight_from(entry, count, times)
    cdf = 1 - np.cumprod(1 - deaths / np.maximum(at_risk, deaths))
    return Steps.of("Kaplan-Meier", times, times, cdf)


def _from_records(times: np.ndarray, descends: bool) -> Steps:
    """Return plotting positions for record values. With `descends` they are lower records.

    At the i-th upper record the cumulative hazard is Gamma(i, 1), as is -log CDF at the i-th lower
    record. Each record is plotted where the logarithm of that variable equals its mean, ψ(i).
    """
    hazard = np.exp(np.r_[0.0, np.cumsum(1 / np.arange(1, len(times)))] - np.euler_gamma)
    cdf = np.exp(-hazard[::-1]) if descends else -np.expm1(-hazard)
    return Steps("records", times, times, cdf, cdf)


def _turnbull(lower: Array, upper: Array, count: Array, entry: Array, limit: Array) -> Steps:
    """Return Turnbull's (1976) estimate, on Frydman's (1994) intervals under truncation.

    The nonparametric MLE puts mass only on the innermost intervals: those from an opening of a
    range to a closing, with no other between. The EM algorithm finds their masses. Each pass
    divides every row's units among the intervals in its range, in proportion to the current masses,
    and adds the units that truncation is expected to have hidden.
    """
    # Each range is (opening, closing]. A failure's opens just before its time.
    opening = np.where(lower == upper, np.nextafter(lower, 0), lower)
    entry = np.minimum(entry, opening)
    opens, closes = np.unique(np.r_[opening, limit]), np.unique(np.r_[upper, entry])
    previous = np.searchsorted(opens, closes) - 1
    innermost = (previous >= 0) & (previous != np.r_[-1, previous[:-1]])
    start, end = opens[previous[innermost]], closes[innermost]
    # For each row, the slice of intervals in which it failed, and the slice that truncation allows.
    seen, allowed = (
        (np.searchsorted(start, first), np.searchsorted(end, last, "right"))
        for first, last in ((opening, upper), (entry, limit))
    )

    def shares(mass: np.ndarray, spans: tuple[np.ndarray, np.ndarray]) -> tuple[np.ndarray, float]:
        """Sum count / P(row's slice) over the rows that cover each interval, and over all rows."""
        running, size = np.r_[0.0, np.cumsum(mass)], len(mass) + 1
        each = count / np.maximum(running[spans[1]] - running[spans[0]], 1e-12)
        changes = np.bincount(spans[0], each, size) - np.bincount(spans[1], each, size)
        return np.cumsum(changes)[:-1], each.sum()

    mass, name = np.full(len(start), 1 / len(start)), "Turnbull, not converged"
    for _ in range(int(min(_MAX_PASSES, _MOST_WORK / len(count)))):
        (within, _), (possible, everywhere) = shares(mass, seen), shares(mass, allowed)
        old, mass = mass, mass * np.maximum(within + everywhere - possible, 0.0)
        mass /= mass.sum()
        if np.abs(np.cumsum(mass - old)).max() < _SETTLED:
            name = "Turnbull"
            break
    kept = mass > 1e-4 / count.sum()
    return Steps.of(name, start[kept], end[kept], np.cumsum(mass)[kept])
