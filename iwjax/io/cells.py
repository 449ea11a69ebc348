"""A table as its cells, before anything is known of their meaning."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from iwjax.io.names import UNITS

# Text without surrounding space, or a number that was stored as one. An empty cell is "".
Cell = str | float

MOST_ROWS = 1_000_000
TITLE_ROWS = 100  # the header is sought among the first so many

MISSING = frozenset({"", "*", "na", "n/a", "nan", "null", "none", ".", "-", "#n/a", "<na>", "nat"})
_NUMERAL = re.compile(
    r"[<>]?\s*[-+−]?[.,]?\d[\d.,'’\s]*([eE][-+]?\d+)?\s*\+?|[-+]?inf(inity)?", re.I
)
UNIT = re.compile(
    rf"(?<=\d)\s?(?!(?-i:[SD])\b)({'|'.join(UNITS)})\b\.?", re.I
)  # S and D are statuses
DATE = re.compile(
    r"(?P<date>\d{1,4}(?P<mark>[-/.])\d\d?(?P=mark)\d{1,4}|\d\d?\.?[- ][^\W\d]{3,9}\.?[- ]\d{2,"
    r"4}|[^\W\d]{3,9}\.? \d\d?,? \d{4})"
    r"(?:[ T](?P<clock>\d\d?:\d\d(?::\d\d)?)(?:\.\d+)? ?(?P<half>[AaPp][Mm])?)?"
)
TOTAL = re.compile(
    r"(grand |sub)?(totals?|sum|summe|gesamt|somme|suma|soma|mean|average|median)\b:?", re.I
)


class Grid(NamedTuple):
    """The rows that are not blank, and the line or row number of each.

    `merged` are the columns in which a number spans several rows.
    """

    rows: list[list[Cell]]
    lines: list[int]
    delimiter: str = ""
    merged: frozenset[int] = frozenset()

    @property
    def point_in_doubt(self) -> bool:
        """Where semicolons divide cells, a point may separate thousands."""
        return self.delimiter == ";"

    def keeping(self, kept: Sequence[int]) -> "Grid":
        return self._replace(rows=[self.rows[i] for i in kept], lines=[self.lines[i] for i in kept])


class Column(NamedTuple):
    name: str
    cells: list[Cell]
    is_merged: bool = False


class Table(NamedTuple):
    """`place` is what `lines` count: "Line" or "Row". `notes` say what was left out, and `doubts`
    what of that may be data."""

    columns: list[Column]
    lines: list[int]
    has_header: bool
    notes: list[str]
    point_in_doubt: bool = False
    place: str = "Line"
    doubts: Sequence[str] = ()

    def error(self, row: int, complaint: str) -> ValueError:
        return ValueError(f"{self.place} {self.lines[row]}: {complaint}")


def is_numeral(cell: Cell) -> bool:
    """Whether the cell is a number in some locale, perhaps marked as in 96+ or 96 h."""
    if not isinstance(cell, str) or _NUMERAL.fullmatch(cell):
        return True
    return len(cell) < 60 and _NUMERAL.fullmatch(UNIT.sub("", cell)) is not None


def is_date(cell: Cell) -> bool:
    return isinstance(cell, str) and DATE.fullmatch(cell) is not None


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in MISSING


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def quoted(cell: Cell) -> str:
    text = as_text(cell)
    return repr(text if len(text) <= 40 else f"{text[:37]}...")


def listed(cells: Sequence[Cell], most: int = 6) -> str:
    return ", ".join(map(quoted, cells[:most])) + ", ..." * (len(cells) > most)


def too_many_rows() -> ValueError:
    return ValueError(
        f"There are over {MOST_ROWS:,} rows. Merge equal rows, and add a column of counts."
    )
