"""Finds the header of a `Grid`, and returns a `Table` of named columns.

The data start at the first row with a number that follows a known heading, or else at the first
row with a number at all. The row above them is the header, and the rows above that are titles.
"""

import itertools
import re
from collections.abc import Collection

import numpy as np

from iwjax.io import names
from iwjax.io.cells import (
    MOST_ROWS,
    TITLE_ROWS,
    Cell,
    Column,
    Grid,
    Table,
    as_text,
    is_date,
    is_missing,
    is_numeral,
    too_many_rows,
)
from iwjax.io.outcomes import WORDS, code_of
from iwjax.io.questions import Option, Question

Row = list[Cell]
_MOST_COLUMNS = 1000
# What spreadsheets and databases write where they have no value to give.
_ERROR = re.compile(r"#([^\sa-z]+[!?]|Error|Deleted|Name\?|Num!|Div/0!|##+)|Err:\d+")
_SPOILED = re.compile(r"[-<>~≈]?\d\S*( \S{1,6})?")


def table_of(grid: Grid, given: Collection[str], is_wrapped: bool) -> Table:
    """Find the header and the columns. `given` are the names that the user gave for columns."""
    wanted = {names.words(name) for name in given}
    comments = [row for row in grid.rows if _is_comment(row)]
    rows, lines, *_ = grid.keeping([i for i, row in enumerate(grid.rows) if not _is_comment(row)])
    first = _first_row_of_data(rows, wanted)
    above = [
        (row, line) for row, line in zip(rows[:first], lines, strict=False) if not _is_rule(row)
    ]
    has_units = len(above) > 1 and all(map(_is_unit, above[-1][0]))
    if has_units and (_is_wide(above[-2][0]) or names.is_plainly_time(as_text(above[-2][0][0]))):
        above.pop()
    rows, lines = rows[first:], lines[first:]
    _check_above(above, rows, wanted)

    header = list(map(as_text, above[-1][0])) if above else []
    if sum(map(bool, header)) == 1 and not names.is_heading(max(header)) and _is_wide(rows[0]):
        header = []
    titles = [*comments, *(row for row, _ in above[: len(above) - bool(header)])]
    if is_wrapped or (not wanted and sum(map(bool, header)) <= 1 and _is_list(rows, header)):
        header = list(filter(None, header))[:1]
        cells = [(line, c) for line, row in zip(lines, rows, strict=True) for c in row if c != ""]
        rows, lines = [[cell] for _, cell in cells], [line for line, _ in cells]
    if len(rows) > MOST_ROWS:
        raise too_many_rows()
    if header and grid.delimiter:
        header, rows = _lined_up(header, rows, lines, grid.delimiter)
    if header[:1] == [""]:  # as pandas and R leave it over their index
        header[0] = "row"
    columns = list(map(_filled_down, _columns(header, rows, lines, grid.merged)))
    texts = [" ".join(map(as_text, row)).strip() for row in titles]
    return Table(columns, lines, bool(header), texts, grid.delimiter == ";")


def _is_comment(row: Row) -> bool:
    """Return whether a row is a comment, which starts with "#".

    A header such as "# of units" is not one, nor a serial number such as "#12", nor Excel's "#N/A".
    """
    first = as_text(row[0])
    if not re.match(r"#($|[\s#]|[a-zA-Z][a-z])", first) or _is_error(row):
        return False
    is_header = _is_wide(row) and any(
        names.words(as_text(cell).lstrip("# ").lower()) in ("time", "t", "x") for cell in row
    )
    return not is_header and not _has_number(row)


def _is_error(row: Row) -> bool:
    """Return whether a row starts with a spreadsheet's error value, alone or before a status."""
    is_sentence = any(code_of(cell) not in WORDS for cell in row[1:] if cell != "")
    return bool(_ERROR.fullmatch(as_text(row[0]))) and not is_sentence


def _is_rule(row: Row) -> bool:
    """Return whether a row is only hashes.

    Above the data that is a dividing line. Among the data it is a number too wide to be shown.
    """
    return not "".join(map(as_text, row)).strip("#")


def _is_unit(cell: Cell) -> bool:
    return cell in ("", "-") or as_text(cell).strip("()[] ").lower() in names.UNITS


def _is_wide(row: Row) -> bool:
    """Return whether a row has more than one cell that is not empty."""
    return sum(cell != "" for cell in row) > 1


def _has_number(row: Row) -> bool:
    return any(map(is_numeral, row)) or any(map(is_date, row))


def _is_spoiled(cell: Cell) -> bool:
    """Return whether a cell looks like a bad or missing number, such as "12x" or "NA"."""
    return is_missing(cell) or any(form.fullmatch(as_text(cell)) for form in (_ERROR, _SPOILED))


def _is_header(row: Row, wanted: set[str]) -> bool:
    """Return whether a row has no number, and has a known heading or a name that the user gave."""
    texts = [cell for cell in row if isinstance(cell, str)]
    is_wanted = any(names.words(text) in wanted for text in texts)
    has_heading = any(names.is_heading(text) and code_of(text) not in WORDS for text in texts)
    return (is_wanted or has_heading) and not _has_number(row)


