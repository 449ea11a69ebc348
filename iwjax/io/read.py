"""`read`: from a user's file or data frame to a `Sample`."""

import os
from typing import Any, NamedTuple

import jax
import numpy as np

from iwjax._core.status import warn
from iwjax.data.sample import Sample
from iwjax.io.cells import Grid, Table, as_text, quoted
from iwjax.io.decoding import decode
from iwjax.io.delimited import grid_of_text
from iwjax.io.frames import table_of_object
from iwjax.io.header import table_of
from iwjax.io.hints import Hints
from iwjax.io.layout import find_layout
from iwjax.io.nevada import looks_like_nevada, table_of_nevada
from iwjax.io.other_workbooks import grid_of_other_workbook, is_other_workbook
from iwjax.io.outcomes import doubts_of_status
from iwjax.io.rows import rows_of
from iwjax.io.unused import check_censoring, check_units, doubts
from iwjax.io.workbook import grid_of_workbook

MOST_BYTES = 100_000_000


class Reading(NamedTuple):
    """`columns` names the column behind each role; `left_out` describes what was not used, and
    `doubts` what of that could change the answer. `unit` is that of time, if the file tells."""

    sample: Sample
    groups: np.ndarray | None
    columns: dict[str, str]
    left_out: list[str]
    doubts: list[str]
    unit: str | None

    def warn(self) -> None:
        for doubt in self.doubts:
            warn(True, doubt)

    def by_group(self) -> dict[str, Sample]:
        assert self.groups is not None
        members: dict[str, list[int]] = {}
        for row, name in enumerate(self.groups):
            members.setdefault(name, []).append(row)
        return {name: _rows_at(self.sample, np.array(rows)) for name, rows in members.items()}


def _rows_at(sample: Sample, rows: np.ndarray) -> Sample:
    return jax.tree.map(lambda column: column[rows], sample)


def read(source: Any, **hints: Any) -> Sample:
    """The sample in a file, a pandas or Polars frame, a dict of columns or SciPy's `CensoredData`.

    A file is a path or an open file: CSV, TSV, a list of numbers, xlsx, xls or ods. An unused
    column that could change the answer gives an `AnswerWarning`. What cannot be told from the data
    raises a `ValueError` that names the keyword, as a flag, to settle it:

        time, status, count, lower, upper, entry, limit   a column's name, or its number from 1
        failures, survivors, inspected   likewise, for columns that count each outcome
        start_date, end_date, as_of      two columns of dates, and the date of the data
        date_order         "dmy" or "mdy"
        failed, survived, failed_before, failed_between   a status, or a list of them
        ignore             columns to leave out
        nevada, wrapped    True for a Nevada chart, or for a list with several times a line
        skip               lines to pass over
        decimal            "point" or "comma"
        sheet, encoding    of a workbook, and of text

    Args:
        source: the file, frame, dict or `CensoredData`.
        hints: the keywords above.

    >>> import io, iwjax as iw
    >>> iw.read(io.StringIO("Hours;State\\n12,5;F\\n30;S\\n41,2;F"))
    Sample(3 rows, 3 units, 2 failures)
    """
    if "by" in hints:
        raise ValueError("To read groups, use read_groups(source, by).")
    reading = reading_of(source, Hints.of_keywords(hints))
    reading.warn()
    return reading.sample


def read_groups(source: Any, by: Any, **hints: Any) -> dict[str, Sample]:
    """A sample for each value in the column `by`. `Sample.stack` makes a batch of them.

    Args:
        source, hints: as for `read`.
        by: the column's name, or its number from 1.
    """
    reading = reading_of(source, Hints.of_keywords(hints | {"by": str(by)}))
    reading.warn()
    return reading.by_group()


def reading_of(source: Any, hints: Hints) -> Reading:
    table = _table(source, hints)
    if not table.lines:
        raise ValueError("There are no rows of data.")
    found = find_layout(table, hints)
    check_censoring(found)
    check_units(found)
    layout, rows = found.roles, rows_of(table, found.roles, hints)
    sample, origin, unit = rows
    if not sample.units > 0:
        raise ValueError("There are no units: every count is 0.")
    groups = None
    if "by" in layout:
        labels = list(map(as_text, layout["by"].cells))
        if "" in labels:
            raise table.error(labels.index(""), f"{quoted(layout['by'].name)} has no value.")
        groups = np.array(labels, object)[origin]
    unused = [
        f"column {quoted(column.name)}"
        for column in table.columns
        if all(column is not used for used in layout.values()) and set(column.cells) != {""}
    ]
    columns = {role.replace("_", " "): column.name for role, column in layout.items()}
    if hints.nevada:
        columns, unit = {"ages in periods": "a Nevada chart"}, "periods"
    doubted = [*table.doubts, *doubts_of_status(layout.get("status"), hints), *doubts(found, rows)]
    return Reading(sample, groups, columns, table.notes + unused, doubted, unit)


def _table(source: Any, hints: Hints) -> Table:
    if isinstance(source, str | os.PathLike):
        with open(source, "rb") as file:
            return _table(file, hints)
    if not callable(getattr(type(source), "read", None)):
        table = table_of_object(source)
        if not hints.nevada:
            return table
        rows = [
            [c.name for c in table.columns],
            *map(list, zip(*(c.cells for c in table.columns), strict=True)),
        ]
        return table_of_nevada(Grid(rows, list(range(-1, len(table.lines)))), hints.decimal)
    content = source.read(MOST_BYTES + 1)
    if len(content) > MOST_BYTES:
        raise ValueError(f"The file is larger than {MOST_BYTES // 10**6} MB.")
    grid = _grid(content, hints)
    if hints.nevada:
        return table_of_nevada(grid, hints.decimal)
    wanted = [name for role, name in hints.columns().items() if role != "by"]
    if not wanted and not hints.wrapped and looks_like_nevada(grid):
        raise ValueError(
            "This looks like a Nevada chart of shipments and returns. Give --nevada, or name "
            "the times with --time."
        )
    return table_of(grid, wanted, hints.wrapped)


def _grid(content: str | bytes, hints: Hints) -> Grid:
    if isinstance(content, str):
        return grid_of_text(content.removeprefix("\ufeff"), hints.decimal, hints.skip)
    if is_other_workbook(content):
        grid = grid_of_other_workbook(content, hints.sheet)
    elif content.startswith(b"PK\x03\x04"):
        grid = grid_of_workbook(content, hints.sheet)
    else:
        return _grid(decode(content, hints.encoding), hints)
    return grid.keeping([index for index, line in enumerate(grid.lines) if line > hints.skip])
