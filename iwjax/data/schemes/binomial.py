"""Progressive censoring whose removals are random."""

import numpy as np
from numpy.typing import ArrayLike

from iwjax._core.arrays import Array, as_float, namespace
from iwjax._core.checks import Rule, as_whole, enforce, is_whole
from iwjax._core.keys import Keys
from iwjax._core.struct import static
from iwjax.data.sample import Sample
from iwjax.data.schemes.parts import (
    as_rank,
    at_risk,
    failure_times,
    not_differentiable,
    ordered_hazards,
    times_at,
    with_censored,
)
from iwjax.data.schemes.scheme import BuiltIn
from iwjax.families.family import Family


class BinomialRemovals(BuiltIn):
    """Progressive Type-II censoring in which the number withdrawn at each failure is binomial.

    At each failure, each unit that can still be spared is withdrawn with probability `p`. The rest
    leave at failure `m`. The sample's rows are the m failures, and then the removals at each.

    Args:
        n: the number of units on test.
        m: the number of failures, so that n - m units can be spared.
        p: the probability of withdrawal, from 0 to 1.
    """

    n: int = static()
    m: int = static()
    p: Array

    def __post_init__(self) -> None:
        self._set(n=as_whole(self.n, "n", 1), p=as_float(self.p, "p"))
        self._set(m=as_rank(self.m, self.n, "m"))
        enforce(
            [Rule((self.p >= 0) & (self.p <= 1), "p must lie between 0 and 1, not {}", (self.p,))]
        )

    def observe(self, times: ArrayLike, removals: ArrayLike) -> Sample:
        """Return the sample, given the failure times in any order and the removals in order."""
        ordered, counts = failure_times(self, times, self.m), as_float(removals, "removals")
        if counts.shape[-1:] != (self.m,):
            raise ValueError(f"{self!r} takes {self.m} removals, one for each failure")
        whole = Rule(
            is_whole(counts) & (counts >= 0), "a removal must be a count, not {}", (counts,)
        )
        enforce([whole], rows=True)
        total = counts.sum(-1)
        complaint = f"the removals must add up to {self.n - self.m}, not {{}}"
        enforce([Rule(total == self.n - self.m, complaint, (total,))])
        is_sound = whole.holds & (total == self.n - self.m)[..., None]
        # Under a transform nothing was raised, so NaN marks the data set as invalid.
        counts = namespace(counts).where(is_sound, counts, np.nan)
        return with_censored(ordered, 1.0, ordered, np.inf, counts)

    def _simulated(self, keys: Keys, distribution: Family) -> Sample:
        xp, waits = namespace(self, keys), keys.exponentials(self.n)
        p = not_differentiable(self.p, self, "p")
        # Each of the n - m removals is put off past a failure with probability 1 - p, so the
        # failure at which it happens is geometric.
        with np.errstate(divide="ignore", invalid="ignore"):
            stages = xp.floor(waits[..., self.m :] / xp.abs(xp.log1p(-p))[..., None])
        stages = xp.fmin(stages, self.m - 1)
        counts = xp.stack([(stages == stage).sum(-1) for stage in range(self.m)], -1)
        times = times_at(
            distribution, ordered_hazards(waits[..., : self.m], at_risk(self.n, counts))
        )
        return with_censored(times, 1.0, times, np.inf, counts)
