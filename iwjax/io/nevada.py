"""A Nevada chart: a row for each period's shipments, and a column for each period's returns."""

import numpy as np

from iwjax.io.cells import TOTAL, Cell, Column, Grid, Table, as_text, is_missing, is_numeral, quoted
from iwjax.io.numbers import decimal_mark, numbers_of
from iwjax.io.values import is_consecutive, may_count

_SHAPE = (
    "A Nevada chart has a header, a column of periods, one of units shipped, and then the returns"
)


def looks_like_nevada(grid: Grid) -> bool:
    """Whether the rows' empty cells form its triangle."""
    rows = grid.rows[-5:]
    if len(grid.rows) > 1000 or len(rows) < 3 or len(rows[-3]) < 5:
        return False
    filled = [sum(not is_missing(cell) for cell in row[2:]) for row in rows[-3:]]
    is_numeric = all(is_numeral(c) or is_missing(c) for row in rows[-3:] for c in row[2:])
    return is_numeric and filled == [3, 2, 1]


def table_of_nevada(grid: Grid, decimal: str | None) -> Table:
    """As intervals and counts, with ages in periods. A row's first return is in its period 1."""
    chart = _chart(grid)
    shipped_column = _shipped(chart)
    counted = [shipped_column, *chart.columns[2:]]
    mark = decimal_mark(chart, counted, decimal)
    shipped, *returns = (numbers_of(chart, column, mark).plain(chart, column) for column in counted)
    used = np.flatnonzero(~np.isnan(returns).all(1))
    by_age = _by_age(
        chart, np.array(returns)[used.min(initial=len(returns)) : used.max(initial=0) + 1].T
    )
    rows: list[tuple[float, Cell, float]] = []
    lines = []
    for row, (units, failed) in enumerate(zip(shipped, by_age, strict=True)):
        if not units >= failed.sum():
            raise chart.error(
                row,
                f"{failed.sum():g} units came back, and {quoted(shipped_column.cells[row])} "
                "were shipped.",
            )
        rows += [(age, age + 1.0, count) for age, count in enumerate(failed)]
        rows.append((len(failed), "", units - failed.sum()))
        lines += [chart.lines[row]] * (len(failed) + 1)
    columns = [
        Column(name, [x if x == "" else float(x) for x in cells])
        for name, cells in zip(("lower", "upper", "count"), zip(*rows, strict=True), strict=True)
    ]
    return Table(columns, lines, True, chart.notes)


def _chart(grid: Grid) -> Table:
    def is_data(row: list[Cell]) -> bool:
        return len(row) > 2 and any(map(is_numeral, row[:2])) and any(map(is_numeral, row[2:]))

    first = next((i for i, row in enumerate(grid.rows) if is_data(row)), 0)
    if first == 0 or grid.delimiter == " ":
        raise ValueError(f"{_SHAPE}, divided by commas, semicolons or tabs.")
    header, rows = grid.rows[first - 1], grid.rows[first:]
    for cells, line in (
        (header, grid.lines[first - 1]),
        *zip(rows, grid.lines[first:], strict=True),
    ):
        if total := next(
            (c for c in cells[2 * (cells is header) :] if TOTAL.match(as_text(c))), None
        ):
            raise ValueError(
                f"Line {line}: {quoted(total)} is no period. Remove that row or column."
            )
    columns = [
        Column(
            as_text(header[i]) if i < len(header) else "",
            [row[i] if i < len(row) else "" for row in rows],
        )
        for i in range(max(map(len, rows)))
    ]
    return Table(
        columns,
        grid.lines[first:],
        True,
        [f"{first - 1} title line(s)"] * (first > 1),
        grid.point_in_doubt,
    )


def _shipped(chart: Table) -> Column:
    """Of the first two columns, the one that is not the period."""
    counts = [column for column in chart.columns[:2] if may_count(column)]
    if len(counts) == 2:
        counts = [column for column in counts if not is_consecutive(column)]
    if len(counts) != 1:
        raise ValueError(f"{_SHAPE}. Write the periods as text or dates, or number them in order.")
    return counts[0]


def _by_age(chart: Table, returns: np.ndarray) -> list[np.ndarray]:
    """The columns are periods of the calendar, or else of age."""
    count, periods = returns.shape
    ways = {
        "calendar": [(row[i:], row[:i]) for i, row in enumerate(returns)],
        "age": [(row[: periods - i], row[periods - i :]) for i, row in enumerate(returns)],
    }
    fitting = [
        [np.nan_to_num(inside) for inside, _ in way]
        for way in ways.values()
        if not any(
            np.nan_to_num(outside).any() or np.isnan(inside[:1]).any() for inside, outside in way
        )
    ]
    if count > periods + 1 or not fitting or not all(map(np.array_equal, fitting[0], fitting[-1])):
        raise ValueError(
            "The returns do not form one triangle. Each row must start one period after the row "
            "above, with 0 for no returns, and with 0 shipped for a period that was skipped."
        )
    return fitting[0]
