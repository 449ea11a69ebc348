"""Parses dates as day numbers, whose differences are ages in days."""

import datetime
import re
from collections.abc import Sequence

import numpy as np

from iwjax.io.cells import DATE, Cell, Column, Table, as_text, is_missing, quoted
from iwjax.io.names import words
from iwjax.io.questions import Option, Question

# The first letters of each month in English, German, French, Spanish and Portuguese.
_MONTHS = (
    *("jan|ene", "fe[bv]", "mar|mrz|maer", "a[pvb]r", "ma[yi]", "jun|juin", "jul|juil"),
    *("aug|aou|ago", "se[pt]", "o[ckt]t|out", "nov", "de[cz]|dic"),
)
# Spreadsheets store a date as the days since this epoch. The range covers 1954 to 2091.
_EPOCH, _SERIAL_DATES = datetime.datetime(1899, 12, 30), (20_000, 70_000)


def may_be_serial_dates(column: Column) -> bool:
    """Return whether every number could be a spreadsheet's date. It is true of an empty column."""
    values = column.values[column.filled]
    return bool(np.all((values > _SERIAL_DATES[0]) & (values < _SERIAL_DATES[1])))


def month_called(name: str) -> int | None:
    """Return the number, from 1, of the month with this name, or None."""
    return next((n for n, start in enumerate(_MONTHS, 1) if re.match(start, words(name))), None)


def as_date(day: float) -> str:
    """Format a day number as YYYY-MM-DD."""
    return (_EPOCH + datetime.timedelta(int(day))).date().isoformat()


def days_of(table: Table, columns: Sequence[Column], order: str | None) -> list[np.ndarray]:
    """Return each column's days since a fixed day, with NaN for an empty cell."""
    order = order or _order_shown(table, columns)

    def days(column: Column) -> np.ndarray:
        found = column.each(lambda cell: np.nan if is_missing(cell) else day_of(cell, order))
        if None in found:
            row = found.index(None)
            cell, name = quoted(column.cells[row]), quoted(column.name)
            complaint = "is not a date such as 2024-12-31. A year needs four digits."
            raise ValueError(table.at(row, f"{cell} in {name} {complaint}"))
        return np.array(found, float)

    return list(map(days, columns))


def day_of_flag(value: object) -> float:
    """Return the day number of the `--as-of` date, or raise a ValueError."""
    day = day_of(str(value), None)
    if day is None:
        raise ValueError(f"--as-of takes a date such as 2024-12-31, not {value!r:.40}.")
    return day


def _order_shown(table: Table, columns: Sequence[Column]) -> str | None:
    """Return "dmy" or "mdy", as a number above 12 shows. Ask if it matters and is not shown."""
    orders, doubtful = set(), None
    for column in columns:
        for row, cell in enumerate(column.cells):
            if found := re.match(r"(\d\d?)[-/.](\d\d?)[-/.]\d{4}", as_text(cell)):
                first, second = int(found[1]), int(found[2])
                orders |= {order for order, day in (("dmy", first), ("mdy", second)) if day > 12}
                doubtful = doubtful or (first != second and (row, cell))
    if len(orders) == 1 or not doubtful:
        return min(orders, default="dmy")
    raise Question(
        table.at(doubtful[0], f"in {quoted(doubtful[1])} the day or the month may come first."),
        (
            Option(f"the {part} comes first", {"date_order": order})
            for part, order in (("day", "dmy"), ("month", "mdy"))
        ),
    )


def day_of(cell: Cell, order: str | None) -> float | None:
    """Return a cell's date as days since the epoch, or None if it is no date in this `order`."""
    text = as_text(cell).strip()
    if re.fullmatch(r"[2-6]\d{4}([.,]\d+)?", text):
        return float(text.replace(",", "."))
    if (found := DATE.fullmatch(text)) is None:
        return None
    parts = re.findall(r"\d+|[^\W\d_]+", found["date"])
    if len(parts[0]) == 4 and parts[0].isdecimal():
        year, month, day = parts
    elif not parts[0].isdecimal() or (order == "mdy" and parts[1].isdecimal()):
        month, day, year = parts
    elif order == "dmy" or not parts[1].isdecimal():
        day, month, year = parts
    else:
        return None
    hour, minute, second, *_ = map(int, f"{found['clock'] or '0:0'}:0".split(":"))
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"].lower() == "pm")
    try:
        date = int(year), month_called(month) or int(month), int(day)
        moment = datetime.datetime(*date, hour, minute, second)
    except ValueError:
        return None
    return (moment - _EPOCH) / datetime.timedelta(1) if len(year) == 4 else None
