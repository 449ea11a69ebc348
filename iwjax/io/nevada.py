"""Reads a Nevada chart: a row for each period's shipments, a column for each period's returns.

The columns are periods of the calendar, or else of age. A row's k-th return failed at an age
between k - 1 and k periods. Its other units survive until the chart or their warranty ends.
"""

import re

import numpy as np

from iwjax.io.cells import (
    TOTAL,
    Column,
    Grid,
    Table,
    as_text,
    is_missing,
    is_numeral,
    listed,
    quoted,
)
from iwjax.io.hints import Hints, column_called, reference
from iwjax.io.numbers import decimal_mark, numbers_of
from iwjax.io.periods import is_period, periods_of
from iwjax.io.questions import Option, Question

_SHAPE = "A Nevada chart has a header, a column of periods, one of units shipped, and the returns."
_SURPRISING = 7  # if this many returns are expected, the probability of none is 0.001


def looks_like_nevada(grid: Grid) -> bool:
    """Return whether the empty cells of the last rows form a triangle."""
    rows = grid.rows[-3:]
    if len(grid.rows) > 1000 or len(rows) < 3 or len(rows[0]) < 5:
        return False
    filled = [sum(not is_missing(cell) for cell in row[2:]) for row in rows]
    is_numeric = all(is_numeral(c) or is_missing(c) for row in rows for c in row[2:])
    return is_numeric and filled == [3, 2, 1]


def table_of_nevada(grid: Grid, hints: Hints) -> Table:
    """Return the chart as intervals and counts, with ages in periods."""
    chart = _chart(grid, hints)
    columns = _columns_of_returns(chart)
    mark = decimal_mark(chart, columns, hints.decimal)
    cells = np.transpose([numbers_of(chart, c, mark).plain(chart, c) for c in columns])
    others = [column for column in chart.columns if column not in columns]
    units = _shipped(chart, others, np.nansum(cells, 1), hints)
    shipped = numbers_of(chart, units, decimal_mark(chart, [units], hints.decimal)).plain(
        chart, units
    )
    chart.refuse(np.isnan(shipped), "the number shipped is missing.")

    returns, ages = _by_age(chart, cells, [column.name for column in columns], others)
    returns = _per_period(returns, hints)
    if hints.warranty is None:
        _ask_for_warranty(returns, ages, shipped)
    else:
        complaint = f"there are returns after the warranty of {hints.warranty} periods."
        chart.refuse((returns[:, hints.warranty :] > 0).any(1), complaint)
        ages = np.minimum(ages, hints.warranty)
    seen = np.arange(returns.shape[1]) < ages[:, None]
    _check_blanks(chart, returns, seen & (shipped > 0)[:, None], is_told=hints.warranty is not None)
    returns = np.nan_to_num(returns)
    survivors = shipped - returns.sum(1)
    chart.refuse(survivors < 0, "more units came back than were shipped.")

    row, age = np.nonzero(seen)
    sample = {
        "lower": np.r_[age, ages],
        "upper": np.r_[age + 1, ages + np.inf],
        "count": np.r_[returns[seen], survivors],
    }
    table = [Column(name, 0, values.astype(float).tolist()) for name, values in sample.items()]
    return Table(table, [*(chart.lines[i] for i in row), *chart.lines], titles=chart.titles)


def _chart(grid: Grid, hints: Hints) -> Table:
    """Return the chart as a table, without rows of totals or columns that the user ignores.

    The header is the first row that is filled to most of the chart's width.
    """
    filled = [sum(cell != "" for cell in row) for row in grid.rows]
    first = next((i for i, count in enumerate(filled) if count > max(2, 0.7 * max(filled))), None)
    if first is None or first + 1 == len(filled) or grid.delimiter == " ":
        raise ValueError(f"{_SHAPE} Commas, semicolons or tabs divide them.")
    grid = grid.keeping(
        [i for i, row in enumerate(grid.rows) if i <= first or not TOTAL.match(as_text(row[0]))]
    )
    header, *rows = grid.rows[first:]
    columns = [
        Column(as_text((header[i:] or [""])[0]), i + 1, [(row[i:] or [""])[0] for row in rows])
        for i in range(max(map(len, grid.rows[first:])))
    ]
    titles = [" ".join(map(as_text, row)) for row in grid.rows[:first]]
    chart = Table(columns, grid.lines[first + 1 :], True, titles, grid.delimiter == ";")
    ignored = [column_called(chart, name) for name in hints.ignore]
    return chart._replace(columns=[column for column in columns if column not in ignored])


