"""What can be predicted, and how each target reads its units from the sample."""

import abc

import numpy as np
from numpy.typing import ArrayLike

from iwjax._core.arrays import Array, is_traced, namespace
from iwjax._core.checks import Rule, as_positive, as_rank, as_whole, enforce, is_whole
from iwjax._core.flags import Flag
from iwjax._core.struct import Struct, static
from iwjax._numerics.tails import MOST_TERMS
from iwjax.data.sample import Sample
from iwjax.posterior.prediction.counts import Survivors
from iwjax.posterior.prediction.future_time import End, FutureTime, OrderPivot, RecordPivot

_MOST_RECORDS, _CHEAP_TERMS = 10_000, 16


class Target(Struct, abc.ABC):
    @abc.abstractmethod
    def _bind(self, sample: Sample) -> tuple[FutureTime | Survivors, Rule]:
        """The variable to predict, and what a data set needs for it to exist."""


def _facts(k: Array, m: Array | None = None) -> tuple[Flag, End]:
    """Whether every rank given is the first; and the end that all are near."""
    if is_traced(k, m):
        return Flag.NO, None
    first, last = np.max(k, initial=1), np.inf if m is None else np.max(m - k + 1, initial=1)
    # Each end has kernels of its own, so the first serves for as long as it is cheap.
    end: End = "last" if first > max(last, _CHEAP_TERMS) else "first"
    return Flag(bool(first == 1)), end if min(first, last) <= MOST_TERMS else None


def _unless_open(end: Array, open_value: float) -> Array | None:
    return None if not is_traced(end) and np.all(end == open_value) else end


class Future(Target, init=False):
    """The time of a failure among new units.

    Args:
        k: the failure's rank, from 1.
        m: the number of new units.
    """

    k: Array
    m: Array
    _facts: tuple[Flag, End] = static()

    def __init__(self, k: ArrayLike = 1, m: ArrayLike = 1) -> None:
        self._set(k=as_rank(k, "k"), m=as_rank(m, "m"))
        enforce([self._rule()])
        self._set(_facts=_facts(self.k, self.m))

    def _rule(self) -> Rule:
        holds = is_whole(self.k) & is_whole(self.m) & (self.k >= 1) & (self.k <= self.m)
        return Rule(holds, "k must not exceed m, but k is {} and m is {}", (self.k, self.m))

    def _bind(self, sample: Sample) -> tuple[FutureTime, Rule]:
        pivot = OrderPivot.of(self.k, self.m, *self._facts)
        return FutureTime.between(pivot, None, None), self._rule()


class Remaining(Target, init=False):
    """The time of failure `k` among the units censored last, or among those of one `row`.

    The units censored last are the oldest survivors; if there are no survivors, those of the
    latest interval.

    Args:
        k: the failure's rank among them, from 1.
        row: a censored row of the sample, counted from 0.
    """

    k: Array
    row: int | None = static()
    _facts: tuple[Flag, End] = static()

    def __init__(self, k: ArrayLike = 1, *, row: int | None = None) -> None:
        self._set(k=as_rank(k, "k"), row=None if row is None else as_whole(row, "row", 0))
        self._set(_facts=_facts(self.k))

    def _bind(self, sample: Sample) -> tuple[FutureTime, Rule]:
        xp = namespace(sample)
        lowers, uppers = sample.bounds()
        chosen = (lowers < uppers) & (sample.count > 0)
        if self.row is not None:
            chosen &= np.arange(chosen.shape[-1]) == self.row
        upper = xp.where(chosen, uppers, 0.0).max(-1)
        chosen &= uppers == upper[..., None]
        lower = xp.where(chosen, lowers, 0.0).max(-1)
        m = xp.where(chosen & (lowers == lower[..., None]), sample.count, 0.0).sum(-1)
        upper = xp.where(m > 0, upper, np.inf)

        where = "censored last" if self.row is None else f"censored in row {self.row}"
        holds = is_whole(m) & is_whole(self.k) & (self.k >= 1) & (self.k <= m)
        rule = Rule(holds, f"Cannot predict failure {{}} of the {{}} units {where}.", (self.k, m))
        ends = _unless_open(lower, 0.0), _unless_open(upper, np.inf)
        return FutureTime.between(OrderPivot.of(self.k, m, *self._facts), *ends), rule


class NextRecord(Target, init=False):
    """The value of a record that is still to come.

    Args:
        k: 1 for the next record, 2 for the one after, and so on.
    """

    k: Array

    def __init__(self, k: ArrayLike = 1) -> None:
        self._set(k=as_rank(k, "k"))
        enforce([self._rule()])

    def _rule(self) -> Rule:
        holds = is_whole(self.k) & (self.k >= 1) & (self.k <= _MOST_RECORDS)
        return Rule(holds, f"k must be at most {_MOST_RECORDS}, not {{}}", (self.k,))

    def _bind(self, sample: Sample) -> tuple[FutureTime, Rule]:
        if sample.records is None:
            raise ValueError("NextRecord needs a sample from LowerRecords or UpperRecords.")
        lowers, uppers = sample.bounds()
        descends = sample.records == "lower"
        lower, upper = (None, uppers.min(-1)) if descends else (lowers.max(-1), None)
        return FutureTime.between(RecordPivot(self.k, Flag(descends)), lower, upper), self._rule()


class FailuresWithin(Target):
    """How many of the survivors fail within a further time.

    Args:
        horizon: the time by which each of them ages.
    """

    horizon: Array

    def __post_init__(self) -> None:
        self._set(horizon=as_positive(self.horizon, "horizon"))

    def _bind(self, sample: Sample) -> tuple[Survivors, Rule]:
        if sample.limit is not None and sample.records is None:
            raise ValueError("FailuresWithin does not take right-truncated samples.")
        ages, uppers = sample.bounds()
        count = namespace(sample).where(uppers == np.inf, sample.count, 0.0)
        holds = is_whole(count).all(-1) & (self.horizon > 0)
        rule = Rule(holds, "FailuresWithin needs whole counts of survivors.")
        return Survivors(ages, count, self.horizon), rule
