"""The figures of each candidate test, with their errors."""

import dataclasses
from collections.abc import Collection
from typing import Any, NamedTuple

import jax
import numpy as np

from iwjax._core.escaping import printable
from iwjax._core.text import number, table
from iwjax.data.schemes.scheme import Scheme
from iwjax.io.notation import one_of
from iwjax.planning.outcomes import BATCHES, COMPARED
from iwjax.studies.measures import Sums
from iwjax.studies.spelling import scheme_label
from iwjax.studies.tally import OF_TEST, Tally

PRECISIONS = ("log_variance", "interval_ratio")


class Figures(NamedTuple):
    """One entry for each candidate. See `Plans`."""

    log_variance: np.ndarray
    interval_ratio: np.ndarray
    units: np.ndarray
    failures: np.ndarray
    duration: np.ndarray
    cost: np.ndarray
    assurance: np.ndarray
    false_pass: np.ndarray
    no_posterior: np.ndarray


@dataclasses.dataclass(frozen=True, repr=False)
class Plans:
    """The result of `plan`: expectations over the simulated tests, with an entry for each of the
    `schemes`. Print it for a table.

    - `log_variance`: the posterior variance of the quantity's logarithm.
    - `interval_ratio`: the upper end of its credible interval over the lower.
    - `units`, `failures`, `duration` and `cost`.
    - `assurance`: the chance of passing the requirement.
    - `false_pass`: that chance for a product that does not meet it: among such truths, if they are
      drawn; otherwise for the one of the same shape that just fails.
    - `no_posterior`: the chance of an outcome that leaves no posterior. A demonstration test
      judges it, where a clock ends the test.

    The first two are inf if any outcome gives no finite value. `answered` has the figures of the
    other outcomes, and `unanswered` counts those left out. `error` has the Monte Carlo errors.
    """

    schemes: list[Scheme]
    replicates: int
    answered: Figures
    error: Figures
    unanswered: Figures
    _batches: dict[str, np.ndarray]

    def __getattr__(self, name: str) -> np.ndarray:
        if name not in Figures._fields:
            raise AttributeError(f"Plans has no attribute {name!r}")
        is_infinite = (getattr(self.unanswered, name) > 0) & (name in PRECISIONS)
        return np.where(is_infinite, np.inf, getattr(self.answered, name))

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *Figures._fields]

    @classmethod
    def _of(cls, schemes: list[Scheme], tallies: list[Tally]) -> "Plans":
        def sums(name: str, batch: str = "") -> list[Sums]:
            return [tally.sums.get(("", "", batch, name), Sums()) for tally in tallies]

        def figures(of: Any) -> Figures:
            return Figures(*(np.array(list(map(of, sums(name)))) for name in Figures._fields))

        replicates = tallies[0].done
        batches = {
            name: np.array(
                [
                    [each.mean for each in sums(name, str(i))]
                    for i in range(min(BATCHES, replicates))
                ]
            )
            for name in COMPARED
        }
        mean, error = figures(lambda each: each.mean), figures(lambda each: each.error)
        unanswered = Figures(
            *(
                np.array([replicates - int(each.answered) for each in sums(name)])
                * ((*OF_TEST, name) in tallies[0].sums)
                for name in Figures._fields
            )
        )
        return cls(
            schemes,
            replicates,
            mean,
            error,
            unanswered,
            batches,
        )

    @classmethod
    def _joined(cls, parts: list["Plans"]) -> "Plans":
        """Of runs with the same key and replicates."""
        arrays = [(each.answered, each.error, each.unanswered, each._batches) for each in parts]
        joined = jax.tree.map(lambda *columns: np.concatenate(columns, -1), *arrays)
        return cls(
            [scheme for each in parts for scheme in each.schemes], parts[0].replicates, *joined
        )

    def difference(self, figure: str, reference: int) -> tuple[np.ndarray, np.ndarray]:
        """Each candidate's figure less that of one of them, and the error of that difference. It is
        smaller than theirs, since all candidates have the same random numbers.

        Args:
            figure: such as "log_variance".
            reference: the index of a scheme.
        """
        values = getattr(self, one_of(figure, (*COMPARED, "units"), "figure"))
        batches = self._batches.get(figure, np.zeros((2, len(values))))
        with np.errstate(invalid="ignore"):
            paired = batches - batches[:, reference, None]
            return values - values[reference], paired.std(0, ddof=1) / np.sqrt(len(paired))

    def __repr__(self) -> str:
        return f"Plans({len(self.schemes)} schemes, {self.replicates} replicates)"

    def __str__(self) -> str:
        head = f"{self.replicates:,} replicates. Monte Carlo standard errors are in brackets."
        header, rows = self._cells()
        return f"{head}\n\n{table(header, [list(map(printable, row)) for row in rows])}"

    def _cells(self, hidden: Collection[str] = ()) -> tuple[list[str], list[list[str]]]:
        shown = [
            name
            for name in Figures._fields
            if np.nan_to_num(getattr(self, name)).any()
            or (name in ("assurance", "false_pass") and not np.isnan(self.assurance).all())
        ]
        shown = [name for name in shown if name not in hidden]
        rows = [
            [scheme_label(scheme), *(self._cell(name, index) for name in shown)]
            for index, scheme in enumerate(self.schemes)
        ]
        return ["scheme", *(name.replace("_", " ") for name in shown)], rows

    def _cell(self, name: str, index: int) -> str:
        value, error, lost = (
            getattr(x, name)[index] for x in (self.answered, self.error, self.unanswered)
        )
        text = number(value) + f" ({number(float(f'{error:.2g}'))})" * bool(
            error > 1e-9 * abs(value)
        )
        if name in PRECISIONS and lost:
            return f"inf in {lost:,}" + f"; else {text}" * bool(lost < self.replicates)
        return text
