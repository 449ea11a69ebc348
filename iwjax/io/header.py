"""A grid to named columns: where the header is, and what lies above and below it."""

import itertools
import re
from collections.abc import Collection

from iwjax.io import names
from iwjax.io.cells import (
    MOST_ROWS,
    TITLE_ROWS,
    Cell,
    Column,
    Grid,
    Table,
    as_text,
    is_missing,
    is_numeral,
    quoted,
    too_many_rows,
)

_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|mean|average|median)\b:?", re.I)
_MOST_COLUMNS = 1000


def table_of(grid: Grid, wanted: Collection[str]) -> Table:
    """`wanted` are the names that the user gave for columns."""
    kept = [index for index, row in enumerate(grid.rows) if not _is_comment(row)]
    rows, lines = [grid.rows[i] for i in kept], [grid.lines[i] for i in kept]
    notes = [f"{len(grid.rows) - len(kept)} comment line(s)"] * (len(kept) < len(grid.rows))
    first = _first_data_row(rows, {names.words(name) for name in wanted})
    if first is None:
        raise ValueError("There are no numbers in the file.")
    above = rows[:first]
    if len(above) > 1 and all(_is_unit(cell) for cell in above[-1]):
        above = above[:-1]
    for row, line in zip(above[:-1], lines, strict=False):
        if _is_data(row):
            raise ValueError(f"Line {line}: there are data above the header.")
    rows, lines = rows[first:], lines[first:]
    header = list(map(as_text, above[-1])) if above else []
    if sum(map(bool, header)) == 1 and not names.is_known(max(header)) and _is_wide(rows[0]):
        header = []
    if titles := len(above) - bool(header):
        notes.append(f"{titles} title line(s)")
    if not header and not wanted and _is_list(rows):
        cells = [(line, c) for line, row in zip(lines, rows, strict=True) for c in row if c != ""]
        rows, lines = [[cell] for _, cell in cells], [line for line, _ in cells]
    if len(rows) > MOST_ROWS:
        raise too_many_rows()
    return Table(_columns(header, rows, lines), lines, bool(header), notes, grid.point_in_doubt)


def _is_comment(row: list[Cell]) -> bool:
    """Not a header such as "# of units", a serial number such as "#12", or Excel's "#N/A"."""
    first = row[0]
    if not isinstance(first, str) or not re.match(r"#($|[\s#]|[a-zA-Z][a-z])", first):
        return False
    is_header = _is_wide(row) and any(names.time_rank(as_text(cell)) == 0 for cell in row)
    return not is_header and not _has_number(row)


def _is_unit(cell: Cell) -> bool:
    return cell in ("", "-") or as_text(cell).strip("()[] ").lower() in names.UNITS


def _is_wide(row: list[Cell]) -> bool:
    return sum(cell != "" for cell in row) > 1


def _has_number(row: list[Cell]) -> bool:
    return any(map(is_numeral, row))


def _is_data(row: list[Cell]) -> bool:
    """Also a spoiled value, such as "12x" or "NA", which must not pass for a title."""
    filled = [as_text(cell) for cell in row if cell != ""]
    return all(
        is_missing(cell) or re.fullmatch(r"[-<>]?\d\S*( \S{1,6})?|[FSC]", cell) for cell in filled
    )


def _first_data_row(rows: list[list[Cell]], wanted: set[str]) -> int | None:
    def is_header(row: list[Cell]) -> bool:
        named = (
            isinstance(c, str) and (names.is_known(c) or names.words(c) in wanted) for c in row
        )
        return any(named) and not _has_number(row)

    top = rows[: TITLE_ROWS + 3]
    for index in range(1, len(top)):
        follows_header = is_header(top[index - 1]) or (
            index > 1 and is_header(top[index - 2]) and all(map(_is_unit, top[index - 1]))
        )
        if follows_header and _has_number(top[index]) and not any(map(is_header, top[index:][:4])):
            return index
    return next((i for i, row in enumerate(top) if _has_number(row) or _is_data(row)), None)


def _is_list(rows: list[list[Cell]]) -> bool:
    """Several numbers a line are a list if there is one line, or they run in order."""
    cells = [cell for row in rows for cell in row if cell != ""]
    if not all(map(is_numeral, cells)):
        return False
    if len(rows) == 1:
        if len(cells) == 2 and re.fullmatch(r"\d{1,3},\d{3}", ",".join(map(as_text, cells))):
            raise ValueError(
                "The file could hold one number or two. Put each on a line of its own."
            )
        return True
    try:
        values = [float(as_text(cell).rstrip("+")) for cell in cells]
    except ValueError:
        return False
    return sum(c != "" for c in rows[0]) > 2 and all(a <= b for a, b in itertools.pairwise(values))


def _columns(header: list[str], rows: list[list[Cell]], lines: list[int]) -> list[Column]:
    width = len(header) or max(map(len, rows))
    if width > _MOST_COLUMNS or width * len(rows) > 50 * MOST_ROWS:
        raise ValueError(f"There are {width:,} columns. Keep only those that matter.")
    for row, line in zip(rows, lines, strict=True):
        if len(row) > width and any(cell != "" for cell in row[width:]):
            raise ValueError(
                f"Line {line} has more cells than the header has names. A number with a comma in "
                "it needs quotes, or a file divided by semicolons."
            )
        label = row[0] or next(cell for cell in row if cell != "")
        if isinstance(label, str) and _TOTAL.fullmatch(label):
            raise ValueError(f"Line {line}: {quoted(label)} is not a unit's row. Remove it.")
    columns = []
    for index in range(width):
        name = " ".join(header[index].split()) if header else ""
        cells = [row[index] if index < len(row) else "" for row in rows]
        columns.append(Column(name or f"column {index + 1}", cells))
    return columns
