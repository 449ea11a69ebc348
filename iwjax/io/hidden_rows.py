"""Rows that may not be what they seem: totals among the units, and survivors among the failures."""

import re

import numpy as np

from iwjax.io.cells import TOTAL, Column, Table, as_text, quoted
from iwjax.io.groups import labels_of
from iwjax.io.hints import Hints
from iwjax.io.layout import Layout
from iwjax.io.outcomes import STILL_WORKING
from iwjax.io.questions import Option, Question
from iwjax.io.rows import Rows

_UNITS_ON_TEST = re.compile(
    r"(\d+) (?:units|specimens|samples|items|parts|stück|teile)\b|"
    r"\b(?:n|units|tested|on test|size|test of|out of|\d of)[ =:,;]+(\d+)",
    re.IGNORECASE,
)
_ALL_FAILED = Option("every unit failed", {"all_failed": True})


def check_totals(table: Table, hints: Hints) -> None:
    """Ask about rows that are called totals, break the labels' pattern, or sum up others."""
    first, *rest = table.columns
    size = len(table.lines)
    suspects = np.zeros(size, bool)
    for column in (c for c in table.columns if c is first or not c.has_numbers):
        suspects |= column.each(lambda cell: isinstance(cell, str) and bool(TOTAL.fullmatch(cell)))
    # Where the first column numbers or names the rows, a summary has a word or nothing there.
    has_no_digit = np.array(first.each(lambda cell: not re.search(r"\d", as_text(cell))))
    is_odd = np.isnan(first.values) if first.has_numbers else has_no_digit
    is_odd = is_odd if 2 * is_odd.sum() < size else np.array(first.cells, object) == ""
    labels = Column("", 0, [cell for cell, odd in zip(first.cells, is_odd, strict=True) if not odd])
    is_odd &= bool(rest) and 2 * is_odd.sum() < size and (labels.is_serial or not first.has_numbers)
    suspects |= np.logical_and.accumulate(is_odd[::-1])[::-1]

    def sums_up(start: int, row: int) -> bool:
        measured = [c for c in table.columns if c.has_numbers and np.isfinite(c.values[row])]
        has_status = any(not column.has_numbers and column.filled[row] for column in rest)
        each = [_sums_up(column.values[start:row], column.values[row]) for column in measured]
        return bool(each) and all(each) and not has_status

    odd_rows = np.flatnonzero(is_odd)[:100]
    for start, row in zip([0, *(odd_rows + 1)], odd_rows, strict=False):
        suspects[row] |= sums_up(start, row)
    # A standard deviation or a fitted parameter may follow a mean, under labels of their own.
    for row in range(max(size - 1 - 2 * bool(rest), 0), size):
        suspects[row:] |= sums_up(0, row)
    lines = dict.fromkeys(np.array(table.lines)[suspects].tolist())
    if asked := tuple(line for line in lines if line not in hints.keep_line):
        raise Question(
            f"{table.place} {asked[0]} may be a total or a mean, and no unit's row.",
            [
                Option(
                    f"no unit is in {table.place.lower()} {', '.join(map(str, asked[:9]))}",
                    {"skip_line": asked},
                ),
                Option("every row is a unit's", {"keep_line": asked}),
            ],
        )


def _sums_up(above: np.ndarray, value: float) -> bool:
    """Whether the value is their sum or their mean, to too many digits for chance."""
    above = above[np.isfinite(above)]
    if len(above) < 3 or not np.isfinite(value):
        return False
    rounding = 0.5 * 10.0 ** -len(f"{value:.10f}".rstrip("0").partition(".")[2])
    is_mean = abs(above.mean() - value) <= rounding < above.std() / 100
    return bool(is_mean or (len(above) > 3 and np.isclose(above.sum(), value, 1e-9, 0)))


def check_run_outs(layout: Layout, rows: Rows) -> None:
    """Where nothing says that all units failed, ask about any sign that some did not."""
    sample, hints = rows.sample, layout.hints
    is_told = layout.has("status", "failures", "survivors") or hints.all_failed or hints.run_out
    if is_told or not layout.has("time") or np.any(sample.lower < sample.upper):
        return
    # A machine stops a few cycles after its limit.
    is_last = sample.lower >= max((1 - 1e-4) * sample.lower.max(), 1.1 * sample.lower.min())
    rounded = np.where(is_last, sample.lower[is_last].min(initial=np.inf), sample.lower)
    times, which = np.unique(rounded, return_inverse=True)
    *others, last = np.bincount(which, sample.count)
    digits = [
        len(f"{time:e}".partition("e")[0].strip("0.").replace(".", "")) for time in times[-99:]
    ]
    # Coarse times tie by chance, but less often at the largest than elsewhere.
    is_tied = bool(others) and np.median(others) < last >= min(max(others), sum(others[-2:]) + 1)
    is_round = digits[-1] == 1 and len(digits) > 3 and np.median(digits) >= 3
    if is_tied or is_round:
        stop = as_text(times[-1])
        sign = f"is shared by {last:,.15g} units" if is_tied else "is a round number"
        raise Question(
            f"The largest time, {stop}, {sign}, as when a test is stopped.",
            [Option("the units at that time survived", {"run_out": float(stop)}), _ALL_FAILED],
        )
    labels, group = labels_of(layout.table, layout.by)
    for index in range(min(len(labels), 1000)) if layout.by else ():
        own = group[rows.source] == index
        *others, last = np.bincount(
            np.unique(sample.lower[own], return_inverse=True)[1], sample.count[own]
        )
        if last >= 3 and max(others, default=last) == 1:
            cause = f"In {quoted(labels[index])}, {last:g} units share the largest time."
            raise Question(cause, [_ALL_FAILED], "Otherwise add a column of statuses.")
    for title in layout.table.titles:
        counts = [int(count) for found in _UNITS_ON_TEST.findall(title) for count in found if count]
        if STILL_WORKING.search(title) or max(counts, default=0) > sample.units:
            raise Question(
                f"The line {quoted(title)} suggests survivors that the rows do not show.",
                [_ALL_FAILED],
                "Otherwise add their rows; or give the command --n, and --stop if a time ended it.",
            )
