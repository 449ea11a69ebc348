"""Performance measures as running sums, with their Monte Carlo errors.

Each measure is the mean over replicates of one statistic, as in Morris, White and Crowther (2019).
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from iwjax._core.arrays import Array, namespace
from iwjax.io.notation import spell_loss
from iwjax.posterior.losses import Loss


class Sums(NamedTuple):
    """Over the replicates with an answer: their number, total, and squares about their mean."""

    answered: float = 0.0
    total: float = 0.0
    squares: float = 0.0

    @classmethod
    def of(cls, values: Array) -> "Sums":
        return cls(*sums_of(values).tolist())

    def joined(self, other: "Sums") -> "Sums":
        """By the pairwise update of Chan, Golub and LeVeque, which does not cancel."""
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
        return (
            (self.squares / self.answered / (self.answered - 1)) ** 0.5
            if self.answered > 1
            else np.nan
        )


def sums_of(values: Array) -> Array:
    """The three numbers of `Sums`, over the values that are not NaN."""
    xp, known = namespace(values), values == values
    with np.errstate(over="ignore", invalid="ignore"):
        answered, total = known.sum(), xp.where(known, values, 0.0).sum()
        offsets = xp.where(known, values - total / xp.maximum(answered, 1), 0.0)
        return xp.stack([answered, total, (offsets**2).sum()])


def statistics(values: tuple[Array, ...], truth: Array, losses: Sequence[Loss]) -> dict[str, Array]:
    """Each measure's statistic; NaN for a replicate with no answer, or an infinite estimate."""
    xp = namespace(values, truth)
    with np.errstate(all="ignore"):
        if len(values) == 2:
            lower, upper = values
            known = ~(xp.isnan(lower) | xp.isnan(upper) | xp.isnan(truth))
            found = {"coverage": (lower <= truth) & (truth <= upper), "length": upper - lower}
        else:
            (estimate,) = values
            known = xp.isfinite(estimate) & ~xp.isnan(truth)
            found = {"mean": estimate, "bias": estimate - truth, "mse": (estimate - truth) ** 2}
            found |= {f"risk:{spell_loss(loss)}": loss(estimate, truth) for loss in losses}
    return {name: xp.where(known, statistic, np.nan) for name, statistic in found.items()}


def measured(name: str, sums: Sums) -> Iterator[tuple[str, float, float]]:
    """The measure, and any that derive from it, each with its value and error."""
    yield name, sums.mean, sums.error
    if name == "mse":
        root = sums.mean**0.5
        yield "rmse", root, sums.error / (2 * root) if root else 0.0
