"""`read`: from a user's file or data frame to a `Sample`."""

import os
from typing import Any, NamedTuple

import jax
import numpy as np

from iwjax.data.sample import Sample
from iwjax.io.cells import Table, as_text, quoted
from iwjax.io.decoding import decode
from iwjax.io.delimited import grid_of_text
from iwjax.io.frames import table_of_object
from iwjax.io.header import table_of
from iwjax.io.layout import Hints, find_layout
from iwjax.io.rows import rows_of
from iwjax.io.workbook import grid_of_workbook

MOST_BYTES = 100_000_000


class Reading(NamedTuple):
    """`columns` names the column behind each role; `left_out` describes what was not used."""

    sample: Sample
    groups: np.ndarray | None
    columns: dict[str, str]
    left_out: list[str]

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

    A file is a path or an open file: CSV, TSV, a list of numbers, or xlsx. What cannot be told
    from the data raises a `ValueError` that names the keyword, as a flag, to settle it:

        time, status, count, lower, upper, entry, limit   a column's name, or its number from 1
        failed, survived   the status of a failure or a survivor, or a list of them
        ignore             columns that only look like censoring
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
    return reading_of(source, Hints(**hints)).sample


def read_groups(source: Any, by: Any, **hints: Any) -> dict[str, Sample]:
    """A sample for each value in the column `by`. `Sample.stack` makes a batch of them.

    Args:
        source, hints: as for `read`.
        by: the column's name, or its number from 1.
    """
    return reading_of(source, Hints(by=str(by), **hints)).by_group()


def reading_of(source: Any, hints: Hints) -> Reading:
    table = _table(source, hints)
    if not table.lines:
        raise ValueError("There are no rows of data.")
    layout = find_layout(table, hints)
    sample, origin = rows_of(table, layout, hints)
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
    return Reading(sample, groups, {r: c.name for r, c in layout.items()}, table.notes + unused)


def _table(source: Any, hints: Hints) -> Table:
    if isinstance(source, str | os.PathLike):
        with open(source, "rb") as file:
            return _table(file, hints)
    if not callable(getattr(type(source), "read", None)):
        return table_of_object(source)
    content = source.read(MOST_BYTES + 1)
    if len(content) > MOST_BYTES:
        raise ValueError(f"The file is larger than {MOST_BYTES // 10**6} MB.")
    if isinstance(content, str):
        grid = grid_of_text(content.removeprefix("\ufeff"), hints.decimal)
    elif content.startswith(b"PK\x03\x04"):
        grid = grid_of_workbook(content, hints.sheet)
    elif content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("This is an old xls workbook, or has a password. Save it as xlsx or CSV.")
    else:
        grid = grid_of_text(decode(content, hints.encoding), hints.decimal)
    return table_of(grid, [name for role, name in hints.columns().items() if role != "by"])
