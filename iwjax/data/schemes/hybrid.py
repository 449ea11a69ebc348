"""Type-I and hybrid censoring, which withdraw no unit before the end."""

import abc

from iwjax._core.arrays import Array, as_float
from iwjax._core.checks import Rule, as_positive, as_whole, enforce
from iwjax._core.struct import static
from iwjax.data.schemes.parts import as_rank
from iwjax.data.schemes.stopping import StoppingRule, StoppingScheme


class Type1(StoppingScheme):
    """The test of `n` units stops at time `stop`."""

    n: int = static()
    stop: Array

    def __post_init__(self) -> None:
        self._set(n=as_whole(self.n, "n", 1), stop=as_positive(self.stop, "stop"))

    def _rule(self) -> StoppingRule:
        return StoppingRule(self.n, early=self.stop)


class _Hybrid(StoppingScheme, abc.ABC):
    """The fields and checks that the two kinds of hybrid censoring share."""

    n: int = static()
    r: int = static()
    stop: Array

    def __post_init__(self) -> None:
        self._set(n=as_whole(self.n, "n", 1), stop=as_positive(self.stop, "stop"))
        self._set(r=as_rank(self.r, self.n))


class HybridType1(_Hybrid):
    """The test of `n` units stops at failure `r` or time `stop`, whichever comes first."""

    def _rule(self) -> StoppingRule:
        return StoppingRule(self.r, r=self.r, late=self.stop)


class HybridType2(_Hybrid):
    """The test of `n` units stops at failure `r` or time `stop`, whichever comes last."""

    def _rule(self) -> StoppingRule:
        return StoppingRule(self.n, r=self.r, early=self.stop)


class UnifiedHybrid(StoppingScheme):
    """The test stops at failure `r`, but neither before `early` nor after `late`.

    Whatever the time, it does not stop before failure `k`.

    Args:
        n: the number of units on test.
        k, r: ranks, with k <= r. With k = 0 this is generalised Type-II hybrid censoring.
        early, late: times, in order. With early = 0 it is generalised Type-I hybrid censoring.
    """

    n: int = static()
    k: int = static()
    r: int = static()
    early: Array
    late: Array

    def __post_init__(self) -> None:
        self._set(n=as_whole(self.n, "n", 1), k=as_whole(self.k, "k", 0))
        self._set(r=as_rank(self.r, self.n))
        self._set(early=as_float(self.early, "early"), late=as_positive(self.late, "late"))
        if self.k > self.r:
            raise ValueError(f"k must not exceed r, but k is {self.k} and r is {self.r}")
        in_order = (self.early >= 0) & (self.early <= self.late)
        complaint = "early must lie between 0 and late ({}), not {}"
        enforce([Rule(in_order, complaint, (self.late, self.early))])

    def _rule(self) -> StoppingRule:
        return StoppingRule(self.n, self.k, self.r, self.early, self.late)
