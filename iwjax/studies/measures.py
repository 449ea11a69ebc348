"""Performance measures as running sums, with their Monte Carlo errors.

Each measure is the mean over replicates of one statistic, as in Morris, White and Crowther (2019).
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from iwjax._core.arrays import Array, Mask
from iwjax.io.notation import spell_loss
from iwjax.posterior.losses import Loss

FIELDS = ("scheme", "truth", "prior", "estimator", "quantity", "measure")
# The measures of a point estimate, beside its risks; of an interval; and of the test itself.
OF_ESTIMATE, OF_INTERVAL = ("mean", "bias", "mse"), ("coverage", "length")
OF_COURSE = ("failures", "duration")


class Row(NamedTuple):
    """One measure of one estimator of one quantity, in one cell.

    Attributes:
        value: the measure, over the replicates that gave an answer.
        mcse: its Monte Carlo standard error.
        failed: the number of replicates that gave none.
    """

    scheme: str
    truth: str
    prior: str
    estimator: str
    quantity: str
    measure: str
    value: float
    mcse: float
    failed: int


class Sums(NamedTuple):
    """Running sums of one statistic, over the replicates that have an answer.

    Attributes:
        answered: the number of those replicates.
        total: the sum of their values.
        squares: the sum of their squared deviations from their mean.
    """

    answered: float = 0.0
    total: float = 0.0
    squares: float = 0.0

    @classmethod
    def of(cls, values: Array) -> "Sums":
        """Return the sums of the values that are not NaN."""
        known = np.asarray(values, float)[~np.isnan(np.asarray(values))]
        with np.errstate(over="ignore", invalid="ignore"):
            squares = ((known - known.sum() / max(len(known), 1)) ** 2).sum()
            return cls(float(len(known)), float(known.sum()), float(squares))

    def joined(self, other: "Sums") -> "Sums":
        """Return the sums over both sets of replicates.

        This is the pairwise update of Chan, Golub and LeVeque, which avoids cancellation.
        """
        if not (self.answered and other.answered):
            return self if self.answered else other
        count, gap = self.answered + other.answered, self.mean - other.mean
        between = gap * gap * self.answered * other.answered / count
        return Sums(count, self.total + other.total, self.squares + other.squares + between)

    @property
    def mean(self) -> float:
        return self.total / self.answered if self.answered else np.nan

    @property
    def error(self) -> float:
        """The Monte Carlo standard error of the mean."""
        return (
            (self.squares / self.answered / (self.answered - 1)) ** 0.5
            if self.answered > 1
            else np.nan
        )


def statistics(values: tuple[Array, ...], truth: Array, losses: Sequence[Loss]) -> dict[str, Array]:
    """Return each measure's statistic for each replicate, from (estimate,) or (lower, upper).

    It is NaN for a replicate with no answer, or with an infinite estimate.
    """
    is_known: Mask = ~np.isnan(np.stack(np.broadcast_arrays(*values, truth))).any(0)
    with np.errstate(all="ignore"):
        if len(values) == 2:
            lower, upper = values
            names, found = [*OF_INTERVAL], [(lower <= truth) & (truth <= upper), upper - lower]
        else:
            (estimate,) = values
            is_known &= np.isfinite(np.asarray(estimate))
            names = [*OF_ESTIMATE, *risk_names(losses)]
            found = [estimate, estimate - truth, (estimate - truth) ** 2]
            found += [loss(estimate, truth) for loss in losses]
    return {name: np.where(is_known, x, np.nan) for name, x in zip(names, found, strict=True)}


def risk_names(losses: Sequence[Loss]) -> list[str]:
    """Return the name of each loss's risk."""
    return [f"risk:{spell_loss(loss)}" for loss in losses]


def measure_names(losses: Sequence[Loss]) -> list[str]:
    """Return every measure that a study with these losses can have."""
    return [*OF_ESTIMATE, "rmse", *risk_names(losses), *OF_INTERVAL, *OF_COURSE]


def measured(name: str, sums: Sums) -> Iterator[tuple[str, float, float]]:
    """Yield the name, the value and the standard error of a measure, and after "mse" of "rmse".

    The error of the latter is by the delta method.
    """
    yield name, sums.mean, sums.error
    if name == "mse":
        root = sums.mean**0.5
        yield "rmse", root, sums.error / (2 * root) if root else 0.0
