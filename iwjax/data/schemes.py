"""Life-test designs. Each turns what was seen into a `Sample`, and simulates its experiment."""

import abc
from collections.abc import Iterable
from typing import Any, ClassVar, Literal

import jax
import numpy as np
from numpy.typing import ArrayLike

from iwjax._core.arrays import Array, Real, as_float, namespace
from iwjax._core.checks import Rule, as_positive, as_whole, enforce, positive
from iwjax._core.flags import Flag
from iwjax._core.keys import Keys
from iwjax._core.struct import Struct, static
from iwjax.data.sample import Sample, unchecked_sample
from iwjax.families.family import (
    Family,
    Size,
    check_distribution,
    require_representable,
    time_at_hazard,
)


class Scheme(Struct, abc.ABC):
    """A design for an experiment."""

    _descends: ClassVar[bool] = False

    @abc.abstractmethod
    def observe(self, times: ArrayLike) -> Sample:
        """The sample for the observed times. Axes before the last are a batch."""

    def simulate(self, key: Any, distribution: Family, size: Size = None) -> Sample:
        """Run the experiment. Data set i is the same whatever the size.

        Args:
            key: a JAX key or an integer seed.
            distribution: the lifetimes' distribution, or a batch of them.
            size: the number of experiments, or the batch's axes; by default one.
        """
        check_distribution(distribution)
        keys = Keys.of(key, distribution.batch_of(size))
        return self._from_simulated(self._simulated_times(keys, distribution))

    def _simulated_times(self, keys: Keys, distribution: Family) -> Array:
        distribution = jax.tree.map(lambda leaf: leaf[..., None], distribution)
        return time_at_hazard(distribution, self._hazards(keys), Flag(self._descends))

    def _from_simulated(self, times: Array) -> Sample:
        require_representable(times)
        return self._rows(times)

    def _ranks_simulated(self) -> int:
        """How many ordered times one experiment draws."""
        return self.n  # type: ignore[attr-defined]

    @abc.abstractmethod
    def _hazards(self, keys: Keys) -> Array:
        """The cumulative hazards of each experiment's times, in order."""

    @abc.abstractmethod
    def _rows(self, times: Array) -> Sample:
        """The sample for checked times, in order."""


def _spacings(keys: Keys, at_risk: np.ndarray) -> Array:
    """Ordered exponentials without a sort: each wait is exponential over the number at risk."""
    return (keys.exponentials(len(at_risk)) / at_risk).cumsum(-1)


def _as_times(times: ArrayLike) -> Array:
    array = as_float(times, "times")
    return array[None] if array.ndim == 0 else array


def _wrong_length(scheme: Scheme, expected: str, times: Array) -> ValueError:
    return ValueError(f"{scheme!r} takes {expected}, but times has {times.shape[-1]} values")


def _as_rank(r: Any, n: int) -> int:
    rank = as_whole(r, "r", 1)
    if rank > n:
        raise ValueError(f"r is {rank}, but there cannot be more failures than the n={n} units")
    return rank


def _with_censored(times: Array, seen: Real, lower: Array, upper: Real, count: Array) -> Sample:
    """Failure rows, each of `seen` units, followed by censored rows."""
    xp = namespace(times, seen, lower, upper, count)
    batch = np.broadcast_shapes(times.shape[:-1], lower.shape[:-1])

    def join(first: Real, second: Real) -> Array:
        parts = (first, times.shape[-1]), (second, lower.shape[-1])
        return xp.concatenate([xp.broadcast_to(part, (*batch, rows)) for part, rows in parts], -1)

    return unchecked_sample(join(times, lower), join(times, upper), join(seen, count))


class _RankScheme(Scheme):
    """The failures of certain ranks among n are seen."""

    n: int = static()

    @abc.abstractmethod
    def _seen(self) -> np.ndarray:
        """The ranks that are seen, from 1."""

    def observe(self, times: ArrayLike) -> Sample:
        """From the observed failure times in any order; or from all n lifetimes, to censor them."""
        values, ranks = _as_times(times), self._seen()
        if values.shape[-1] not in (len(ranks), self.n):
            raise _wrong_length(self, f"{len(ranks)} failure times, or all {self.n}", values)
        enforce([positive(values, "a failure time")], rows=True)
        values = namespace(values).sort(values, axis=-1)
        return self._rows(values if values.shape[-1] == len(ranks) else values[..., ranks - 1])

    def _hazards(self, keys: Keys) -> Array:
        ranks = self._seen()
        return _spacings(keys, self.n - np.arange(ranks[-1]))[..., ranks - 1]

    def _rows(self, times: Array) -> Sample:
        xp = namespace(times)
        missed = np.diff([0, *self._seen(), self.n + 1]) - 1
        gaps = np.flatnonzero(missed)
        last = times.shape[-1]
        lower = xp.where(gaps > 0, times[..., gaps - 1], 0.0)
        upper = xp.where(gaps < last, times[..., np.minimum(gaps, last - 1)], np.inf)
        return _with_censored(times, 1.0, lower, upper, missed[gaps])


