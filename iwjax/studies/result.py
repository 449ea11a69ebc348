"""A study's results, and their tables."""

import csv
import dataclasses
import io
import os
from pathlib import Path
from typing import Any

from iwjax._core.escaping import in_spreadsheet
from iwjax.studies.folder import Folder
from iwjax.studies.measures import FIELDS, Row, measured
from iwjax.studies.tables import Layout, Names, Table, status_table, tables_of
from iwjax.studies.tally import Labels, Tally
from iwjax.studies.typesetting import as_latex, as_markdown, as_text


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
    _labelled: list[str]  # the labels that the user gave to the schemes

    @classmethod
    def _of(
        cls, settings: dict[str, Any], versions: Any, tallies: list[Tally], labels: Labels
    ) -> "StudyResult":
        def shown(field: str, key: str) -> str:
            return labels.get(field, {}).get(key, key)

        rows: list[Row] = []
        flagged: dict[tuple[str, ...], int] = {}
        for tally in tallies:
            cell = shown("scheme", tally.scheme), shown("truth", tally.truth)
            for (prior, estimator, quantity, name), sums in tally.sums.items():
                key: Any = *cell, prior, estimator, shown("quantity", quantity)
                failed = tally.done - int(sums.answered)
                rows += [Row._make((*key, *each, failed)) for each in measured(name, sums)]
            flagged |= {(*cell, *key): count for key, count in sorted(tally.flagged.items())}
        return cls(settings, versions, rows, flagged, list(labels.get("scheme", {}).values()))

    @classmethod
    def open(cls, folder: str | os.PathLike[str]) -> "StudyResult":
        """Return the results that a finished study left in its folder."""
        stored = Folder(Path(folder))
        (settings, versions), tallies = stored.settings(), stored.tallies()
        if not tallies or any(tally.done < settings["replicates"] for tally in tallies):
            raise ValueError(f"The study in {folder} is not finished. Run it again to resume.")
        return cls._of(settings, versions, tallies, stored.labels())

    def select(self, **labels: str) -> list[Row]:
        """Return the rows with these labels, as in `select(prior="default", measure="bias")`."""
        if unknown := set(labels) - set(FIELDS):
            raise ValueError(
                f"Select by {', '.join(FIELDS[:-1])} or measure, not by {unknown.pop()}."
            )
        return [row for row in self.rows if all(getattr(row, k) == v for k, v in labels.items())]

    def to_csv(self) -> str:
        """Return the rows as the text of a CSV file."""
        text = io.StringIO()
        rows = ([*map(in_spreadsheet, row[:6]), *row[6:]] for row in self.rows)
        csv.writer(text, lineterminator="\n").writerows([Row._fields, *rows])
        return text.getvalue()

    def to_latex(
        self,
        *,
        rows: Names = None,
        columns: Names = None,
        measures: Names = None,
        errors: bool = False,
    ) -> str:
        """Return the tables in LaTeX, for the packages booktabs, dcolumn and longtable.

        By default each quantity has a table of estimates and one of intervals, with the schemes
        down and the estimators across. One that is too wide for a page is cut into several.

        Args:
            rows, columns: the fields that go down and across, among "scheme", "truth", "prior",
                "estimator", "quantity" and "measure". Each value of the others gets a table.
            measures: those to show, such as ["bias", "mse"]. By default all but "mean", "rmse" and
                "risk:squared".
            errors: whether each number has its Monte Carlo standard error in brackets. Otherwise
                a note gives the largest.
        """
        return as_latex(self._tables(Layout.of(rows, columns, measures, errors)))

    def to_markdown(
        self,
        *,
        rows: Names = None,
        columns: Names = None,
        measures: Names = None,
        errors: bool = False,
    ) -> str:
        """Return the tables in Markdown. The arguments are those of `to_latex`."""
        return as_markdown(self._tables(Layout.of(rows, columns, measures, errors)))

    def __str__(self) -> str:
        return as_text(self._tables(Layout.of(None, None, None, False))).rstrip()

    def __repr__(self) -> str:
        return f"StudyResult({len(self.rows)} rows, {self.settings['replicates']} replicates)"

    def _tables(self, layout: Layout) -> list[Table]:
        """Return the tables, and last that of the statuses unless measures were chosen."""
        tables = list(tables_of(self.rows, self.settings, self._labelled, layout))
        if self.flagged and layout.measures is None:
            tables.append(status_table(self.flagged, self._labelled))
        return tables
