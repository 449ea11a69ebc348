"""Parses cells as numbers: with either decimal mark, units, ranges and survivors' marks."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from iwjax.io.cells import (
    DURATION,
    RANGE,
    UNIT,
    Cell,
    Column,
    Table,
    as_text,
    is_date,
    once_per_column,
    quoted,
)
from iwjax.io.names import UNITS
from iwjax.io.questions import Option, Question

_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_INFINITE = {"inf": np.inf, "+inf": np.inf, "infinity": np.inf, "∞": np.inf, "-inf": -np.inf}
_WHOLE = r"(?:\d*|[1-9]\d{{0,2}}(?:[{0}\s'’]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}})"
_FORMS = {
    decimal: re.compile(
        rf"[-+]?(?=[{decimal}]?\d){_WHOLE.format(other)}(?:[{decimal}]\d*)?(?:[eE][-+]?\d+)?"
    )
    for decimal, other in (".,", ",.")
}
_TO_PYTHON = {
    decimal: str.maketrans({decimal: "."} | dict.fromkeys(f"{other}'’ \t\xa0\u2009\u202f"))
    for decimal, other in (".,", ",.")
}


class Numbers(NamedTuple):
    """A column's cells, each parsed as a range of times.

    The ends are equal for 96, (96, inf) for 96+ or >96, and (0, 96) for <96 or 0-96.

    Attributes:
        lower: the lower end of each cell's range, or NaN for an empty cell.
        upper: the upper end, likewise.
        unit: the unit that the cells state, if any.
    """

    lower: np.ndarray
    upper: np.ndarray
    unit: str | None

    def plain(self, table: Table, column: Column) -> np.ndarray:
        """Return the values of a column that may not hold marks or ranges."""
        complaint = f"{quoted(column.name)} takes plain numbers, without +, <, > or ranges."
        table.refuse(self.lower < self.upper, complaint)
        return self.lower


def decimal_mark(table: Table, columns: Sequence[Column], stated: str | None) -> str:
    """Return the decimal mark that every cell allows. If both fit, and it matters, ask."""
    if stated:
        return {"point": ".", "comma": ","}[stated]
    proofs: dict[str, str] = {}
    doubts: dict[str, str] = {}
    for column in columns:
        shown, doubted = _separators_in(column)
        proofs, doubts = shown | proofs, doubted | doubts

    def at(text: str, complaint: str) -> str:
        rows = (row for c in columns for row, cell in enumerate(c.cells) if text in as_text(cell))
        return table.at(next(rows), complaint)

    if len(proofs) == 2:
        first, second = proofs.values()
        raise ValueError(at(second, f"{first!r} and {second!r} use different decimal marks."))
    doubt = doubts.get(",") or doubts.get("padded") or (table.has_semicolons and doubts.get("."))
    if doubt and not proofs:
        raise Question(
            at(doubt, f"{doubt!r} is ambiguous: it may have decimals or thousands."),
            (Option(f"the decimal mark is a {m}", {"decimal": m}) for m in ("point", "comma")),
        )
    return next(iter(proofs), ".")


@once_per_column
def _separators_in(column: Column) -> tuple[dict[str, str], dict[str, str]]:
    """Return examples by mark: numbers that prove it the decimal mark, and ambiguous numbers."""
    proofs: dict[str, str] = {}
    doubts: dict[str, str] = {}
    cells = "\n".join(cell for cell in column.distinct if isinstance(cell, str))
    has_bare_hundreds = re.search(r"^\d{3}$", cells, re.MULTILINE)
    for text in re.findall(r"(?<![\d.,])(?:\d+[ '’\xa0\u2009\u202f])*\d*[.,][\d.,]*\d", cells):
        if _EITHER_WAY.fullmatch(text):
            doubts.setdefault(text[-4], text)
            # Whoever pads 12.500 with zeros would not write 850 without them.
            if text[-1] == "0" and "padded" not in doubts and has_bare_hundreds:
                doubts["padded"] = text
        elif len(marks := [mark for mark, form in _FORMS.items() if form.fullmatch(text)]) == 1:
            proofs.setdefault(marks[0], text)
    return proofs, doubts


def _number(text: str, decimal: str) -> float:
    """Parse one number, or a duration as hours. Raise a ValueError if it is neither."""
    text = text.strip().replace("−", "-")
    if text.lower() in _INFINITE:
        return _INFINITE[text.lower()]
    if duration := DURATION.fullmatch(text):
        hours, minutes, seconds = (float(part.replace(",", ".")) for part in duration.groups("0"))
        return hours + minutes / 60 + seconds / 3600
    if len(text) > 400 or not _FORMS[decimal].fullmatch(text):
        raise ValueError(text)
    return float(text.translate(_TO_PYTHON[decimal]))


def _parsed(cell: Cell, decimal: str, mark: str | None) -> tuple[float, float, str | None]:
    """Return the range that a cell states, and its unit. `mark` is the user's for a survivor."""
    text, unit = as_text(cell), None
    if not isinstance(cell, str) and mark is None:
        return cell, cell, None
    if not text[-1:].isdecimal() and (stated := UNIT.search(text[:400])):
        text, unit = text.replace(stated[0], ""), UNITS[stated[1].lower()]
    if ":" in text:
        unit = "hours" if text.count(":") == 2 else unit or "h:mm"
    for sign in ("+", ">", "≥", *filter(None, [mark])):
        if (bare := text.removesuffix(sign).removeprefix(sign * (sign != "+"))) != text:
            return _number(bare, decimal), np.inf, unit
    if text[:1] in ("<", "≤"):
        return 0.0, _number(text[1:], decimal), unit
    if ends := RANGE.fullmatch(text):
        return _number(ends[1], decimal), _number(ends[2], decimal), unit
    return (value := _number(text, decimal)), value, unit


