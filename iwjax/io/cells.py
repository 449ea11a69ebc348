"""A table as its cells, before anything is known of their meaning."""

import dataclasses
import re
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from iwjax.io.names import UNITS

# Text without surrounding space, or a number that was stored as one. An empty cell is "".
Cell = str | float

MOST_ROWS = 1_000_000
TITLE_ROWS = 100  # the header is sought among the first so many

_MISSING = {"", "*", "na", "n/a", "nan", "null", "none", ".", "-", "#n/a", "<na>", "nat"}
_NUMBER = r"[.,]?\d[\d.,'’\s]*(?:[eE][-+]?\d+)?"
RANGE = re.compile(rf"[(\[]?(?!0\d)({_NUMBER})(?:[-–—]|to|bis|à|, (?=.*[)\]]))\s*({_NUMBER})[)\]]?")
DURATION = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")
_NUMERAL = re.compile(
    rf"[<>≤≥]?\s*(?:[-+−]?{_NUMBER}|{DURATION.pattern})\s*[+*]?|{RANGE.pattern}|[-+]?inf(inity)?",
    re.I,
)
# After a number, a capital S or D is a status and no unit.
UNIT = re.compile(rf"(?<=\d)\s?(?!(?-i:[SD])\b)({'|'.join(UNITS)})\b\.?", re.I)
DATE = re.compile(
    r"(?P<date>\d{1,4}(?P<mark>[-/.])\d\d?(?P=mark)\d{1,4}|\d\d?\.?[- ][^\W\d]{3,9}\.?[- ]\d{2,"
    r"4}|[^\W\d]{3,9}\.? \d\d?,? \d{4})"
    r"(?:[ T](?P<clock>\d\d?:\d\d(?::\d\d)?)(?:\.\d+)? ?(?P<half>[AaPp][Mm])?)?"
)
TOTAL = re.compile(
    r"(grand |sub)?(totals?|sum|summe|gesamt|somme|suma|soma|mean|average|median)\b:?", re.I
)


class Grid(NamedTuple):
    """The rows of a file that are not blank, and the line number of each.

    `delimiter` is empty for a workbook. `merged` are the columns in which a number spans rows.
    """

    rows: list[list[Cell]]
    lines: list[int]
    delimiter: str = ""
    merged: frozenset[int] = frozenset()

    def keeping(self, kept: Sequence[int]) -> "Grid":
        return self._replace(rows=[self.rows[i] for i in kept], lines=[self.lines[i] for i in kept])


