"""Progressive Type-I interval censoring."""

import numpy as np
from numpy.typing import ArrayLike

from iwjax._core.arrays import Array, as_float, namespace
from iwjax._core.checks import Rule, as_positive, as_whole, enforce, is_whole
from iwjax._core.keys import Keys
from iwjax._core.struct import static, vector
from iwjax.data.sample import Sample, unchecked_sample
from iwjax.data.schemes.parts import not_differentiable, times_at
from iwjax.data.schemes.scheme import BuiltIn
from iwjax.families.family import Family


class ProgressiveInterval(BuiltIn, init=False):
    """Failures are counted at each inspection, and then a fraction of the survivors is withdrawn.

    The number withdrawn is rounded down. The sample's rows are each period's failures, and then
    each inspection's removals.

    Args:
        n: the number of units on test.
        inspections: their times, in order.
        fractions: one for each inspection. The last is 1, and may be left out.
    """

    n: int = static()
    inspections: Array = vector()
    fractions: Array = vector()

    def __init__(self, n: int, inspections: ArrayLike, fractions: ArrayLike) -> None:
        times, shares = as_positive(inspections, "an inspection"), as_float(fractions, "fractions")
        if (
            times.ndim != 1
            or len(times) == 0
            or shares.shape not in ((len(times),), (len(times) - 1,))
        ):
            raise ValueError("Give a list of inspections, and a list with a fraction for each.")
        xp = namespace(times, shares)
        shares = shares if len(shares) == len(times) else xp.append(shares, 1.0)
        enforce(
            [
                Rule(
                    xp.diff(times) > 0, "inspections must be in order, but {} follows", (times[1:],)
                ),
                Rule(
                    (shares >= 0) & (shares <= 1),
                    "a fraction must lie between 0 and 1, not {}",
                    (shares,),
                ),
                Rule(
                    shares[-1] == 1,
                    "The test ends at its last inspection, whose fraction is 1, not {}",
                    (shares[-1],),
                ),
            ]
        )
        self._set(n=as_whole(n, "n", 1), inspections=times, fractions=shares)

    def observe(self, failures: ArrayLike) -> Sample:
        """Return the sample, given the number of failures that each inspection found."""
        counts = as_float(failures, "failures")
        if counts.shape[-1:] != self.inspections.shape:
            raise ValueError(f"{self!r} takes {len(self.inspections)} counts of failures")
        enforce(
            [Rule(is_whole(counts) & (counts >= 0), "failures must be counts, not {}", (counts,))],
            rows=True,
        )
        alive, removals = self.n + 0 * counts[..., 0], []
        for stage, fraction in enumerate(self.fractions):
            complaint = f"inspection {stage + 1} found {{}} failures, but only {{}} units were left"
            enforce([Rule(counts[..., stage] <= alive, complaint, (counts[..., stage], alive))])
            removals.append(_share_of(alive - counts[..., stage], fraction))
            alive = alive - counts[..., stage] - removals[-1]
        return self._rows(counts, namespace(self, counts).stack(removals, -1))

    def _simulated(self, keys: Keys, distribution: Family) -> Sample:
        scheme = not_differentiable(self, self, "the inspections or the fractions")
        distribution = not_differentiable(distribution, self, "the distribution's parameters")
        lifetimes = times_at(distribution, keys.exponentials(self.n))
        xp, on_test, failures, removals = namespace(self, lifetimes), lifetimes == lifetimes, [], []
        for time, fraction in zip(scheme.inspections, scheme.fractions, strict=True):
            alive = on_test & (lifetimes > time)
            failures.append((on_test & ~alive).sum(-1))
            removals.append(_share_of(alive.sum(-1), fraction))
            # The units are in random order, so the first that still work are a random choice.
            on_test = alive & (alive.cumsum(-1) > removals[-1][..., None])
        return scheme._rows(xp.stack(failures, -1), xp.stack(removals, -1))

    def _rows(self, failures: Array, removals: Array) -> Sample:
        xp, times = namespace(self, failures), self.inspections
        count = xp.concatenate([failures, removals], -1)
        ends = (np.zeros(1), times[:-1], times), (times, np.full(len(times), np.inf))
        lower, upper = (xp.broadcast_to(xp.concatenate(parts), count.shape) for parts in ends)
        return unchecked_sample(lower, upper, count)


def _share_of(units: Array, fraction: Array) -> Array:
    """Return units * fraction, rounded down. The margin is because 0.29 * 100 < 29 in floats."""
    return namespace(units, fraction).floor(units * fraction * (1 + 1e-14))
