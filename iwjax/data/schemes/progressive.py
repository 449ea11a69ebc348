"""Progressive Type-II censoring, of units or of groups of them."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from iwjax._core.arrays import Array
from iwjax._core.checks import as_whole
from iwjax._core.keys import Keys
from iwjax._core.struct import static
from iwjax.data.sample import Sample
from iwjax.data.schemes.parts import (
    as_removals,
    at_risk,
    failure_times,
    ordered_hazards,
    times_at,
    with_censored,
)
from iwjax.data.schemes.scheme import BuiltIn
from iwjax.families.family import Family


class _Progressive(BuiltIn, init=False):
    """Progressive Type-II censoring of groups of `_group` units, where a group may be one unit."""

    removals: tuple[int, ...] = static()

    _has_fixed_counts = True

    @property
    def _group(self) -> int:
        return 1

    @property
    def n(self) -> int:  # type: ignore[override]
        """The number of units on test, or of groups."""
        return len(self.removals) + sum(self.removals)

    def observe(self, times: ArrayLike) -> Sample:
        """Return the sample, given the failure times in any order."""
        return self._rows(failure_times(self, times, len(self.removals)))

    def _times_drawn(self) -> int:
        return len(self.removals)

    def _simulated(self, keys: Keys, distribution: Family) -> Sample:
        units = self._group * at_risk(self.n, np.array(self.removals))
        hazards = ordered_hazards(keys.exponentials(len(units)), units)
        return self._rows(times_at(distribution, hazards))

    def _rows(self, times: Array) -> Sample:
        withdrawn = self._group * (np.array(self.removals) + 1) - 1
        stages = np.flatnonzero(withdrawn)
        return with_censored(times, 1.0, times[..., stages], np.inf, withdrawn[stages])


class ProgressiveType2(_Progressive, init=False):
    """At failure i, `removals[i]` working units are withdrawn at random.

    Args:
        removals: one count for each failure.
        n: the number of units on test. If given, it must equal the failures plus the removals.
    """

    def __init__(self, removals: Iterable[int], *, n: int | None = None) -> None:
        self._set(removals=as_removals(removals, n))


class ProgressiveFirstFailure(_Progressive, init=False):
    """Units are tested in groups. At failure i its own group leaves, and `removals[i]` more.

    Args:
        removals: one count of groups for each failure.
        group: the units in each group.
        n: the number of groups. If given, it must equal the failures plus the removals.
    """

    group: int = static()

    def __init__(self, removals: Iterable[int], group: int, *, n: int | None = None) -> None:
        self._set(removals=as_removals(removals, n), group=as_whole(group, "group", 1))

    @property
    def _group(self) -> int:
        return self.group
