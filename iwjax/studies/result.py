"""A study's results, and their tables."""

import csv
import dataclasses
import io
import math
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from iwjax._core.escaping import in_latex, in_markdown, in_spreadsheet, printable
from iwjax._core.text import table
from iwjax.studies.folder import Folder
from iwjax.studies.measures import measured
from iwjax.studies.tally import Tally

LABELS = ("scheme", "truth", "prior", "estimator", "quantity")
_INTERVAL_MEASURES = ("coverage", "length")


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


@dataclasses.dataclass(frozen=True, repr=False)
class StudyResult:
    """The result of `study`. Print it for tables; `pandas.DataFrame(result.rows)` is tidy.

    Attributes:
        settings: the study's keywords, as a study file spells them.
        versions: each set of versions of iwjax and its libraries that has worked on the study.
        rows: one for each measure of each estimator in each cell.
        flagged: the number of fits with each non-zero status, by (scheme, truth, prior, method,
            status).
    """

    settings: dict[str, Any]
    versions: list[dict[str, str]]
    rows: list[Row]
    flagged: dict[tuple[str, ...], int]

    @classmethod
    def _of(cls, settings: dict[str, Any], versions: Any, tallies: list[Tally]) -> "StudyResult":
        rows = [
            Row(tally.scheme, tally.truth, *key[:3], *measure, tally.done - int(sums.answered))  # type: ignore[call-arg, arg-type]
            for tally in tallies
            for key, sums in tally.sums.items()
            for measure in measured(key[3], sums)
        ]
        flagged = {
            (tally.scheme, tally.truth, *key): count
            for tally in tallies
            for key, count in sorted(tally.flagged.items())
        }
        return cls(settings, versions, rows, flagged)

    @classmethod
    def open(cls, folder: str | os.PathLike[str]) -> "StudyResult":
        """Return the results that a finished study left in its folder."""
        stored = Folder(Path(folder))
        (settings, versions), tallies = stored.settings(), stored.tallies()
        if not tallies or any(tally.done < settings["replicates"] for tally in tallies):
            raise ValueError(f"The study in {folder} is not finished. Run it again to resume.")
        return cls._of(settings, versions, tallies)

    def select(self, **labels: str) -> list[Row]:
        """Return the rows with these labels, as in `select(prior="default", measure="bias")`."""
        if unknown := set(labels) - {*LABELS, "measure"}:
            raise ValueError(f"Select by {', '.join(LABELS)} or measure, not by {unknown.pop()}.")
        return [row for row in self.rows if all(getattr(row, k) == v for k, v in labels.items())]

    def to_csv(self) -> str:
        """Return the rows as the text of a CSV file."""
        text = io.StringIO()
        rows = ([*map(in_spreadsheet, row[:6]), *row[6:]] for row in self.rows)
        csv.writer(text, lineterminator="\n").writerows([Row._fields, *rows])
        return text.getvalue()

    def to_markdown(self) -> str:
        """Return the tables in Markdown."""
        return self._document("pipe", in_markdown)

    def to_latex(self) -> str:
        """Return the tables in LaTeX."""
        return self._document("latex_raw", in_latex)

    def __str__(self) -> str:
        return self._document("simple", printable).rstrip()

    def __repr__(self) -> str:
        return f"StudyResult({len(self.rows)} rows, {self.settings['replicates']} replicates)"

    def _document(self, style: str, escape: Callable[[str], str]) -> str:
        parts = [
            escape(
                f"{self.settings['replicates']:,} replicates, {self.settings['family']}, seed "
                f"{self.settings['seed']}. Monte Carlo standard errors are in brackets."
            )
        ]
        for title, header, lines in self._tables():
            cells = [list(map(escape, line)) for line in (header, *lines)]
            parts += [escape(title), table(cells[0], cells[1:], style)]
        return "\n\n".join(parts) + "\n"

    def _tables(self) -> Iterator[tuple[str, list[str], list[list[str]]]]:
        """Yield the title, the header and the lines of each table."""
        groups: dict[str, list[Row]] = {"Estimates": [], "intervals": [], "Tests": []}
        for row in self.rows:
            kind = "intervals" if row.measure in _INTERVAL_MEASURES else "Estimates"
            if row.measure != "risk:squared":  # which would repeat "mse"
                groups[kind if row.estimator else "Tests"].append(row)
        for kind, rows in groups.items():
            if rows:
                level = f"{100 * self.settings['level']:g}% " if kind == "intervals" else ""
                yield _pivoted(level + kind, rows)
        if self.flagged:
            lines = [[*key, f"{count:,}"] for key, count in self.flagged.items()]
            yield "Fits with a non-zero status", [*LABELS[:3], "method", "status", "fits"], lines


def _pivoted(title: str, rows: list[Row]) -> tuple[str, list[str], list[list[str]]]:
    """Return a table with a column for each measure. A shared scheme or truth goes in its title."""
    shared = [name for name in LABELS[:2] if len({getattr(row, name) for row in rows}) == 1]
    shown = [name for name in LABELS[: None if rows[0].estimator else 2] if name not in shared]
    measures = list(dict.fromkeys(row.measure for row in rows))
    groups: dict[tuple[str, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(getattr(row, name) for name in shown), []).append(row)
    lines = [
        [*key, *map(_with_error, group), f"{max(row.failed for row in group):,}"]
        for key, group in groups.items()
    ]
    title = "; ".join([title, *(getattr(rows[0], name) for name in shared)])
    return title, [*shown, *measures, "failed"], lines


def _with_error(row: Row) -> str:
    return "-" if math.isnan(row.value) else f"{row.value:#.4g} ({row.mcse:.2g})"