@dataclasses.dataclass(eq=False)
class Column:
    """A column's cells, and what they show of its kind. `number` is its place, from 1."""

    name: str
    number: int
    cells: list[Cell]
    is_merged: bool = False
    results: dict[Any, Any] = dataclasses.field(default_factory=dict, init=False)

    def each(self, function: Callable[[Cell], Any]) -> list[Any]:
        """Apply a function to every cell, calling it once for each distinct one."""
        results = {cell: function(cell) for cell in self.distinct}
        return [results[cell] for cell in self.cells]

    @cached_property
    def distinct(self) -> list[Cell]:
        return list(dict.fromkeys(self.cells))

    @cached_property
    def filled(self) -> np.ndarray:
        return ~np.array(self.each(is_missing), bool)

    def _mostly(self, test: Callable[[Cell], bool]) -> bool:
        """A spoiled cell is better reported by its line than taken for another kind of column."""
        rows = np.flatnonzero(self.filled)
        tried = [test(self.cells[row]) for row in rows[:: len(rows) // 200 + 1]]
        return 2 * sum(tried) >= len(tried) > 0

    @cached_property
    def has_dates(self) -> bool:
        return self._mostly(is_date)

    @cached_property
    def has_numbers(self) -> bool:
        return self._mostly(is_numeral) and not self.has_dates

    @cached_property
    def values(self) -> np.ndarray:
        """The numbers, or NaN. They are read loosely, and serve only to tell the column's kind."""
        return np.array(self.each(_loose_number if self.has_numbers else lambda _: np.nan), float)

    @cached_property
    def is_whole(self) -> bool:
        """Whether it holds only whole numbers from 0, as counts are."""
        values = self.values[self.filled]
        return self.has_numbers and bool(np.all((values >= 0) & (np.floor(values) == values)))

    @cached_property
    def is_code(self) -> bool:
        """Whether it holds a few small numbers over and over, or zeros and ones."""
        values = self.values[self.filled]
        is_small = self.has_numbers and np.isin(values, [-1, 0, 1, 2, 3]).all()
        return bool(is_small and (len(set(values)) < len(values) or set(values) == {0, 1}))

    @cached_property
    def is_serial(self) -> bool:
        """Whether it numbers the rows, perhaps starting again in each group of them."""
        goes_on, restarts = np.diff(self.values) == 1, self.values[1:] == self.values[:1]
        is_counting = np.all(goes_on | restarts) and goes_on.sum() >= 2 * restarts.sum() + 2
        return bool(self.is_whole and is_counting)


def once_per_column(function: Callable[..., Any]) -> Callable[..., Any]:
    """Keep a function's results with its column, since a question tries many readings of it."""

    def cached(column: Column, *arguments: Any) -> Any:
        if (key := (function, *arguments)) not in column.results:
            column.results[key] = function(column, *arguments)
        return column.results[key]

    return cached


class Table(NamedTuple):
    """Named columns. `place` is what `lines` count, "Line" or "Row". `titles` are the lines of
    text that were passed over. Between semicolons, a point may separate thousands."""

    columns: list[Column]
    lines: list[int]
    has_header: bool = True
    titles: Sequence[str] = ()
    has_semicolons: bool = False
    place: str = "Line"

    def at(self, row: int, complaint: str) -> str:
        return f"{self.place} {self.lines[row]}: {complaint}"

    def refuse(self, where: Any, complaint: str) -> None:
        """Raise an error for the first row in which `where` is true, if there is one."""
        if where.any():
            raise ValueError(self.at(int(where.argmax()), complaint))

    def keeping(self, kept: Sequence[int]) -> "Table":
        columns = [dataclasses.replace(c, cells=[c.cells[i] for i in kept]) for c in self.columns]
        return self._replace(columns=columns, lines=[self.lines[i] for i in kept])


def _loose_number(cell: Cell) -> float:
    text = as_text(cell)
    if re.fullmatch(r"\d{1,3}(,\d{3})+(\.\d+)?", text):
        text = text.replace(",", "")
    elif "," in text:
        text = text.replace(".", "").replace(",", ".")
    found = re.match(r"[<>≤≥(\[]?(-?\d*\.?\d+(e[-+]?\d+)?)", re.sub(r"[\s'’]", "", text), re.I)
    return float(found[1]) if found else np.nan


def is_numeral(cell: Cell) -> bool:
    """Whether the cell is a number in some locale, as are 96+, 96 h, 96:30 and 0-96."""
    if not isinstance(cell, str) or _NUMERAL.fullmatch(cell):
        return True
    return len(cell) < 60 and _NUMERAL.fullmatch(UNIT.sub("", cell)) is not None


def is_date(cell: Cell) -> bool:
    return isinstance(cell, str) and DATE.fullmatch(cell) is not None


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in _MISSING


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else repr(float(cell)).removesuffix(".0")


def quoted(cell: Cell) -> str:
    text = as_text(cell)
    return repr(text if len(text) <= 40 else f"{text[:37]}...")


def listed(cells: Sequence[Cell], most: int = 6) -> str:
    return ", ".join(map(quoted, cells[:most])) + ", ..." * (len(cells) > most)


def too_many_rows() -> ValueError:
    return ValueError(
        f"There are over {MOST_ROWS:,} rows. Merge equal rows, and add a column of counts."
    )
