"""Finds rows that may be totals or means, which must not be read as units."""

import re

import numpy as np

from iwjax.io.cells import TOTAL, Column, Table, as_text
from iwjax.io.hints import Hints
from iwjax.io.questions import Option, Question


def check_totals(table: Table, hints: Hints) -> None:
    """Ask about rows that are called totals, break the labels' pattern, or sum up others."""
    lines = dict.fromkeys(np.array(table.lines)[_suspects(table)].tolist())
    if asked := tuple(line for line in lines if line not in hints.keep_line):
        where = f"{table.place.lower()} {', '.join(map(str, asked[:9]))}"
        raise Question(
            f"{table.place} {asked[0]} may be a total or a mean, and no unit's row.",
            [
                Option(f"no unit is in {where}", {"skip_line": asked}),
                Option("every row is a unit's", {"keep_line": asked}),
            ],
        )


def _suspects(table: Table) -> np.ndarray:
    """Return whether each row may be a total or a mean."""
    first, *rest = table.columns
    size = len(table.lines)
    is_odd = _breaks_pattern(first) & bool(rest)
    suspects = np.logical_and.accumulate(is_odd[::-1])[::-1]
    for column in (c for c in table.columns if c is first or not c.has_numbers):
        suspects |= column.each(lambda cell: isinstance(cell, str) and bool(TOTAL.fullmatch(cell)))

    def sums_up(start: int, row: int) -> bool:
        measured = [c for c in table.columns if c.has_numbers and np.isfinite(c.values[row])]
        has_status = any(not column.has_numbers and column.filled[row] for column in rest)
        each = [_sums_up(column.values[start:row], column.values[row]) for column in measured]
        return bool(each) and all(each) and not has_status

    odd_rows: list[int] = np.flatnonzero(is_odd)[:100].tolist()
    for start, row in zip([0, *(row + 1 for row in odd_rows)], odd_rows, strict=False):
        suspects[row] |= sums_up(start, row)
    # A standard deviation or a fitted parameter may follow a mean, under labels of their own.
    for row in range(max(size - 1 - 2 * bool(rest), 0), size):
        suspects[row:] |= sums_up(0, row)
    return suspects


def _breaks_pattern(column: Column) -> np.ndarray:
    """Return which rows break a column's pattern of numbers or names, as a row of totals does."""
    if column.has_numbers:
        is_odd = np.isnan(column.values)
        numbers = Column("", 0, column.values[~is_odd].tolist())
        return is_odd & numbers.is_serial
    has_no_digit = np.array(column.each(lambda cell: not re.search(r"\d", as_text(cell))))
    is_odd = has_no_digit if has_no_digit.mean() < 0.5 else np.array(column.cells, object) == ""
    return is_odd & (is_odd.mean() < 0.5)


def _sums_up(above: np.ndarray, value: float) -> bool:
    """Return whether a value is the sum or mean of those above, too exactly to be an accident."""
    above = above[np.isfinite(above)]
    if len(above) < 3 or not np.isfinite(value):
        return False
    rounding = 0.5 * 10.0 ** -len(f"{value:.10f}".rstrip("0").partition(".")[2])
    is_mean = abs(above.mean() - value) <= rounding < above.std() / 100
    return bool(is_mean or (len(above) > 3 and np.isclose(above.sum(), value, 1e-9, 0)))
