"""Rows that may not be what they seem: totals among the units, and survivors among the failures."""

import re

import numpy as np

from iwjax.io.cells import TOTAL, Column, Table, as_text, quoted
from iwjax.io.hints import Hints
from iwjax.io.layout import Layout
from iwjax.io.outcomes import STILL_WORKING
from iwjax.io.questions import Option, Question
from iwjax.io.rows import Rows

_UNITS_ON_TEST = re.compile(
    r"(\d+) (?:units|specimens|samples|items|parts)\b|\b(?:n|units|tested|size) ?[=:] ?(\d+)", re.I
)
_ALL_FAILED = Option("every unit failed", {"all_failed": True})


def check_totals(table: Table, hints: Hints) -> None:
    """Ask about rows that are labelled as totals, or that lack a label and sum up those above."""
    suspects = np.zeros(len(table.lines), bool)
    unlabelled = np.zeros_like(suspects)
    for column in table.columns:
        if not column.has_numbers or column.is_serial or column.number == 1:
            suspects |= column.each(lambda c: isinstance(c, str) and bool(TOTAL.fullmatch(c)))
        is_empty = np.array(column.cells, object) == ""
        if column.number == 1 and len(table.columns) > 1 and 2 * is_empty.sum() < len(is_empty):
            is_label = not column.has_numbers or Column("", 0, _filled(column)).is_serial
            unlabelled = is_empty & is_label
    # Such a row at the end may also be a median or a standard deviation.
    suspects |= np.logical_and.accumulate(unlabelled[::-1])[::-1]
    ends = [*np.flatnonzero(unlabelled)[:100], len(suspects) - 1]
    is_last_labelled = any(not c.has_numbers and c.cells[-1] != "" for c in table.columns)
    for start, end in zip([-1, *ends], ends, strict=False):
        if unlabelled[end] or not is_last_labelled:
            measured = [c for c in table.columns if c.has_numbers and c.filled[end]]
            summed = [_sums_up(c.values[start + 1 : end], c.values[end]) for c in measured]
            suspects[end] |= any(summed) if unlabelled[end] else all(summed) and bool(summed)
    lines = tuple(np.array(table.lines)[suspects].tolist())
    if lines := tuple(line for line in dict.fromkeys(lines) if line not in hints.keep_line):
        raise Question(
            f"{table.place} {lines[0]} may be a total or a mean, and no unit's row.",
            [
                Option(f"that is so{' of all such rows' * (len(lines) > 1)}", {"skip_line": lines}),
                Option("every row is a unit's", {"keep_line": lines}),
            ],
        )


def _filled(column: Column) -> list:
    return [cell for cell in column.cells if cell != ""]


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
    times, which = np.unique(sample.lower, return_inverse=True)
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
    for title in layout.table.titles:
        counts = [int(count) for found in _UNITS_ON_TEST.findall(title) for count in found if count]
        if STILL_WORKING.search(title) or max(counts, default=0) > sample.units:
            raise Question(
                f"The line {quoted(title)} suggests survivors that the rows do not show.",
                [_ALL_FAILED],
                "Otherwise add their rows; or give the command --n, and --stop if a time ended it.",
            )
