"""A grid to named columns: where the header is, and what lies above and below it."""

import itertools
import re
from collections.abc import Collection
from typing import NamedTuple

from iwjax.io import names
from iwjax.io.cells import (
    MOST_ROWS,
    TITLE_ROWS,
    TOTAL,
    Cell,
    Column,
    Grid,
    Table,
    as_text,
    is_date,
    is_missing,
    is_numeral,
    quoted,
    too_many_rows,
)
from iwjax.io.outcomes import WORDS, code_of

_MOST_COLUMNS, _ROWS_COMPARED = 1000, 100
_DOUBTFUL_HEADER = (
    "Line {} was read as the header, though a line above it could be one. If it is a unit's, mend "
    "its time; if not, pass over the titles with --skip."
)
_DOUBTFUL_RULE = (
    "Line {} was passed over as a comment, but a spreadsheet shows so a number that is too wide "
    "for its column. If it is a unit's, mend its time; if not, remove it."
)
# What spreadsheets and databases write where they have no value to give.
_ERROR = re.compile(r"#([^\sa-z]+[!?]|Error|Deleted|Name\?|Num!|Div/0!)|Err:\d+")


class _Signs(NamedTuple):
    """That a row with no number, such as ",failed", is a unit's and no header."""

    follows_header: bool = False
    has_spoiled_numbers: bool = False
    has_value_of_its_column: bool = False


def table_of(grid: Grid, wanted: Collection[str], is_wrapped: bool) -> Table:
    """`wanted` are the names that the user gave for columns."""
    kept = [index for index, row in enumerate(grid.rows) if not _is_comment(row)]
    rows, lines, *_ = grid.keeping(kept)
    notes = [f"{len(grid.rows) - len(kept)} comment line(s)"] * (len(kept) < len(grid.rows))
    given = {names.words(name) for name in wanted}
    first = _first_data_row(rows, given)
    if first is None:
        raise ValueError("There are no numbers in the file.")
    sound = rows[first : first + _ROWS_COMPARED]
    while sum(signs := _signs_of_data(rows[:first], sound, given)) >= 2:
        first -= 1
    is_doubtful = signs.follows_header or (signs.has_value_of_its_column and first > 1)
    doubts = [_DOUBTFUL_HEADER.format(lines[first - 1])] if is_doubtful else []
    doubts += [
        _DOUBTFUL_RULE.format(line)
        for row, line in zip(grid.rows, grid.lines, strict=True)
        if line > lines[first] and _is_hashes(row[0]) and _is_comment(row)
    ][:1]
    above = rows[:first]
    if len(above) > 1 and all(_is_unit(cell) for cell in above[-1]):
        above = above[:-1]
    for row, line in zip(above[:-1], lines, strict=False):
        if _is_data(row):
            raise ValueError(
                f"Line {line}: there are data above the header. To pass over lines, give --skip."
            )
    rows, lines = rows[first:], lines[first:]
    header = list(map(as_text, above[-1])) if above else []
    if sum(map(bool, header)) == 1 and not names.is_known(max(header)) and _is_wide(rows[0]):
        header = []
    if titles := len(above) - bool(header):
        notes.append(f"{titles} title line(s)")
    if is_wrapped or (not wanted and sum(map(bool, header)) <= 1 and _is_list(rows, bool(header))):
        header = list(filter(None, header))[:1]
        cells = [(line, c) for line, row in zip(lines, rows, strict=True) for c in row if c != ""]
        rows, lines = [[cell] for _, cell in cells], [line for line, _ in cells]
    if len(rows) > MOST_ROWS:
        raise too_many_rows()
    if header and grid.delimiter:
        header, rows = _lined_up(header, rows, lines, grid.delimiter)
    columns = [
        c._replace(is_merged=i in grid.merged) for i, c in enumerate(_columns(header, rows, lines))
    ]
    return Table(columns, lines, bool(header), notes, grid.point_in_doubt, doubts=doubts)


def _is_comment(row: list[Cell]) -> bool:
    """Not a header such as "# of units", a serial number such as "#12", or Excel's "#N/A"."""
    first = row[0]
    if not isinstance(first, str) or not re.match(r"#($|[\s#]|[a-zA-Z][a-z])", first):
        return False
    others = [code_of(cell) for cell in row[1:] if cell != ""]
    if _ERROR.fullmatch(first) or (_is_hashes(first) and others and set(others) <= {"f", "s", "c"}):
        return False
    is_header = _is_wide(row) and any(
        names.words(as_text(cell).lstrip("# ").lower()) in ("time", "t", "x") for cell in row
    )
    return not is_header and not _has_number(row)


