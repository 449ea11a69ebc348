"""Adaptive progressive censoring."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from iwjax._core.arrays import Array
from iwjax._core.checks import Rule, as_positive, enforce
from iwjax.data.schemes.parts import as_removals
from iwjax.data.schemes.stopping import StoppingRule, WithRemovals


class AdaptiveProgressive(WithRemovals, init=False):
    """Progressive Type-II censoring that stops withdrawing units after the time `threshold`.

    This makes a slow test end sooner. The units that remain are withdrawn at failure m.

    Args:
        removals: one count for each of the m failures that are planned.
        threshold: a time.
        stop: a later time, at which the test ends if it still runs: the "improved" scheme.
        n: the number of units on test. If given, it must equal m plus the removals.
    """

    threshold: Array
    stop: Array | None

    def __init__(
        self,
        removals: Iterable[int],
        threshold: ArrayLike,
        stop: ArrayLike | None = None,
        *,
        n: int | None = None,
    ) -> None:
        self._set(removals=as_removals(removals, n), threshold=as_positive(threshold, "threshold"))
        self._set(stop=None if stop is None else as_positive(stop, "stop"))
        if self.stop is not None:
            complaint = "stop must not be before threshold ({}), not {}"
            enforce([Rule(self.stop >= self.threshold, complaint, (self.threshold, self.stop))])

    def _rule(self) -> StoppingRule:
        late = np.inf if self.stop is None else self.stop
        return self._rule_with(threshold=self.threshold, late=late)
