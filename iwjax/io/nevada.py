"""A Nevada chart: a row for each period's shipments, and a column for each period's returns.

The columns are periods of the calendar, or else of age. A row's k-th return failed at an age
between k - 1 and k periods. Its other units survive until the chart or their warranty ends.
"""

import numpy as np

from iwjax.io.cells import TOTAL, Cell, Column, Grid, Table, as_text, is_missing, is_numeral, quoted
from iwjax.io.hints import Hints
from iwjax.io.numbers import decimal_mark, numbers_of
from iwjax.io.questions import Option, Question

_SHAPE = (
    "A Nevada chart has a header, a column of periods, one of units shipped, and then the returns"
)
_SURPRISING = 7  # where so many returns are expected, none come once in a thousand times


def looks_like_nevada(grid: Grid) -> bool:
    """Whether the empty cells of the last rows form a triangle."""
    rows = grid.rows[-3:]
    if len(grid.rows) > 1000 or len(rows) < 3 or len(rows[0]) < 5:
        return False
    filled = [sum(not is_missing(cell) for cell in row[2:]) for row in rows]
    is_numeric = all(is_numeral(c) or is_missing(c) for row in rows for c in row[2:])
    return is_numeric and filled == [3, 2, 1]


def table_of_nevada(grid: Grid, hints: Hints) -> Table:
    """Return the chart as intervals and counts, with ages in periods."""
    chart = _chart(grid)
    counted = [_shipped(chart), *chart.columns[2:]]
    mark = decimal_mark(chart, counted, hints.decimal)
    shipped, *columns = (numbers_of(chart, column, mark).plain(chart, column) for column in counted)
    used = np.flatnonzero(~np.isnan(columns).all(1))
    returns, ages = _by_age(
        np.array(columns)[
            used.min(initial=0 if not len(used) else used[0]) : used.max(initial=0) + 1
        ].T
    )
    if hints.warranty is None:
        _ask_for_warranty(returns, ages, shipped)
    else:
        complaint = f"there are returns after the warranty of {hints.warranty} periods."
        chart.refuse((returns[:, hints.warranty :] > 0).any(1), complaint)
        ages = np.minimum(ages, hints.warranty)
    seen = np.arange(returns.shape[1]) < ages[:, None]
    _check_blanks(chart, returns, seen, is_told=hints.warranty is not None)
    returns = np.nan_to_num(returns)
    survivors = shipped - returns.sum(1)
    chart.refuse(np.isnan(shipped), "the number shipped is missing.")
    chart.refuse(survivors < 0, "more units came back than were shipped.")

    row, age = np.nonzero(seen)
    cells = {
        "lower": np.r_[age, ages],
        "upper": np.r_[age + 1, ages + np.inf],
        "count": np.r_[returns[seen], survivors],
    }
    table = [Column(name, 0, values.astype(float).tolist()) for name, values in cells.items()]
    return Table(table, [*(chart.lines[i] for i in row), *chart.lines], titles=chart.titles)


def _chart(grid: Grid) -> Table:
    def is_data(row: list[Cell]) -> bool:
        return len(row) > 2 and any(map(is_numeral, row[:2])) and any(map(is_numeral, row[2:]))

    first = next((i for i, row in enumerate(grid.rows) if is_data(row)), 0)
    # Under a full row, one with numbers is a shipment whose size is spoiled, and no header.
    while (
        first > 1
        and sum(c != "" for c in grid.rows[first - 2]) > 2
        and any(map(is_numeral, grid.rows[first - 1][2:]))
    ):
        first -= 1
    if first == 0 or grid.delimiter == " ":
        raise ValueError(f"{_SHAPE}, divided by commas, semicolons or tabs.")
    header, *rows = grid.rows[first - 1 :]
    for cells, line in zip([header[2:], *rows], grid.lines[first - 1 :], strict=True):
        for total in filter(TOTAL.match, map(as_text, cells)):
            raise ValueError(f"Line {line}: {quoted(total)} is no period. Remove it.")
    columns = [
        Column(as_text((header[i:] or [""])[0]), i + 1, [(row[i:] or [""])[0] for row in rows])
        for i in range(max(map(len, rows)))
    ]
    titles = [" ".join(map(as_text, row)) for row in grid.rows[: first - 1]]
    return Table(columns, grid.lines[first:], True, titles, grid.delimiter == ";")


def _shipped(chart: Table) -> Column:
    """Return, of the first two columns, the one that is not the period."""
    counts = [c for c in chart.columns[:2] if c.has_numbers and "-" not in as_text(c.cells[0])]
    if len(counts) == 2:
        counts = [column for column in counts if not column.is_serial]
    if len(counts) != 1:
        raise ValueError(f"{_SHAPE}. Write the periods as text or dates, or number them in order.")
    return counts[0]


def _by_age(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the cells with a column for each age, and the age that each row has reached."""
    count, periods = cells.shape
    row, column = np.arange(count)[:, None], np.arange(periods)
    by_calendar = np.take_along_axis(np.c_[cells, np.full((count, count), np.nan)], row + column, 1)
    ways = [(by_calendar, periods)] * (not np.nan_to_num(cells[column < row]).any())
    # By age, the chart ends at its latest filled cell, unless zeros pad it to a rectangle.
    end = max(count - np.isnan(cells[-1]).all(), periods)
    if np.nan_to_num(cells[row + column >= end]).any() or np.isnan(cells[-1, -1]):
        end = (row + column + 1)[~np.isnan(cells)].max(initial=0)
    fitting = []
    for returns, last in [*ways, (cells, end)]:
        ages = np.minimum(last - row[:, 0], periods)
        if ages.min() >= 0 and not np.isnan(returns[ages > 0, 0]).any():
            fitting.append((returns, ages))
    if not fitting or not np.array_equal(*(np.nan_to_num(fitting[i][0]) for i in (0, -1))):
        # Zeros in the whole lower triangle are padding, and no coincidence.
        if len(fitting) == 2 and (column < row).sum() >= 3 and np.any(by_calendar[1:, 0] > 0):
            return fitting[0]
        raise ValueError(
            "The returns do not form one triangle. Each row must start one period after the row "
            "above, with 0 for no returns, and with 0 shipped for a period that was skipped."
        )
    return fitting[0]


def _ask_for_warranty(returns: np.ndarray, ages: np.ndarray, shipped: np.ndarray) -> None:
    """Ask if returns stop at some age: the cells past it are blank, or zero against the odds."""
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


def _check_blanks(chart: Table, returns: np.ndarray, seen: np.ndarray, *, is_told: bool) -> None:
    """A blank is a zero only in a chart that has no zeros, and has returns after a blank. Or else
    it is past all returns, and the user has said that the warranty covers it."""
    is_blank, is_filled = np.isnan(returns) & seen, ~np.isnan(returns)
    is_followed = np.logical_or.accumulate(is_filled[:, ::-1], 1)[:, ::-1]
    if (returns[seen] == 0).any() or not (is_blank & is_followed).any():
        is_covered = is_told & ~is_followed.any(0)
        complaint = (
            "a blank could be no returns, or returns that were not recorded. For none write 0."
        )
        chart.refuse((is_blank & ~is_covered).any(1), complaint)