def _is_hashes(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.startswith("###") and not cell.strip("#")


def _is_unit(cell: Cell) -> bool:
    return cell in ("", "-") or as_text(cell).strip("()[] ").lower() in names.UNITS


def _is_wide(row: list[Cell]) -> bool:
    return sum(cell != "" for cell in row) > 1


def _has_number(row: list[Cell]) -> bool:
    return any(map(is_numeral, row)) or any(map(is_date, row))


def _is_data(row: list[Cell]) -> bool:
    """Also a spoiled value, such as "12x" or "NA", which must not pass for a title. A title may
    start with a number too, but goes on for longer."""
    form = r"[-<>~≈]?\d\S*( \S{1,6})?|[FSC]"
    return all(_has_no_value(text) or re.fullmatch(form, text) for text in map(as_text, row))


def _has_no_value(text: str) -> bool:
    return is_missing(text) or _ERROR.fullmatch(text) is not None


def _is_heading(cell: Cell, wanted: set[str]) -> bool:
    return isinstance(cell, str) and (names.is_heading(cell) or names.words(cell) in wanted)


def _signs_of_data(above: list[list[Cell]], below: list[list[Cell]], wanted: set[str]) -> _Signs:
    """In the last row `above` the first that has a number."""
    numeric = [index for index, cell in enumerate(below[0]) if _has_number([cell])]

    def names_numbers(row: list[Cell]) -> bool:
        return any(_is_heading(row[index], wanted) for index in numeric if index < len(row))

    texts = list(map(as_text, above[-1])) if above else []
    numbers = [texts[index] if index < len(texts) else "" for index in numeric]
    # Over a column of words, "S" is no second.
    has_unit = any(text.lower() in names.UNITS for text in numbers)
    has_unit |= any(text.startswith(("(", "[")) for text in texts)
    if has_unit or set(texts) <= {"", "-"} or names_numbers(above[-1]):
        return _Signs()
    pairs = (pair for row in below for pair in zip(texts, row, strict=False) if pair[0])
    return _Signs(
        any(names_numbers(row) and len(row) >= len(below[0]) for row in above[:-1]),
        all(_has_no_value(text) or re.match(r"\W*\d", text) for text in numbers),
        any(own == other or {code_of(own), code_of(other)} <= WORDS.keys() for own, other in pairs),
    )


def _first_data_row(rows: list[list[Cell]], wanted: set[str]) -> int | None:
    def is_header(row: list[Cell]) -> bool:
        return any(_is_heading(cell, wanted) for cell in row) and not _has_number(row)

    top = rows[: TITLE_ROWS + 3]
    for index in range(1, len(top)):
        follows_header = is_header(top[index - 1]) or (
            index > 1 and is_header(top[index - 2]) and all(map(_is_unit, top[index - 1]))
        )
        if follows_header and _has_number(top[index]) and not any(map(is_header, top[index:][:4])):
            return index
    return next((i for i, row in enumerate(top) if _has_number(row) or _is_data(row)), None)


def _is_list(rows: list[list[Cell]], has_header: bool) -> bool:
    """Several numbers a line are a list if there is one line, if they run in order, or if lines
    end in a delimiter until a shorter one."""
    if len(rows[0]) == 1 or (has_header and len(rows[0]) < 3):
        return False
    cells = [cell for row in rows for cell in row if cell != ""]
    if not all(map(is_numeral, cells)):
        return False
    if len(rows) == 1:
        if len(cells) == 2 and re.fullmatch(r"\d{1,3},\d{3}", ",".join(map(as_text, cells))):
            raise ValueError(
                "The file could hold one number or two. Put each on a line of its own."
            )
        return True
    *full, last = rows
    goes_on = all(row[-1] == "" and "" not in row[:-1] and len(row) == len(full[0]) for row in full)
    if goes_on and last[-1] != "" and len(last) < len(full[0]) and len(full[0]) > 3:
        return True
    try:
        values = [float(as_text(cell).rstrip("+")) for cell in cells]
    except ValueError:
        return False
    return sum(c != "" for c in rows[0]) > 2 and all(a <= b for a, b in itertools.pairwise(values))


def _lined_up(
    header: list[str], rows: list[list[Cell]], lines: list[int], delimiter: str
) -> tuple[list[str], list[list[Cell]]]:
    """With a name over each column, in spite of padding or of R's row names."""
    named = list(filter(None, header))
    if delimiter == "\t" and any(len(row) != len(header) for row in rows):
        packed = [[cell for cell in row if cell != ""] for row in rows]
        if all(len(row) == len(named) for row in packed):
            return named, packed
    if delimiter in " \t" and all(len(row) == len(header) + 1 and row[-1] != "" for row in rows):
        firsts = {row[0] for row in rows}
        if len(firsts) == len(rows) and (
            firsts == set(map(str, range(1, len(rows) + 1))) or not any(map(is_numeral, firsts))
        ):
            return ["rownames", *header], rows
    if delimiter == " " and all(len(row) < len(header) for row in rows):
        raise ValueError(
            f"Line {lines[0]} has fewer cells than the header has words. Put two spaces between "
            "columns, or pass over the header with --skip."
        )
    return header, rows


def _columns(header: list[str], rows: list[list[Cell]], lines: list[int]) -> list[Column]:
    width = len(header) or max(map(len, rows))
    if width > _MOST_COLUMNS or width * len(rows) > 50 * MOST_ROWS:
        raise ValueError(f"There are {width:,} columns. Keep only those that matter.")
    for row, line in zip(rows, lines, strict=True):
        if len(row) > width and any(cell != "" for cell in row[width:]):
            raise ValueError(
                f"Line {line} has more cells than the header has names. A number with a comma in "
                "it needs quotes, or a file divided by semicolons. If all are times, give "
                "--wrapped."
            )
        label = row[0] or next(cell for cell in row if cell != "")
        if isinstance(label, str) and TOTAL.fullmatch(label):
            raise ValueError(f"Line {line}: {quoted(label)} is not a unit's row. Remove it.")
    columns = []
    for index in range(width):
        name = " ".join(header[index].split()) if header else ""
        cells = [row[index] if index < len(row) else "" for row in rows]
        columns.append(Column(name or f"column {index + 1}", cells))
    return columns
