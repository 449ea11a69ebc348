"""One stopping rule for all the schemes that depend on time: Type-I, hybrid and adaptive.

With X_i the i-th failure, the test stops at max(X_k, min(max(X_r, early), late)), and every
survivor is then withdrawn.
"""

import abc
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from iwjax._core.arrays import Array, Real, namespace
from iwjax._core.checks import Rule, enforce
from iwjax._core.keys import Keys
from iwjax._core.struct import static
from iwjax.data.sample import Sample
from iwjax.data.schemes.parts import (
    as_times,
    at_risk,
    not_differentiable,
    ordered_hazards,
    times_at,
    with_censored,
    wrong_length,
)
from iwjax.data.schemes.scheme import BuiltIn
from iwjax.families.family import Family


class StoppingRule(NamedTuple):
    """When a test stops, and which units it withdraws before then.

    Attributes:
        most: the greatest number of failures that the test can observe.
        k: the failure that the test waits for in any case. A rank of 0 stands for time 0.
        r: the failure at which the test is planned to stop.
        early: the earliest time at which it stops.
        late: the latest, unless it is waiting for failure k.
        removals: `removals[i]` units are withdrawn at failure i + 1.
        threshold: if given, no unit is withdrawn at a failure after this time.
    """

    most: int
    k: int = 0
    r: int = 0
    early: Real = 0.0
    late: Real = np.inf
    removals: tuple[int, ...] = ()
    threshold: Real | None = None

    def end(self, times: Array) -> tuple[Array, Array]:
        """Return the time at which the test ends, and which of the ordered times it observes."""
        xp = namespace(self, times)
        early, late = (xp.asarray(time)[..., None] for time in (self.early, self.late))
        planned = xp.minimum(xp.maximum(_time_of_rank(times, self.r), early), late)
        end = xp.maximum(_time_of_rank(times, self.k), planned)
        return end, (times <= end) & (np.arange(times.shape[-1]) < self.most)

    def planned(self, failures: int) -> np.ndarray:
        """Return the planned removals at each of the first `failures` failures."""
        return np.pad(np.array(self.removals, int), (0, failures - len(self.removals)))

    def removed(self, times: Array) -> Array:
        """Return the removals at each of the ordered times, supposing that the test reaches it."""
        planned = self.planned(times.shape[-1])
        if self.threshold is None:
            return planned
        return planned * (times <= namespace(self).asarray(self.threshold)[..., None])


def _time_of_rank(times: Array, rank: int) -> Array:
    """Return the ordered time of this rank: 0 for rank 0, and inf for a rank past the last."""
    if 1 <= rank <= times.shape[-1]:
        return times[..., rank - 1 : rank]
    return np.full((*times.shape[:-1], 1), np.inf if rank else 0.0)


class StoppingScheme(BuiltIn, abc.ABC):
    """A scheme that is defined by a `StoppingRule`.

    Its sample's rows are the failures, then each planned removal, then the survivors at the end.
    """

    @abc.abstractmethod
    def _rule(self) -> StoppingRule: ...

    def observe(self, times: ArrayLike) -> Sample:
        """Return the sample, given the failure times in any order, padded with inf in a batch.

        A scheme with no removals also accepts all n lifetimes, and censors them.
        """
        values, rule, most = as_times(times), self._rule(), self._times_drawn()
        if values.shape[-1] > most:
            raise wrong_length(
                self, f"at most {'n=' if most == self.n else ''}{most} failure times", values
            )
        complaint = "a failure time must be positive, or inf for none, not {}"
        enforce([Rule(values > 0, complaint, (values,))], rows=True)
        ordered = namespace(values).sort(values, axis=-1)
        if rule.removals:
            none = np.full((*values.shape[:-1], most - values.shape[-1]), np.inf)
            ordered = namespace(values).concatenate([ordered, none], -1)
        end, seen = rule.end(ordered)
        rank = "k" if rule.k else "m" if hasattr(self, "removals") else "r"
        enforce(
            [Rule(end[..., 0] < np.inf, f"{self!r} goes on until failure {rank}, which is missing")]
        )
        if values.shape[-1] < self.n:
            complaint = "the failure at {} comes after the test's end, at {}"
            is_in_time = seen | (ordered == np.inf)
            enforce([Rule(is_in_time, complaint, (ordered, end))])
            # Under a transform nothing was raised, so NaN marks the data set as invalid.
            ordered = namespace(end, ordered).where(is_in_time, ordered, np.nan)
        return self._rows(ordered)

    def _simulated(self, keys: Keys, distribution: Family) -> Sample:
        scheme = not_differentiable(self, self, "the scheme's times")
        distribution = not_differentiable(distribution, self, "the distribution's parameters")
        rule, waits = scheme._rule(), keys.exponentials(self._times_drawn())

        def times_under(removals: Array) -> Array:
            return times_at(distribution, ordered_hazards(waits, at_risk(self.n, removals)))

        times = times_under(rule.planned(self._times_drawn()))
        # The planned times are right up to the first failure after the threshold, so they show
        # which removals happen. The same waits then give the actual times.
        return scheme._rows(times if rule.threshold is None else times_under(rule.removed(times)))

    def _rows(self, times: Array) -> Sample:
        rule, xp = self._rule(), namespace(self, times)
        end, seen = rule.end(times)
        # A NaN, which only a transform lets through, stays in its row to be flagged.
        seen, held = seen | xp.isnan(times), xp.minimum(times, end)
        removed, stages = seen * rule.removed(times), np.flatnonzero(rule.removals)
        survivors = self.n - (seen + removed).sum(-1, keepdims=True)
        ages = xp.concatenate([held[..., stages], end], -1)
        counts = xp.concatenate([removed[..., stages], survivors], -1)
        return with_censored(held, seen * 1.0, ages, np.inf, counts)


class WithRemovals(StoppingScheme, abc.ABC):
    """A stopping scheme with progressive removals, the last of which is made when it stops."""

    removals: tuple[int, ...] = static()

    @property
    def n(self) -> int:  # type: ignore[override]
        """The number of units on test."""
        return len(self.removals) + sum(self.removals)

    def _times_drawn(self) -> int:
        return self._rule().most

    def _rule_with(self, **changes: Any) -> StoppingRule:
        """Return the rule of progressive Type-II censoring, with these fields changed."""
        m = len(self.removals)
        return StoppingRule(m, r=m, removals=self.removals[:-1])._replace(**changes)