def _first_row_of_data(rows: list[Row], wanted: set[str]) -> int:
    """Return the index of the first row of data, counting rows whose numbers are malformed."""
    top = rows[: TITLE_ROWS + 3]
    headers = [_is_header(row, wanted) for row in top]
    starts = [i for i, row in enumerate(top) if _has_number(row)]
    if not starts:
        raise ValueError("There are no numbers in the file.")
    # A title may hold a heading and be followed by a number, but the true header comes soon.
    headed = (i for i in starts if any(headers[max(i - 2, 0) : i]) and not any(headers[i : i + 4]))
    first = next(headed, starts[0])
    numeric = _numeric_places(rows[first])
    while first and not headers[first - 1] and not _is_rule(above := rows[first - 1]):
        has_no_name = all(_is_spoiled(cell) for i, cell in enumerate(above) if i in numeric)
        if not has_no_name or set(above) <= {"", "-"} or len(above) <= numeric[0]:
            break
        first -= 1
    return first


def _numeric_places(row: Row) -> list[int]:
    return [index for index, cell in enumerate(row) if _has_number([cell])]


def _check_above(above: list[tuple[Row, int]], data: list[Row], wanted: set[str]) -> None:
    """Ask about any row that was taken for a title or the header, but may be data."""
    numeric = _numeric_places(next(filter(_has_number, data)))

    def names_numbers(row: Row) -> bool:
        return len(row) >= len(data[0]) and _is_header(
            [row[i] for i in numeric if i < len(row)], wanted
        )

    for (row, line), (below, next_line) in itertools.pairwise(above):
        option = Option(f"the table starts at line {next_line}", {"skip": next_line - 1})
        if all(map(_is_spoiled, row)) or (_has_number(row) and code_of(row[-1]) in WORDS):
            raise Question(f"Line {line}: there are data above the header.", [option])
        if below is above[-1][0] and names_numbers(row) and not names_numbers(below):
            raise Question(
                f"Line {next_line} could be the header, or a unit's row with no time.",
                [option],
                "If it is a unit's row, mend its time.",
            )


def _is_list(rows: list[Row], header: list[str]) -> bool:
    """Return whether rows with several numbers each are one wrapped list of times.

    They are if there is only one line, if the numbers run in order, or if each line ends in a
    delimiter until a shorter last one.
    """
    cells = (cell for row in rows for cell in row if cell != "")
    if len(rows[0]) < (3 if header else 2) or not all(map(is_numeral, cells)):
        return False
    *full, last = rows
    if not full:
        if re.fullmatch(r"\d{1,3},\d{3}", ",".join(map(as_text, last))):
            raise ValueError("The file could hold one number or two. Give each its own line.")
        return True
    goes_on = all(row[-1] == "" not in row[:-1] and len(row) == len(full[0]) for row in full)
    if goes_on and last[-1] != "" and len(last) < len(full[0]) > 3:
        return True
    values = Column("", 0, [cell for row in rows for cell in row if cell != ""]).values
    return sum(cell != "" for cell in rows[0]) > 2 and all(values[:-1] <= values[1:])


def _lined_up(
    header: list[str], rows: list[Row], lines: list[int], delimiter: str
) -> tuple[list[str], list[Row]]:
    """Align the header with the rows, in spite of padding or the row labels of R and pandas."""
    named = list(filter(None, header))
    if delimiter == "\t" and any(len(row) != len(header) for row in rows):
        packed = [[cell for cell in row if cell != ""] for row in rows]
        if all(len(row) == len(named) for row in packed):
            return named, packed
    if delimiter in " \t" and all(len(row) == len(header) + 1 and row[-1] != "" for row in rows):
        labels = Column("", 0, [row[0] for row in rows])
        are_indices = labels.is_whole and labels.values.max() <= 3 * len(rows)
        is_unique = len(labels.distinct) == len(rows)
        if labels.is_serial or (is_unique and (are_indices or not labels.has_numbers)):
            return ["row", *header], rows
    if delimiter == " " and all(len(row) < len(header) for row in rows):
        raise Question(
            f"Line {lines[0]} has fewer cells than the header has words.",
            [Option("the header is left out", {"skip": lines[0] - 1})],
            "Or put two spaces between columns.",
        )
    return header, rows


def _filled_down(column: Column) -> Column:
    """Fill in a stress or group that is written only in the first row of each block."""
    if names.role_of(column.name) in ("stress", "group") and column.cells[0] != "":
        written = [cell for cell in column.cells if cell != ""]
        if 2 * len(written) <= len(column.cells) and len(set(written)) == len(written):
            rows = np.arange(len(column.cells)) * (np.array(column.cells, object) != "")
            column.cells = [column.cells[row] for row in np.maximum.accumulate(rows)]
    return column


def _columns(
    header: list[str], rows: list[Row], lines: list[int], merged: frozenset[int]
) -> list[Column]:
    """Return the rows as named columns. Ask if a row has more cells than the header."""
    width = len(header) or max(map(len, rows))
    if width > _MOST_COLUMNS or width * len(rows) > 50 * MOST_ROWS:
        raise ValueError(f"There are {width:,} columns. Keep only those that matter.")
    for row, line in zip(rows, lines, strict=True):
        if len(row) > width and any(cell != "" for cell in row[width:]):
            raise Question(
                f"Line {line} has more cells than the header has names.",
                [Option("every number is a time", {"wrapped": True})] if width == 1 else [],
                "Give each column a name. A number with a comma in it needs quotes.",
            )
    return [
        Column(
            (" ".join(header[i].split()) if header else "") or f"column {i + 1}",
            i + 1,
            [row[i] if i < len(row) else "" for row in rows],
            i in merged,
        )
        for i in range(width)
    ]
