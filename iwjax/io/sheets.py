"""What all workbooks share: which sheet to read, and its cells as a grid."""

import contextlib
import itertools
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from iwjax.io.cells import TITLE_ROWS, Cell, Grid, is_date, is_numeral

MOST_UNPACKED_BYTES = 400_000_000
_MOST_CELLS = 30_000_000
_SHEET_ROWS = 1 << 20  # Excel's own limit

# The first and the last cell of a merged range, each as (row, column) from 0.
Merged = tuple[tuple[int, int], tuple[int, int]]


class Refusal(ValueError):
    """A complaint of ours, as against the many errors of a damaged workbook."""


class Sheet(NamedTuple):
    title: str
    is_shown: bool
    rows: Callable[[], Iterable[list[Cell]]]


@contextlib.contextmanager
def refusing_damage() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Refusal as refusal:
        raise ValueError(str(refusal)) from None
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as cause:  # a panic in a library's Rust is no Exception
        raise ValueError(
            "This is a damaged workbook, or has a password. Save it as xlsx or CSV."
        ) from cause


def check_size(archive: zipfile.ZipFile) -> None:
    """zipfile unpacks no more than a member's stated size."""
    if sum(member.file_size for member in archive.infolist()) > MOST_UNPACKED_BYTES:
        raise Refusal(f"The workbook unpacks to over {MOST_UNPACKED_BYTES // 10**6} MB.")


def chosen(sheets: list[Sheet], wanted: str | None) -> Sheet:
    """A hidden sheet is read only by name."""

    def has_numbers(sheet: Sheet) -> bool:
        top = itertools.islice(_filled_rows(sheet), TITLE_ROWS)
        return any(is_numeral(cell) or is_date(cell) for _, row in top for cell in row)

    if wanted is None:
        shown = [sheet for sheet in sheets if sheet.is_shown]
        fitting = [sheet for sheet in shown if has_numbers(sheet)] or shown[:1]
    else:
        fitting = [sheet for sheet in sheets if sheet.title.casefold() == wanted.casefold()]
    if len(fitting) != 1:
        names = ", ".join(repr(sheet.title) for sheet in (fitting or sheets)[:12])
        raise Refusal(f"Choose a sheet with --sheet: {names}.")
    return fitting[0]


def grid_of_sheet(sheet: Sheet, merged: Iterable[Merged]) -> Grid:
    """A merged value fills its rows. A number fills its columns too; text there is a title."""
    rows, filled_down, cells = dict(_filled_rows(sheet)), set(), 0
    for (top, left), (bottom, right) in merged:
        value = (rows.get(top + 1, [])[left:] or [""])[0]
        right = right if is_numeral(value) else left
        if (cells := cells + (bottom - top + 1) * (right + 1)) > _MOST_CELLS:
            raise Refusal(f"The merged cells span over {_MOST_CELLS:,} cells.")
        below = [rows[line] for line in range(top + 2, bottom + 2) if line in rows]
        for row in [rows[top + 1], *below] if value != "" else []:
            row += [""] * (right + 1 - len(row))
            row[left : right + 1] = [value] * (right + 1 - left)
        if below and is_numeral(value):
            filled_down |= set(range(left, right + 1))
    return Grid(list(rows.values()), list(rows), merged=frozenset(filled_down))


def _filled_rows(sheet: Sheet) -> Iterator[tuple[int, list[Cell]]]:
    cells = 0
    for line, row in enumerate(sheet.rows(), 1):
        cells += len(row)
        if cells > _MOST_CELLS or line > _SHEET_ROWS:
            raise Refusal(f"The sheet spans over {_MOST_CELLS:,} cells or {_SHEET_ROWS:,} rows.")
        if any(cell != "" for cell in row):
            yield line, row