def _age_in(name: str) -> int | None:
    """Return the age in a heading such as "Month 3", or None if it has none or is a date."""
    numbers = re.findall(r"\d+", name)
    return int(numbers[-1]) if numbers and not is_period(name) and len(name) < 30 else None


def _columns_of_returns(chart: Table) -> list[Column]:
    """Return the columns headed by periods or ages; failing that, those after the first two."""
    dated = [column for column in chart.columns if is_period(column.name)]
    aged = [column for column in chart.columns[1:] if _age_in(column.name) is not None]
    if periods := periods_of([column.name for column in dated]):
        dated = [dated[index] for index in np.argsort(periods.numbers)]
    found = max(dated, aged, key=len) or [c for c in chart.columns[2:] if not TOTAL.match(c.name)]
    used = [index for index, column in enumerate(found) if column.filled.any()]
    if not used:
        raise ValueError(_SHAPE)
    return found if dated or aged else found[used[0] :]


def _shipped(chart: Table, others: list[Column], totals: np.ndarray, hints: Hints) -> Column:
    """Return the column that counts the units shipped, or ask. `totals` are each row's returns."""
    if hints.count is not None:
        return column_called(chart, str(hints.count))
    fitting = [
        column
        for column in others
        if column.has_numbers and not (column.is_serial or periods_of(column.cells))
        if not (
            np.all(column.values == totals) or np.any(column.values < totals) and column.is_whole
        )
        if not re.search("%|year|jahr|année|año", column.name.lower())
    ]
    fitting = fitting or [c for c in others[:2] if c.has_numbers and not c.is_serial][-1:]
    if len(fitting) != 1:
        options = (
            Option(f"it is {quoted(c.name)}", {"count": reference(chart, c)}) for c in fitting
        )
        raise Question(f"It is unclear which column counts the units shipped. {_SHAPE}", options)
    return fitting[0]


