"""Cells to numbers, in whichever way the file writes them."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from iwjax.io.cells import UNIT, Column, Table, is_missing, quoted
from iwjax.io.names import UNITS

_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_DATE = re.compile(r"\d{4}-\d\d-\d\d.*|\d\d?([./])\d\d?\1\d{2,4}|.*\d:\d\d.*")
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
_SIDES = {"+": 1, ">": 1, "<": -1}


class Numbers(NamedTuple):
    """NaN where a value is missing. `side` is 1 for "96+" or ">96", and -1 for "<96".
    `unit` is the one that its cells state."""

    values: np.ndarray
    side: np.ndarray
    unit: str | None

    def plain(self, table: Table, column: Column, allowed: int = 0) -> np.ndarray:
        """The values, if none is marked but for the `allowed` side."""
        if (is_marked := (self.side != 0) & (self.side != allowed)).any():
            marks = "<" if allowed else "+, < or >"
            complaint = f"{quoted(column.name)} takes plain numbers, without {marks}."
            raise table.error(int(is_marked.argmax()), complaint)
        return self.values


def _unmarked(cell: str) -> tuple[str, int]:
    cell = cell.replace("−", "-")
    if cell[-1:] == "+":
        return cell[:-1].rstrip(), 1
    return (cell[1:].lstrip(), _SIDES[cell[0]]) if cell[:1] in ("<", ">") else (cell, 0)


def decimal_mark(table: Table, columns: Sequence[Column], stated: str | None) -> str:
    """The one that every cell allows. Where both do, and it matters, the user must say."""
    if stated:
        return {"point": ".", "comma": ","}[stated]
    proofs: dict[str, tuple[int, str]] = {}
    doubts: dict[str, tuple[int, str]] = {}
    for row, text in _with_separators(columns):
        if _EITHER_WAY.fullmatch(text):
            doubts.setdefault(text[-4], (row, text))
            continue
        possible = [mark for mark, form in _FORMS.items() if form.fullmatch(text)]
        if len(possible) == 1:
            proofs.setdefault(possible[0], (row, text))
    if len(proofs) == 2:
        (_, first), (row, second) = sorted(proofs.values())
        raise table.error(row, f"{quoted(first)} and {quoted(second)} use different decimal marks.")
    if proofs:
        return next(iter(proofs))
    if doubt := doubts.get(",") or (table.point_in_doubt and doubts.get(".")):
        raise table.error(
            doubt[0],
            f"{quoted(doubt[1])} is ambiguous: it may have decimals or thousands. Say which mark "
            "is the decimal one, with --decimal point or --decimal comma.",
        )
    return "."


def _with_separators(columns: Sequence[Column]) -> Iterator[tuple[int, str]]:
    for column in columns:
        for row, cell in enumerate(column.cells):
            if isinstance(cell, str) and ("." in cell or "," in cell):
                text = _unmarked(cell)[0]
                yield row, text if text[-1:].isdecimal() else UNIT.sub("", text)


def numbers_of(table: Table, column: Column, decimal: str) -> Numbers:
    form, to_python = _FORMS[decimal], _TO_PYTHON[decimal]
    values, side, units = [], np.zeros(len(column.cells), int), {}
    for row, cell in enumerate(column.cells):
        if not isinstance(cell, str):
            values.append(cell)
            continue
        text, side[row] = _unmarked(cell)
        if not text[-1:].isdecimal() and (stated := UNIT.search(text[:400])):
            text, units[row] = text.replace(stated[0], "", 1), UNITS[stated[1].lower()]
        if form.fullmatch(text) and len(text) < 400:
            try:
                values.append(float(text.translate(to_python)))
                continue
            except ValueError:
                pass
        if not is_missing(cell) and cell.lower() not in _INFINITE:
            what = (
                "a date, a clock time or a duration: give ages as numbers, or two columns of dates"
                if _DATE.fullmatch(cell)
                else "not a number"
            )
            raise table.error(row, f"{quoted(cell)} in {quoted(column.name)} is {what}.")
        side[row] = 0
        values.append(_INFINITE.get(cell.lower(), np.nan))
    found, unit = np.array(values, float), next(iter(units.values()), None)
    for row in np.flatnonzero(np.isfinite(found) & (found != 0)).tolist() if units else ():
        if units.get(row) != unit:
            complaint = (
                f"is not in {unit}, as other cells of {quoted(column.name)} are. Use one unit."
            )
            raise table.error(row, f"{quoted(column.cells[row])} {complaint}")
    return Numbers(found, side, unit)
