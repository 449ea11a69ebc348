"""An xls or ods workbook to a grid of cells."""

import io
import re
import zipfile

from iwjax.io.cells import Cell, Grid
from iwjax.io.frames import as_cell
from iwjax.io.sheets import Refusal, Sheet, check_size, chosen, grid_of_sheet, refusing_damage

_ODS_TYPE = b"opendocument.spreadsheet"
# In xls: a formula's record, its length, its cell and style, and then empty text for its result.
_EMPTY_FORMULA = re.compile(rb"\x06\0.{8}\x03\0{5}\xff\xff", re.DOTALL)
_UNSAVED = "A formula has no saved value, or an empty one. Save the workbook as xlsx."


def is_other_workbook(content: bytes) -> bool:
    return content.startswith(b"\xd0\xcf\x11\xe0") or (
        content[:2] == b"PK" and _ODS_TYPE in content[:200]
    )


def grid_of_other_workbook(content: bytes, wanted: str | None) -> Grid:
    import python_calamine as calamine

    def cell_of(value: object) -> Cell:
        """An error such as #DIV/0! stays text: as an empty cell it could pass for a survivor."""
        return as_cell(value.value if isinstance(value, calamine.CellError) else value)

    is_ods = content[:2] == b"PK"
    with refusing_damage():
        if is_ods:
            _check_ods(zipfile.ZipFile(io.BytesIO(content)))
        elif _EMPTY_FORMULA.search(content):
            raise Refusal(_UNSAVED)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))

        def sheet_of(about: calamine.SheetMetadata) -> Sheet:
            found = book.get_sheet_by_name(about.name, load_merged_cells=False)
            rows = found.to_python(skip_empty_area=False, preserve_errors=True)
            is_shown = about.visible == calamine.SheetVisibleEnum.Visible
            return Sheet(about.name, is_shown, lambda: (list(map(cell_of, row)) for row in rows))

        sheet = chosen(list(map(sheet_of, book.sheets_metadata)), wanted)
        if is_ods:  # the library gives no merged cells of ods
            return grid_of_sheet(sheet, [])
        merged = book.get_sheet_by_name(sheet.title, load_merged_cells=True).merged_cell_ranges
        return grid_of_sheet(sheet, merged)


def _check_ods(archive: zipfile.ZipFile) -> None:
    """The library would read these as empty cells, or fill the memory with repeats."""
    check_size(archive)
    content = archive.read("content.xml")
    for cell in re.findall(rb"<table:table-cell [^>]*>", content):
        has_value = b"office:value-type" in cell or b"office:string-value" in cell
        if b"table:formula=" in cell and not has_value:
            raise Refusal(_UNSAVED)
        if has_value and re.search(rb'number-rows-spanned="(?!1")', cell):
            raise Refusal("Some cells are merged over several rows. Split them, and fill each in.")
    rows = re.findall(
        rb'<table:table-row [^>]*rows-repeated="(\d{4,})"[^>]*>(.*?)</table:table-row>',
        content,
        re.S,
    )
    if any(b"office:value-type" in cells for _, cells in rows):
        raise Refusal("A row is repeated a thousand times or more. Add a column of counts.")
