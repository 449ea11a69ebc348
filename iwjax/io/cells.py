"""A table as its cells, before anything is known of their meaning."""

import re
from typing import NamedTuple

# Text without surrounding space, or a number that was stored as one. An empty cell is "".
Cell = str | float

MOST_ROWS = 1_000_000
TITLE_ROWS = 100  # the header is sought among the first so many

MISSING = frozenset({"", "*", "na", "n/a", "nan", "null", "none", ".", "-", "#n/a", "<na>"})
_NUMERAL = re.compile(
    r"[<>]?\s*[-+−]?[.,]?\d[\d.,'’\s]*([eE][-+]?\d+)?\s*\+?|[-+]?inf(inity)?", re.I
)


class Grid(NamedTuple):
    """The rows that are not blank, and the line or row number of each.

    `point_in_doubt` is for files from where a point may separate thousands.
    """

    rows: list[list[Cell]]
    lines: list[int]
    point_in_doubt: bool = False


class Column(NamedTuple):
    name: str
    cells: list[Cell]


class Table(NamedTuple):
    """`place` is what `lines` count: "Line" or "Row". `notes` say what was left out."""

    columns: list[Column]
    lines: list[int]
    has_header: bool
    notes: list[str]
    point_in_doubt: bool = False
    place: str = "Line"

    def error(self, row: int, complaint: str) -> ValueError:
        return ValueError(f"{self.place} {self.lines[row]}: {complaint}")


def is_numeral(cell: Cell) -> bool:
    """Whether the cell is a number in some locale, perhaps marked as in 96+."""
    return not isinstance(cell, str) or _NUMERAL.fullmatch(cell) is not None


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in MISSING


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def quoted(cell: Cell) -> str:
    text = as_text(cell)
    return repr(text if len(text) <= 40 else f"{text[:37]}...")


def too_many_rows() -> ValueError:
    return ValueError(
        f"There are over {MOST_ROWS:,} rows. Merge equal rows, and add a column of counts."
    )
