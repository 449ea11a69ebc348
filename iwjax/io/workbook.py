"""Reads a workbook (xlsx, xls or ods) as a `Grid` of cells.

python-calamine reads all three. It takes a formula with no saved value for an empty cell, which
could pass for a survivor, and it holds a sheet densely. So the file is checked before it is read.
"""

import io
import re
import zipfile
from typing import Any

from iwjax.io.cells import TITLE_ROWS, Cell, Grid, is_date, is_numeral, listed, quoted
from iwjax.io.frames import as_cell
from iwjax.io.questions import Option, Question

MOST_UNPACKED_BYTES = 400_000_000
_MOST_CELLS = 30_000_000
_ZIP, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_XLSX_FORMULA = re.compile(
    rb"<(?:\w+:)?c( [^>]*)>\s*<(?:\w+:)?f\b[^>]*?(?:/>|>[^<]*</[\w:]+>)\s*(?:<(?:\w+:)?v>([^<]*))?"
)
# A formula's record, its length, its cell and style, and then empty text for its result.
_XLS_EMPTY_FORMULA = re.compile(rb"\x06\0.{8}\x03\0{5}\xff\xff", re.DOTALL)
_UNSAVED = "{} has no saved value. Open the workbook in a spreadsheet, and save it as xlsx."


class _Refusal(ValueError):
    """An error raised here on purpose, whose message is kept, unlike a damaged workbook's."""


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _XLS))


