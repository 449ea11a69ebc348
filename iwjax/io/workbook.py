"""An xlsx workbook to a grid of cells."""

import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from iwjax.io.cells import MOST_ROWS, TITLE_ROWS, Cell, Grid, is_numeral, too_many_rows
from iwjax.io.frames import as_cell

MOST_UNPACKED_BYTES = 400_000_000
_MOST_CELLS = 30_000_000
_SHEET_ROWS = 1 << 20  # Excel's own limit


class _Refusal(ValueError):
    """A complaint of ours, as against the many errors of a damaged workbook."""


def grid_of_workbook(content: bytes, sheet: str | None) -> Grid:
    import openpyxl

    try:
        _check_size(zipfile.ZipFile(io.BytesIO(content)))
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            found = list(_filled_rows(_choose(book.worksheets, sheet)))
    except _Refusal as refusal:
        raise ValueError(str(refusal)) from None
    except Exception:
        raise ValueError(
            "This is a damaged workbook, or not xlsx. Save it as xlsx or CSV."
        ) from None
    return Grid([row for _, row in found], [line for line, _ in found])


def _check_size(archive: zipfile.ZipFile) -> None:
    """zipfile unpacks no more than a member's stated size."""
    if sum(member.file_size for member in archive.infolist()) > MOST_UNPACKED_BYTES:
        raise _Refusal(f"The workbook unpacks to over {MOST_UNPACKED_BYTES // 10**6} MB.")
    for name in archive.namelist():
        if re.fullmatch(r"xl/worksheets/[^/]*\.xml", name):
            with archive.open(name) as sheet:
                blocks = iter(lambda: sheet.read(1 << 24), b"")
                if sum(block.count(b"></c></row>") for block in blocks) > MOST_ROWS + TITLE_ROWS:
                    raise _Refusal(too_many_rows())


def _choose(sheets: list[Any], wanted: str | None) -> Any:
    def has_numbers(sheet: Any) -> bool:
        top = itertools.islice(_filled_rows(sheet), TITLE_ROWS)
        return any(any(map(is_numeral, row)) for _, row in top)

    if wanted is None:
        fitting = [sheet for sheet in sheets if has_numbers(sheet)] or sheets[:1]
    else:
        fitting = [sheet for sheet in sheets if sheet.title.casefold() == wanted.casefold()]
    if len(fitting) != 1:
        names = ", ".join(repr(sheet.title) for sheet in (fitting or sheets)[:12])
        raise _Refusal(f"Choose a sheet with --sheet: {names}.")
    return fitting[0]


def _filled_rows(sheet: Any) -> Iterator[tuple[int, list[Cell]]]:
    sheet.reset_dimensions()  # the stated ones may be wrong, and would cut rows off
    cells = 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells += len(values)
        if cells > _MOST_CELLS or line > _SHEET_ROWS:
            raise _Refusal(f"The sheet spans over {_MOST_CELLS:,} cells or {_SHEET_ROWS:,} rows.")
        row = list(map(as_cell, values))
        if any(cell != "" for cell in row):
            yield line, row