def numbers_of(table: Table, column: Column, decimal: str, mark: str | None = None) -> Numbers:
    """Parse a column. Ask about any cell that is no number, and refuse a mixture of units.

    `mark` is the user's mark for a survivor's time.
    """
    lower, upper, units, spoiled = _parsed_column(column, decimal, mark)
    if len(spoiled):
        text = as_text(column.cells[spoiled[0]])
        what = "a date: give ages as numbers, or two columns of dates" if is_date(text) else ""
        complaint = f"{quoted(text)} in {quoted(column.name)} is {what or 'not a number'}."
        marks = re.findall(r"^[\d.,]+\s?([^\d\s.,kKM]\D{0,14})$", text)
        lines = tuple(table.lines[row] for row in spoiled[:4])
        # Offer to skip only a few cells that look like notes. Any other is more likely a unit's,
        # and to drop it would bias the fit.
        is_note = len(lines) < 4 and not re.match(r"\W*\d|#\w", text)
        skip = Option(
            f"no unit is in {table.place.lower()} {', '.join(map(str, lines))}",
            {"skip_line": lines},
        )
        options = [*map(marking_survivors, marks), *([skip] if is_note else [])]
        advice = "If it is a unit's, mend the cell." if is_note else ""
        raise Question(table.at(spoiled[0], complaint), options, advice)
    unit = next(filter(None, units), None)
    differs = (units != unit) & np.isfinite(lower) & (lower != 0)
    if differs.any():
        cell, name = quoted(column.cells[differs.argmax()]), quoted(column.name)
        table.refuse(differs, f"{cell} is not in {unit}, as other cells of {name} are.")
    # The first part of 12:30 may be hours or minutes, and the number is the same in either.
    return Numbers(lower, upper, None if unit == "h:mm" else unit)


def marking_survivors(mark: str) -> Option:
    return Option(f"{mark!r} marks a survivor", {"survivor_mark": mark})


@once_per_column
def _parsed_column(
    column: Column, decimal: str, mark: str | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return each row's ends and unit, and the rows that are not numbers."""

    def parsed(cell: Cell) -> tuple[float, float, str | None]:
        try:
            return _parsed(cell, decimal, mark)
        except ValueError:
            return np.nan, np.nan, None

    lower, upper, units = (np.array(part) for part in zip(*column.each(parsed), strict=True))
    return lower, upper, units, np.flatnonzero(np.isnan(lower) & column.filled)
