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
from iwjax.studies.names import compact
from iwjax.studies.spelling import scheme_label
from iwjax.studies.tally import OF_TEST, Tally

PRECISIONS = ("log_variance", "interval_ratio")


class Figures(NamedTuple):
    """An array for each figure, with one entry for each candidate. `Plans` defines the figures."""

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
    """The result of `plan`: means over the simulated tests. Print it for a table.

    Each figure is an attribute, with an entry for each of the `schemes`:

    - `log_variance`: the posterior variance of the quantity's logarithm.
    - `interval_ratio`: the upper end of its credible interval over the lower.
    - `units`, `failures`, `duration` and `cost`.
    - `assurance`: the probability of passing the requirement.
    - `false_pass`: that probability for a product that does not meet it: among such truths, if they
      are drawn; otherwise for the one of the same shape that just fails.
    - `no_posterior`: the probability of an outcome that leaves no posterior. A demonstration test
      judges it, where a clock ends the test.

    The first two are inf if any outcome gives no finite value.

    Attributes:
        answered: the figures over the outcomes that give a finite value.
        error: their Monte Carlo standard errors.
        unanswered: for each figure, the number of outcomes that `answered` leaves out.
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
        """Return the figures from the tally of each scheme."""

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

        def left_out(name: str) -> np.ndarray:
            if (*OF_TEST, name) not in tallies[0].sums:  # the figure was not computed
                return np.zeros(len(tallies), int)
            return np.array([replicates - int(each.answered) for each in sums(name)])

        unanswered = Figures(*map(left_out, Figures._fields))
        return cls(schemes, replicates, mean, error, unanswered, batches)

    @classmethod
    def _joined(cls, parts: list["Plans"]) -> "Plans":
        """Return the candidates of several runs, which must share their key and replicates."""
        arrays = [(each.answered, each.error, each.unanswered, each._batches) for each in parts]
        joined = jax.tree.map(lambda *columns: np.concatenate(columns, -1), *arrays)
        return cls(
            [scheme for each in parts for scheme in each.schemes], parts[0].replicates, *joined
        )

    def difference(self, figure: str, reference: int) -> tuple[np.ndarray, np.ndarray]:
        """Return each candidate's figure less that of one of them, and the error of that
        difference.

        The error is smaller than those of the figures, since all candidates have the same random
        numbers.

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
        """Return the table's header and rows, without the figures that say nothing."""
        shown = [
            name
            for name in Figures._fields
            if np.nan_to_num(getattr(self, name)).any()
            or (name in ("assurance", "false_pass") and not np.isnan(self.assurance).all())
        ]
        shown = [name for name in shown if name not in hidden]
        rows = [
            [compact(scheme_label(scheme)), *(self._cell(name, index) for name in shown)]
            for index, scheme in enumerate(self.schemes)
        ]
        return ["scheme", *(name.replace("_", " ") for name in shown)], rows

    def _cell(self, name: str, index: int) -> str:
        """Return one candidate's figure as text, with its error."""
        value, error, lost = (
            getattr(x, name)[index] for x in (self.answered, self.error, self.unanswered)
        )
        text = number(value)
        if error > 1e-9 * abs(value):
            text += f" ({number(float(f'{error:.2g}'))})"
        if name in PRECISIONS and lost:
            return f"inf in {lost:,}" + (f"; else {text}" if lost < self.replicates else "")
        return text
