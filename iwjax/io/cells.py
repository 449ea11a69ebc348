"""The reader's containers (`Grid`, `Column`, `Table`), and tests of what a cell holds."""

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
TITLE_ROWS = 100  # the header must lie within this many rows of the top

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
    """A file's cells, before the header has been found.

    Attributes:
        rows: the rows that are not blank.
        lines: the line number of each.
        delimiter: the character between cells; empty for a workbook.
        merged: the indices of columns in which a merged cell spans several rows with one number.
    """

    rows: list[list[Cell]]
    lines: list[int]
    delimiter: str = ""
    merged: frozenset[int] = frozenset()

    def keeping(self, kept: Sequence[int]) -> "Grid":
        """Return the grid with only the rows at these indices."""
        return self._replace(rows=[self.rows[i] for i in kept], lines=[self.lines[i] for i in kept])


@dataclasses.dataclass(eq=False)
class Column:
    """A column's cells, with cached tests of what kind of values they are.

    Attributes:
        name: its heading.
        number: its position, from 1.
        cells: a cell for each row of the table.
        is_merged: whether a merged cell spans several of its rows with one number.
        results: the cache for `once_per_column`.
    """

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
        """Whether each cell has a value: it is not empty, nor a marker such as "NA"."""
        return ~np.array(self.each(is_missing), bool)

    def _mostly(self, test: Callable[[Cell], bool]) -> bool:
        """Return whether at least half of a sample of the filled cells pass the test.

        It does not ask for all, so that a malformed cell is later reported by its line, and does
        not change the kind of the column.
        """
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
        """The cells as numbers, or NaN. They are parsed loosely, only to classify the column."""
        return np.array(self.each(_loose_number if self.has_numbers else lambda _: np.nan), float)

    @cached_property
    def is_whole(self) -> bool:
        """Whether the column holds only whole numbers from 0 up, as counts are."""
        values = self.values[self.filled]
        return self.has_numbers and bool(np.all((values >= 0) & (np.floor(values) == values)))

    @cached_property
    def is_code(self) -> bool:
        """Whether the column looks like a code: a few small numbers repeated, or 0 and 1."""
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
    """Cache a function's results on its column, as one question tries many readings of a file."""

    def cached(column: Column, *arguments: Any) -> Any:
        if (key := (function, *arguments)) not in column.results:
            column.results[key] = function(column, *arguments)
        return column.results[key]

    return cached


class Table(NamedTuple):
    """A file's data as named columns.

    Attributes:
        columns: the columns, all of one length.
        lines: the line number of each row, for messages.
        has_header: whether the file names its columns.
        titles: the lines of text that were passed over, such as titles and comments.
        has_semicolons: whether semicolons divide the cells. If so, a point may separate thousands.
        place: the word for what `lines` count: "Line" or "Row".
    """

    columns: list[Column]
    lines: list[int]
    has_header: bool = True
    titles: Sequence[str] = ()
    has_semicolons: bool = False
    place: str = "Line"

    def at(self, row: int, complaint: str) -> str:
        """Return the complaint, prefixed with the line number of this row."""
        return f"{self.place} {self.lines[row]}: {complaint}"

    def refuse(self, where: Any, complaint: str) -> None:
        """Raise an error for the first row in which `where` is true, if there is one."""
        if where.any():
            raise ValueError(self.at(int(where.argmax()), complaint))

    def keeping(self, kept: Sequence[int]) -> "Table":
        """Return the table with only the rows at these indices."""
        columns = [dataclasses.replace(c, cells=[c.cells[i] for i in kept]) for c in self.columns]
        return self._replace(columns=columns, lines=[self.lines[i] for i in kept])


def _loose_number(cell: Cell) -> float:
    """Return the first number in a cell, guessing its decimal mark, or NaN if it has none."""
    text = as_text(cell)
    if re.fullmatch(r"\d{1,3}(,\d{3})+(\.\d+)?", text):
        text = text.replace(",", "")
    elif "," in text:
        text = text.replace(".", "").replace(",", ".")
    found = re.match(r"[<>≤≥(\[]?(-?\d*\.?\d+(e[-+]?\d+)?)", re.sub(r"[\s'’]", "", text), re.I)
    return float(found[1]) if found else np.nan


def is_numeral(cell: Cell) -> bool:
    """Return whether the cell is a number in some locale, as are 96+, 96 h, 96:30 and 0-96."""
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
    """Return a cell in quotes for a message, shortened if it is long."""
    text = as_text(cell)
    return repr(text if len(text) <= 40 else f"{text[:37]}...")


def listed(cells: Sequence[Cell], most: int = 6) -> str:
    """Return the first few cells, quoted and separated by commas, for a message."""
    return ", ".join(map(quoted, cells[:most])) + (", ..." if len(cells) > most else "")


def too_many_rows() -> ValueError:
    return ValueError(
        f"There are over {MOST_ROWS:,} rows. Merge equal rows, and add a column of counts."
    )
