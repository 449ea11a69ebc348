"""Checks whether a family fits one data set.

`ks_test` is for complete samples. `predictive_check` and `departures` take any censoring, through
the total time on test: measure time by the cumulative hazard that all units have run while at risk.
On that clock a correct model's failures are a Poisson process, so their times as shares of the
whole test are uniform. The Anderson-Darling statistic measures how far they are from that.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from iwjax._core.arrays import Array
from iwjax._core.checks import as_whole
from iwjax._core.keys import key_data
from iwjax._core.status import NoAnswerError
from iwjax._core.struct import replace
from iwjax.data.nonparametric import weight_from
from iwjax.data.sample import Sample, check_sample, condensed, is_complete
from iwjax.families.family import Family, check_distribution
from iwjax.families.parameters import Parameters
from iwjax.posterior.nodes import nodes_of
from iwjax.posterior.posterior import Posterior, check_posterior

_MOST_FAILURES = 2_000_000
_MOST_WORK = 2e7  # draws of the parameters, times the number of rows and failures
# Past this size the distribution of the Anderson-Darling statistic no longer changes.
_REPLICATE_SIZE, _REPLICATES = 200, 10_000
_FEWEST, _THINNED = 5, 500  # `departures` needs so many failures, and thins them to so many


class KolmogorovSmirnov(NamedTuple):
    """The result of `ks_test`.

    Attributes:
        distance: the largest gap between the two CDFs.
        p_value: takes the distribution as given. For one fitted to the sample, it is too large.
    """

    distance: float
    p_value: float


class PredictiveCheck(NamedTuple):
    """The posterior predictive p-value, and its Monte Carlo error."""

    p_value: float
    monte_carlo_error: float


def ks_test(sample: Sample, distribution: Family) -> KolmogorovSmirnov:
    """Return the Kolmogorov-Smirnov test of a complete sample against a distribution.

    Args:
        sample: one data set of exact failures.
        distribution: one distribution.
    """
    from scipy.stats import kstwo

    check_sample(sample)
    check_distribution(distribution)
    if sample.batch_shape or distribution.batch_shape or not is_complete(sample):
        raise ValueError("The K-S test takes one complete sample. For others use predictive_check.")
    times, count = sample.lower[sample.count > 0], sample.count[sample.count > 0]
    order = np.argsort(times)
    after, model = np.cumsum(count[order]) / count.sum(), distribution.cdf(times[order])
    distance = max((after - model).max(), (model - np.r_[0.0, after[:-1]]).max())
    return KolmogorovSmirnov(float(distance), float(kstwo.sf(distance, np.ceil(count.sum()))))


def predictive_check(posterior: Posterior, key: Any, draws: int = 1000) -> PredictiveCheck:
    """Return the probability that data from the fitted model fit it worse than these data do.

    Time is measured by the hazard that all units have run while at risk. On that clock, whatever
    the censoring, a correct model's failures come evenly; the Anderson-Darling statistic says how
    unevenly these came. Like all posterior predictive p-values this one is conservative: a value
    below 0.1 is a sign of misfit.

    Args:
        posterior: the result of `fit` for one data set, by any method.
        key: a JAX key or an integer seed.
        draws: how many values of the parameters to draw. A large sample gets fewer.
    """
    check_posterior(posterior, single=True)
    if posterior.model is not None:
        raise ValueError("This check takes one sample from a family, not a model of iwjax.models.")
    sample, rng = posterior.sample, np.random.default_rng(key_data(key))
    real = sample.count > 0
    failures = (sample.count * (sample.bounds()[1] < np.inf))[real]
    if sample.limit is not None and np.all(sample.limit[real] == np.inf):
        sample = replace(sample, limit=None)
    if sample.limit is not None:
        failures = sample.count[real]
    if np.any(failures % 1) or not 2 <= failures.sum() <= _MOST_FAILURES:
        raise NoAnswerError(
            f"The check of fit needs whole counts, and 2 to {_MOST_FAILURES:,} failures."
        )
    affordable = max(int(_MOST_WORK / (len(failures) + failures.sum())), 10)
    nodes, size = nodes_of(posterior), min(as_whole(draws, "draws", 2), affordable)
    chosen = rng.choice(nodes.weight.size, size, p=nodes.weight.ravel())

    clock = _Clock(sample, posterior.family, failures.astype(int))
    with np.errstate(all="ignore"):
        hazards = clock.hazards({name: x.ravel()[chosen] for name, x in nodes.parameters.items()})
        shares = (clock.shares(rng.random(int(failures.sum())), each) for each in hazards)
        sizes, observed = zip(*((len(s), _anderson_darling(s)) for s in shares), strict=True)
    replicates = rng.random((_REPLICATES, np.clip(sizes[0], 1, _REPLICATE_SIZE)))
    expected = np.sort(_anderson_darling(replicates))
    tails = 1 - np.searchsorted(expected, observed) / _REPLICATES
    return PredictiveCheck(
        float(tails.mean()), float(np.sqrt(tails.var() / size + 0.1 / _REPLICATES))
    )


def departures(samples: Sequence[Sample], distributions: Family) -> np.ndarray:
    """Return each sample's Anderson-Darling statistic, at its own fitted distribution.

    The statistic is that of `predictive_check`. This is cheap, and meant to find gross misfit only.
    A large sample is thinned evenly, since no family fits it exactly, and tied failures count as
    rounded. With too few failures the result is NaN.

    Args:
        samples: the data sets.
        distributions: a batch with one distribution for each.
    """
    clocks = [_thinned_clock(sample, type(distributions)) for sample in samples]
    # One call gives every sample's hazards, from a table with a column for each.
    times = np.ones((max(1, *(clock.times.size for clock in clocks)), len(clocks)))
    for column, clock in zip(times.T, clocks, strict=True):
        column[: clock.times.size] = clock.times.ravel()
    hazards, found = -np.asarray(distributions.logsf(times)), np.full(len(clocks), np.nan)
    for index, clock in enumerate(clocks):
        own = hazards[: clock.times.size, index].reshape(clock.times.shape)
        # Multiples of the golden ratio spread failures within their intervals, without noise.
        uniforms = np.arange(1, int(clock.failures.sum()) + 1) * (1 + 5**0.5) / 2 % 1
        if len(uniforms) >= _FEWEST and not np.isnan(own).any():
            with np.errstate(all="ignore"):
                found[index] = _anderson_darling(clock.shares(uniforms, own))
    return found


def _thinned_clock(sample: Sample, family: type[Family]) -> "_Clock":
    """Return the clock of a sample whose counts are scaled to about `_THINNED` failures at most."""
    sample = _unrounded(condensed(sample))
    has_failed = (sample.upper < np.inf) | (sample.limit is not None)
    count = sample.count * min(1.0, _THINNED / max(sample.count @ has_failed, 1.0))
    failures = np.diff(np.round(np.cumsum(count * has_failed)), prepend=0.0)
    sample = replace(sample, count=np.where(has_failed, failures, count))
    return _Clock(sample, family, failures[sample.count > 0].astype(int))


def _unrounded(sample: Sample) -> Sample:
    """Turn tied failures into intervals as wide as the median step between the distinct times."""
    is_exact = sample.lower == sample.upper
    steps = np.diff(np.unique(sample.lower[is_exact]))
    if sample.records or not len(steps):
        return sample
    half = np.minimum(np.median(steps) / 2, sample.lower) * (is_exact & (sample.count > 1))
    return replace(sample, lower=sample.lower - half, upper=sample.upper + half)


class _Clock:
    """Measures one sample's failure times by the total hazard that its units have run.

    Attributes:
        times: the lower bound, the upper bound, the entry and any limit, along the first axis, for
            each row that is not padding.
        count, failures: the number of units in each of those rows, and of failures.
    """

    def __init__(self, sample: Sample, family: type[Family], failures: Array) -> None:
        real = sample.count > 0
        entry = np.zeros_like(sample.count) if sample.entry is None else sample.entry
        ends = [*sample.bounds(), entry, *([] if sample.limit is None else [sample.limit])]
        self.times = np.stack(ends)[:, real]
        self.family, self.count, self.failures = family, sample.count[real], failures

    def hazards(self, parameters: Parameters) -> Iterator[np.ndarray]:
        """Yield the cumulative hazards at the rows' times, for each value of the parameters."""
        count = len(next(iter(parameters.values())))
        for part in filter(
            len, np.array_split(np.arange(count), 1 + count * self.times.size // 2**20)
        ):
            some = {name: x[part, None, None] for name, x in parameters.items()}
            yield from -np.asarray(self.family._from_parameters(some).logsf(self.times))

    def shares(self, uniforms: np.ndarray, hazards: np.ndarray) -> np.ndarray:
        """Return each failure's time on the clock, as a share of the whole test's.

        Args:
            uniforms: one for each failure, to place it within its interval.
            hazards: the cumulative hazards at `times`.
        """
        lower, upper, entry, *limit = np.repeat(hazards, self.failures, axis=1)
        # A failure that is known only to lie in a range is drawn from within it.
        within = -np.log1p(uniforms * np.expm1(lower - upper))
        failed = lower + np.nan_to_num(within)
        if limit:
            # Right truncation leaves no usual risk set, but each unit's conditional CDF is uniform.
            return np.expm1(entry - failed) / np.expm1(entry - limit[0])
        alive = self.failures == 0
        marks = np.r_[failed, hazards[0, alive], hazards[2]]
        leaving = np.r_[np.ones(len(failed)), self.count[alive], -self.count]
        ordered = np.sort(marks)
        running = np.cumsum(np.diff(ordered, prepend=0.0) * weight_from(marks, leaving, ordered))
        times = np.sort(running[np.searchsorted(ordered, failed)])
        # A test that ends with a failure puts that one at the end by design.
        return (times[:-1] if failed.max() == ordered[-1] else times) / running[-1]


def _anderson_darling(shares: np.ndarray) -> np.ndarray:
    """Return the Anderson-Darling statistic against a uniform, along the last axis."""
    size = shares.shape[-1]
    ordered = np.sort(shares, axis=-1).clip(0.1 / size**2, 1 - 0.1 / size**2)
    logs = np.log(ordered) + np.log1p(-ordered[..., ::-1])
    return -size - logs @ (2 * np.arange(size) + 1) / size