class Complete(_RankScheme):
    """All `n` units are run to failure."""

    def __post_init__(self) -> None:
        self._set(n=as_whole(self.n, "n", 1))

    def _seen(self) -> np.ndarray:
        return np.arange(1, self.n + 1)


class Type2(_RankScheme):
    """The test of `n` units stops at failure `r`."""

    r: int = static()

    def __post_init__(self) -> None:
        self._set(n=as_whole(self.n, "n", 1))
        self._set(r=_as_rank(self.r, self.n))

    def _seen(self) -> np.ndarray:
        return np.arange(1, self.r + 1)

    def _ranks_simulated(self) -> int:
        return self.r


class MidType2(_RankScheme):
    """Of `n` failures the first `r` are seen, the next `missed` are not, and the rest are."""

    r: int = static()
    missed: int = static()

    def __post_init__(self) -> None:
        self._set(n=as_whole(self.n, "n", 1), missed=as_whole(self.missed, "missed", 0))
        self._set(r=_as_rank(self.r, self.n))
        if self.r + self.missed > self.n:
            raise ValueError(f"r + missed is {self.r + self.missed}, more than n={self.n}")

    def _seen(self) -> np.ndarray:
        return np.r_[1 : self.r + 1, self.r + self.missed + 1 : self.n + 1]


class MultiplyType2(_RankScheme, init=False):
    """Only the failures of these `ranks` (from 1) are seen. One run is double censoring.

    Args:
        n: the number of units on test.
        ranks: strictly increasing, and at most `n`.
    """

    ranks: tuple[int, ...] = static()

    def __init__(self, n: int, ranks: Iterable[int]) -> None:
        self._set(n=as_whole(n, "n", 1), ranks=tuple(as_whole(k, "a rank", 1) for k in ranks))
        if not self.ranks or np.any(np.diff([*self.ranks, self.n + 1]) <= 0):
            raise ValueError(f"ranks must increase strictly and not pass n={n}, not {self.ranks}")

    def _seen(self) -> np.ndarray:
        return np.array(self.ranks)


class ProgressiveType2(Scheme, init=False):
    """At failure i, `removals[i]` working units are withdrawn at random.

    Args:
        removals: one count for each failure.
        n: the number of units on test. If given, it must equal the failures plus the removals.
    """

    removals: tuple[int, ...] = static()

    def __init__(self, removals: Iterable[int], *, n: int | None = None) -> None:
        self._set(removals=tuple(as_whole(count, "a removal", 0) for count in removals))
        if not self.removals:
            raise ValueError("removals needs one entry for each failure, and has none")
        if n is not None and n != self.n:
            raise ValueError(f"n is {n}, but the failures and removals add up to {self.n}")

    @property
    def n(self) -> int:
        """The number of units on test."""
        return len(self.removals) + sum(self.removals)

    def observe(self, times: ArrayLike) -> Sample:
        """From the failure times, in any order."""
        values = _as_times(times)
        if values.shape[-1] != len(self.removals):
            raise _wrong_length(self, f"{len(self.removals)} failure times", values)
        enforce([positive(values, "a failure time")], rows=True)
        return self._rows(namespace(values).sort(values, axis=-1))

    def _ranks_simulated(self) -> int:
        return len(self.removals)

    def _hazards(self, keys: Keys) -> Array:
        leaving = np.array(self.removals) + 1
        return _spacings(keys, np.cumsum(leaving[::-1])[::-1])

    def _rows(self, times: Array) -> Sample:
        removals = np.array(self.removals)
        stages = np.flatnonzero(removals)
        return _with_censored(times, 1.0, times[..., stages], np.inf, removals[stages])