def _by_age(
    chart: Table, cells: np.ndarray, names: list[str], others: list[Column]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the cells with a column for each age, and the age that each row has reached."""
    labels = next(filter(None, (periods_of(column.cells) for column in others)), None)
    dates, steps = periods_of(names), [_age_in(name) for name in names]
    numbered = [column.values.astype(int) for column in others if column.is_serial]
    start = labels.numbers if labels else np.arange(len(cells))
    numbers = dates.numbers if dates else steps if None not in steps else range(len(names))
    if np.any(np.diff(np.array(numbers)) != 1):
        raise ValueError(f"The columns {listed(names)} must be consecutive periods.")
    if dates and labels:
        if dates.per_year != labels.per_year:
            raise ValueError("The shipments and the returns must be in the same kind of period.")
        lag = dates.numbers[0] - start.min()
        lag = lag if dates.has_years and labels.has_years else lag % dates.per_year
        return _from_calendar(chart, cells, start - start.min(), lag)
    start = start - start.min()
    # Columns that are merely numbered may be either. The corner that is empty tells which.
    column, has_returns = np.arange(len(names)), cells > 0
    is_left, is_right = column < start[:, None], column >= len(names) - start[:, None]
    may_be_calendar = is_left.any() and not has_returns[is_left].any()
    is_blank = np.isnan(cells[is_left]).all()
    if may_be_calendar and not (dates or is_blank or has_returns[is_right].any()):
        raise ValueError("Zeros hide which way the chart runs. Leave blank what lies outside it.")
    if dates or may_be_calendar:
        lag = steps[0] - numbered[0][0] if numbered and steps[0] and steps[0] > 2 else 1
        return _from_calendar(chart, cells, start, int(lag))
    return cells, np.clip(_end_by_age(cells, start) - start, 0, len(names))


def _from_calendar(
    chart: Table, cells: np.ndarray, start: np.ndarray, lag: int
) -> tuple[np.ndarray, np.ndarray]:
    """Do the work of `_by_age` for a chart whose columns are periods of the calendar.

    `start` is each row's period of shipment, and `lag` the first column's period, both counted from
    the first shipment.
    """
    if lag > 1:
        raise ValueError(
            f"The returns start {lag} periods after the first shipment. Add the columns between, "
            "with 0 for no returns, or leave out the earlier shipments."
        )
    since = lag + np.arange(cells.shape[1]) - start[:, None]
    chart.refuse(((cells > 0) & (since < 0)).any(1), "units came back before they were shipped.")
    # The period of shipment is a row's first if the chart uses it, and does not merely pad it.
    is_padded = (cells[since < 0] == 0).any()
    is_used = (cells[since == 0] > 0).any() or ((cells[since == 0] == 0).any() and not is_padded)
    if is_used and lag == 1:
        raise ValueError("The first shipment lacks a column for returns in its own period.")
    age = since - (not is_used)
    # Empty columns at the end are periods to come, unless blanks are zeros and a row starts there.
    is_reached = ~np.isnan(cells).all(0) | (age <= 0).any(0) & _are_blanks_zeros(
        np.where(age < 0, -1, cells)
    )
    width = np.flatnonzero(is_reached).max() + 1
    cells, age = cells[:, :width], age[:, :width]
    returns = np.full((len(cells), age.max() + 1), np.nan)
    returns[np.nonzero(age >= 0)[0], age[age >= 0]] = cells[age >= 0]
    return returns, np.maximum(age[:, -1] + 1, 0)


def _end_by_age(cells: np.ndarray, start: np.ndarray) -> int:
    """Return the period in which a chart by age ends, counted from its first shipment."""
    period = start[:, None] + np.arange(cells.shape[1]) + 1
    if np.isnan(cells).any():
        return int(max(period[~np.isnan(cells)].max(), start.max() + _are_blanks_zeros(cells)))
    usual, latest = max(start.max() + 1, cells.shape[1]), period[cells > 0].max(initial=0)
    if usual < latest < period.max():
        raise ValueError("Zeros hide where the chart ends. Leave the periods to come blank.")
    return int(max(usual, latest))


def _per_period(returns: np.ndarray, hints: Hints) -> np.ndarray:
    """Return the returns in each period. Ask if they may be running totals, which never fall."""
    steps = np.diff(returns, axis=1, prepend=0.0)
    rises = steps[:, 1:][~np.isnan(steps[:, 1:])]
    if hints.cumulative is None and len(rises) >= 6 and np.all(rises >= 0) and np.any(rises > 0):
        raise Question(
            "The returns never fall along a row, so they may be running totals.",
            [
                Option("each cell is the total so far", {"cumulative": True}),
                Option("each cell is its own period's", {"cumulative": False}),
            ],
        )
    return steps if hints.cumulative else returns


def _ask_for_warranty(returns: np.ndarray, ages: np.ndarray, shipped: np.ndarray) -> None:
    """Ask if the returns stop at some age: past it the cells are blank, or improbably all 0."""
    filled = int(np.flatnonzero(~np.isnan(returns).all(0)).max(initial=-1)) + 1
    last = int(np.flatnonzero((returns > 0).any(0)).max(initial=-1)) + 1
    exposure = np.nan_to_num(shipped) @ (np.arange(returns.shape[1]) < ages[:, None])
    recent = slice(max(last - 3, 0), last)
    rate = np.nansum(returns[:, recent]) / max(exposure[recent].sum(), 1.0)
    limit = last if rate * exposure[last:filled].sum() > _SURPRISING else filled
    if 0 < limit < ages.max():
        raise Question(
            f"No row has returns after {limit} periods, though the chart runs to {ages.max()}.",
            [
                Option(f"returns are recorded for only {limit} periods", {"warranty": limit}),
                Option("no later unit came back", {"warranty": int(ages.max())}),
            ],
            "Give the warranty's true length, if it lies between these.",
        )


def _are_blanks_zeros(returns: np.ndarray) -> bool:
    """Return whether blanks plainly mean 0: there are no zeros, and returns follow a blank."""
    has_returns_later = np.logical_or.accumulate(returns[:, ::-1] > 0, 1)[:, ::-1]
    return bool((np.isnan(returns) & has_returns_later).any() and not (returns == 0).any())


def _check_blanks(chart: Table, returns: np.ndarray, seen: np.ndarray, *, is_told: bool) -> None:
    """Raise an error for a blank that may not mean 0.

    A blank at an age past all the returns does mean 0 if the user gave a warranty that covers it.
    """
    is_past_all = ~np.logical_or.accumulate(~np.isnan(returns).all(0)[::-1])[::-1]
    if not _are_blanks_zeros(returns):
        complaint = "a blank could be no returns, or returns not recorded. For none, write 0."
        chart.refuse((np.isnan(returns) & seen & ~(is_told & is_past_all)).any(1), complaint)
