"""Looks for signs that a plain list of times includes survivors (run-outs), or omits them."""

import re

import numpy as np

from iwjax.data.sample import Sample
from iwjax.io.cells import as_text, quoted
from iwjax.io.layout import Layout
from iwjax.io.outcomes import STILL_WORKING
from iwjax.io.questions import Option, Question

_UNITS_ON_TEST = re.compile(
    r"(\d+) (?:units|specimens|samples|items|parts|stück|teile)\b|"
    r"\b(?:n|units|tested|on test|size|test of|out of|\d of)[ =:,;]+(\d+)",
    re.IGNORECASE,
)
_ALL_FAILED = Option("every unit failed", {"all_failed": True})


def check_run_outs(layout: Layout, sample: Sample, groups: dict[str, Sample]) -> None:
    """Where nothing says that all units failed, ask about any sign that some did not."""
    hints = layout.hints
    is_told = layout.has("status", "failures", "survivors") or hints.all_failed or hints.run_out
    if is_told or not layout.has("time") or np.any(sample.lower < sample.upper):
        return
    times, (*others, last) = _tally(sample)
    # Rounded times tie by accident, but less often at the largest time than elsewhere.
    is_tied = bool(others) and np.median(others) < last >= min(max(others), sum(others[-2:]) + 1)
    digits = list(map(_significant_digits, times[-99:]))
    is_round = digits[-1] == 1 and len(digits) > 3 and np.median(digits) >= 3
    if is_tied or is_round:
        stop = as_text(times[-1])
        sign = f"is shared by {last:,.15g} units" if is_tied else "is a round number"
        raise Question(
            f"The largest time, {stop}, {sign}, as when a test is stopped.",
            [Option("the units at that time survived", {"run_out": float(stop)}), _ALL_FAILED],
        )
    for name, group in groups.items():
        *others, last = _tally(group)[1]
        if last >= 3 and max(others, default=last) == 1:
            cause = f"In {quoted(name)}, {last:g} units share the largest time."
            raise Question(cause, [_ALL_FAILED], "Otherwise add a column of statuses.")
    for title in layout.table.titles:
        counts = [int(count) for found in _UNITS_ON_TEST.findall(title) for count in found if count]
        if STILL_WORKING.search(title) or max(counts, default=0) > sample.units:
            raise Question(
                f"The line {quoted(title)} suggests survivors that the rows do not show.",
                [_ALL_FAILED],
                "Otherwise add their rows; or give the command --n, and --stop if a time ended it.",
            )


def _tally(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct times, and the number of units at each.

    A machine stops a few cycles after its limit, so times very near the largest count as one.
    """
    is_last = sample.lower >= max((1 - 1e-4) * sample.lower.max(), 1.1 * sample.lower.min())
    rounded = np.where(is_last, sample.lower[is_last].min(initial=np.inf), sample.lower)
    times, which = np.unique(rounded, return_inverse=True)
    return times, np.bincount(which, sample.count)


def _significant_digits(value: float) -> int:
    return len(f"{value:e}".partition("e")[0].replace(".", "").rstrip("0"))