class _ClockScheme(Scheme):
    """The clock has a say in when the test ends, so the number of failures is random."""

    n: int = static()

    @abc.abstractmethod
    def _end(self, times: Array) -> tuple[Array, Array]:
        """When the test ends, and which of the ordered times it sees."""

    def observe(self, times: ArrayLike) -> Sample:
        """From the failure times in any order, padded with inf in a batch; or all n lifetimes."""
        values = _as_times(times)
        if values.shape[-1] > self.n:
            raise _wrong_length(self, f"at most n={self.n} failure times", values)
        complaint = "a failure time must be positive, or inf for none, not {}"
        enforce([Rule(values > 0, complaint, (values,))], rows=True)
        ordered = namespace(values).sort(values, axis=-1)
        end, seen = self._end(ordered)
        enforce([Rule(end[..., 0] < np.inf, f"{self!r} goes on until failure r, which is missing")])
        if values.shape[-1] < self.n:
            complaint = "the failure at {} comes after the test's end, at {}"
            enforce([Rule(seen | (ordered == np.inf), complaint, (ordered, end))])
        return self._rows(ordered)

    def _from_simulated(self, times: Array) -> Sample:
        require_representable(namespace(self, times).minimum(times, self._end(times)[0]))
        return self._rows(times)

    def _hazards(self, keys: Keys) -> Array:
        return _spacings(keys, self.n - np.arange(self.n))

    def _rows(self, times: Array) -> Sample:
        xp = namespace(self, times)
        end, seen = self._end(times)
        # A NaN, which only a transform lets through, stays in its row to be flagged.
        seen = seen | xp.isnan(times)
        survivors = self.n - seen.sum(-1, keepdims=True)
        return _with_censored(xp.minimum(times, end), seen * 1.0, end, np.inf, survivors)


def _time_of_rank(times: Array, rank: int) -> Array:
    missing = np.full((*times.shape[:-1], 1), np.inf)
    return times[..., rank - 1 : rank] if rank <= times.shape[-1] else missing


class Type1(_ClockScheme):
    """The test of `n` units stops at time `stop`."""

    stop: Array

    def __post_init__(self) -> None:
        self._set(n=as_whole(self.n, "n", 1), stop=as_positive(self.stop, "stop"))

    def _end(self, times: Array) -> tuple[Array, Array]:
        end = self.stop[..., None]
        return end, times <= end


class _Hybrid(_ClockScheme):
    r: int = static()
    stop: Array

    def __post_init__(self) -> None:
        self._set(n=as_whole(self.n, "n", 1), stop=as_positive(self.stop, "stop"))
        self._set(r=_as_rank(self.r, self.n))


class HybridType1(_Hybrid):
    """The test of `n` units stops at failure `r` or time `stop`, whichever comes first."""

    def _end(self, times: Array) -> tuple[Array, Array]:
        end = namespace(self, times).minimum(_time_of_rank(times, self.r), self.stop[..., None])
        return end, (times <= end) & (np.arange(times.shape[-1]) < self.r)


class HybridType2(_Hybrid):
    """The test of `n` units stops at failure `r` or time `stop`, whichever comes last."""

    def _end(self, times: Array) -> tuple[Array, Array]:
        end = namespace(self, times).maximum(_time_of_rank(times, self.r), self.stop[..., None])
        return end, times <= end


class _Records(Scheme):
    """Each record is a draw truncated at the record before it."""

    n: int = static()

    def __post_init__(self) -> None:
        self._set(n=as_whole(self.n, "n", 1))

    def observe(self, times: ArrayLike) -> Sample:
        """From the record values, in the order in which they were set."""
        values = _as_times(times)
        if values.shape[-1] != self.n:
            raise _wrong_length(self, f"{self.n} records", values)
        previous = self._previous(values)
        beats, side = (
            (values < previous, "below") if self._descends else (values > previous, "above")
        )
        complaint = f"a record must be {side} the one before ({{}}), not {{}}"
        enforce(
            [positive(values, "a record"), Rule(beats, complaint, (previous, values))], rows=True
        )
        return self._rows(values)

    def _previous(self, values: Array) -> Array:
        first = np.full((*values.shape[:-1], 1), np.inf if self._descends else 0.0)
        return namespace(values).concatenate([first, values[..., :-1]], axis=-1)

    def _hazards(self, keys: Keys) -> Array:
        return _spacings(keys, np.ones(self.n))

    def _rows(self, times: Array) -> Sample:
        kind: Literal["lower", "upper"] = "lower" if self._descends else "upper"
        truncation = {"limit" if self._descends else "entry": self._previous(times)}
        return unchecked_sample(times, times, 1.0, records=kind, **truncation)


class LowerRecords(_Records):
    """The first `n` values of a series that are each below all before them."""

    _descends = True


class UpperRecords(_Records):
    """The first `n` values of a series that are each above all before them."""