def grid_of_workbook(content: bytes, wanted: str | None) -> Grid:
    """Read the sheet that is `wanted`, or else the only visible one that holds numbers."""
    try:
        return _grid(content, wanted)
    except (_Refusal, Question, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as cause:  # a panic in the library's Rust is no Exception
        raise ValueError(
            "This is a damaged workbook, or has a password. Save it as xlsx or CSV."
        ) from cause


def _grid(content: bytes, wanted: str | None) -> Grid:
    """Check the workbook, choose its sheet, and return that sheet's cells."""
    import python_calamine as calamine

    def cells(sheet: calamine.CalamineSheet, most: int | None = None) -> list[list[Cell]]:
        """Return a sheet's cells. #DIV/0! stays text: if empty it could pass for a survivor."""
        rows = sheet.to_python(skip_empty_area=most is not None, nrows=most, preserve_errors=True)
        return [[as_cell(getattr(value, "value", value)) for value in row] for row in rows]

    def has_numbers(name: str) -> bool:
        top = cells(book.get_sheet_by_name(name, load_merged_cells=False), TITLE_ROWS)
        return any(is_numeral(cell) or is_date(cell) for row in top for cell in row)

    parts = _parts(content) if content.startswith(_ZIP) else {}
    if "content.xml" in parts:
        _check_ods(parts["content.xml"])
    elif not parts and _XLS_EMPTY_FORMULA.search(content):
        raise _Refusal(_UNSAVED.format("A formula"))
    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
    if wanted is None:
        visible = calamine.SheetVisibleEnum.Visible
        shown = [sheet.name for sheet in book.sheets_metadata if sheet.visible == visible]
        fitting = list(filter(has_numbers, shown * (len(shown) > 1))) or shown[:1]
    else:
        fitting = [name for name in book.sheet_names if name.casefold() == wanted.casefold()]
    if not fitting:
        raise _Refusal(f"Choose a sheet with --sheet: {listed(book.sheet_names, 12)}.")
    if len(fitting) > 1:
        options = (Option(f"the data are in {quoted(name)}", {"sheet": name}) for name in fitting)
        raise Question(f"Several sheets hold numbers: {listed(fitting, 12)}.", options)
    (name,) = fitting
    if "xl/workbook.xml" in parts:
        _check_formulas(parts, book.sheet_names.index(name))
    # The library gives no merged cells of ods.
    sheet = book.get_sheet_by_name(name, load_merged_cells="content.xml" not in parts)
    return _filled_in(cells(sheet), [] if "content.xml" in parts else sheet.merged_cell_ranges)


def _parts(content: bytes) -> dict[str, bytes]:
    """Unpack the XML in the archive, unless it or a sheet is too large."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    if sum(member.file_size for member in archive.infolist()) > MOST_UNPACKED_BYTES:
        raise _Refusal(f"The workbook unpacks to over {MOST_UNPACKED_BYTES // 10**6} MB.")
    parts = {n: archive.read(n) for n in archive.namelist() if n.endswith((".xml", ".rels"))}
    for xml in parts.values():
        found = re.findall(rb'c r="([A-Z]+)(\d+)"[^>/]*>', xml)
        letters = {letters for letters, _ in found}
        widths = (sum((c - 64) * 26**i for i, c in enumerate(each[::-1])) for each in letters)
        if found and max(widths) * int(found[-1][1]) > _MOST_CELLS:
            raise _Refusal(f"A sheet spans over {_MOST_CELLS:,} cells.")
    return parts


def _check_formulas(parts: dict[str, bytes], sheet: int) -> None:
    """Refuse an xlsx sheet that has a formula with no saved value.

    openpyxl saves no value for a formula, and XlsxWriter saves 0. Empty text counts as a value.
    """
    book, links = parts["xl/workbook.xml"], parts["xl/_rels/workbook.xml.rels"]
    key = re.findall(rb'<(?:\w+:)?sheet [^>]*\w:id=("[^"]+")', book)[sheet]
    link = next(link for link in links.split(b"<") if b" Id=" + key in link)
    path = re.findall(rb'Target="(?:/?xl/)?([^"]+)"', link)[0].decode()
    awaits_calculation = b'fullCalcOnLoad="1"' in book
    for attributes, value in _XLSX_FORMULA.findall(parts[f"xl/{path}"]):
        if (not value and b't="str"' not in attributes) or (value == b"0" and awaits_calculation):
            cell = b"".join(re.findall(rb'\br="(\w+)"', attributes)).decode()
            raise _Refusal(_UNSAVED.format(f"The formula in cell {cell}"))


def _check_ods(xml: bytes) -> None:
    """Refuse an ods file with unsaved formulas, cells merged over rows, or huge repeats."""
    for cell in re.findall(rb"<table:table-cell [^>]*>", xml):
        has_value = b"office:value-type" in cell or b"office:string-value" in cell
        if b"table:formula=" in cell and not has_value:
            raise _Refusal(_UNSAVED.format("A formula"))
        if has_value and re.search(rb'number-rows-spanned="(?!1")', cell):
            raise _Refusal("Some cells are merged over several rows. Split them, and fill each in.")
    repeated = rb'<table:table-row [^>]*rows-repeated="\d{4,}"[^>]*>(.*?)</table:table-row>'
    if any(b"office:value-type" in row for row in re.findall(repeated, xml, re.DOTALL)):
        raise _Refusal("A row is repeated a thousand times or more. Add a column of counts.")


def _filled_in(rows: list[list[Cell]], merged: Any) -> Grid:
    """Return the grid with each merged cell's value copied into all its rows.

    A number is copied across its columns too. Text is not, since across columns it is a title.
    """
    kept = [index for index, row in enumerate(rows) if any(cell != "" for cell in row)]
    filled_down: set[int] = set()
    for (top, left), (bottom, right) in merged:
        value = rows[top][left] if top < len(rows) and left < len(rows[top]) else ""
        right = min(right, len(rows[0]) - 1) if is_numeral(value) else left
        for row in rows[top : bottom + 1] if value != "" else ():
            row[left : right + 1] = [value] * (right + 1 - left)
        if bottom > top and is_numeral(value):
            filled_down |= set(range(left, right + 1))
    return Grid(rows, list(range(1, len(rows) + 1)), merged=frozenset(filled_down)).keeping(kept)
