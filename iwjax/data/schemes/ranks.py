"""Schemes that observe the failures of fixed ranks, such as the first r."""

import abc
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from iwjax._core.arrays import Array, namespace
from iwjax._core.checks import as_whole, enforce, positive
from iwjax._core.keys import Keys
from iwjax._core.struct import static
from iwjax.data.sample import Sample
from iwjax.data.schemes.parts import (
    as_rank,
    as_times,
    ordered_hazards,
    times_at,
    with_censored,
    wrong_length,
)
from iwjax.data.schemes.scheme import BuiltIn
from iwjax.families.family import Family


class _RankScheme(BuiltIn, abc.ABC):
    """A scheme that observes only certain order statistics of n lifetimes."""

    n: int = static()

    _has_fixed_counts = True

    @abc.abstractmethod
    def _seen(self) -> np.ndarray:
        """Return the ranks that are observed, counting from 1."""

    def observe(self, times: ArrayLike) -> Sample:
        """Return the sample, given the observed failure times in any order.

        Given all n lifetimes instead, it censors them.
        """
        values, ranks = as_times(times), self._seen()
        if values.shape[-1] not in (len(ranks), self.n):
            raise wrong_length(self, f"{len(ranks)} failure times, or all {self.n}", values)
        enforce([positive(values, "a failure time")], rows=True)
        values = namespace(values).sort(values, axis=-1)
        return self._rows(values if values.shape[-1] == len(ranks) else values[..., ranks - 1])

    def _simulated(self, keys: Keys, distribution: Family) -> Sample:
        ranks = self._seen()
        hazards = ordered_hazards(keys.exponentials(ranks[-1]), self.n - np.arange(ranks[-1]))
        return self._rows(times_at(distribution, hazards[..., ranks - 1]))

    def _rows(self, times: Array) -> Sample:
        """Return a row for each observed failure, and a censored row for each run of others."""
        xp = namespace(times)
        missed = np.diff([0, *self._seen(), self.n + 1]) - 1
        gaps = np.flatnonzero(missed)
        last = times.shape[-1]
        lower = xp.where(gaps > 0, times[..., gaps - 1], 0.0)
        upper = xp.where(gaps < last, times[..., np.minimum(gaps, last - 1)], np.inf)
        return with_censored(times, 1.0, lower, upper, missed[gaps])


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
        self._set(r=as_rank(self.r, self.n))

    def _seen(self) -> np.ndarray:
        return np.arange(1, self.r + 1)

    def _times_drawn(self) -> int:
        return self.r


class MidType2(_RankScheme):
    """Of `n` failures the first `r` are seen, the next `missed` are not, and the rest are."""

    r: int = static()
    missed: int = static()

    def __post_init__(self) -> None:
        self._set(n=as_whole(self.n, "n", 1), missed=as_whole(self.missed, "missed", 0))
        self._set(r=as_rank(self.r, self.n))
        if self.r + self.missed > self.n:
            raise ValueError(f"r + missed is {self.r + self.missed}, more than n={self.n}")

    def _seen(self) -> np.ndarray:
        return np.r_[1 : self.r + 1, self.r + self.missed + 1 : self.n + 1]


class MultiplyType2(_RankScheme, init=False):
    """Only the failures of these `ranks`, counted from 1, are seen.

    Consecutive ranks give double censoring.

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
