"""Numbers and tables as plain text."""

import math
import sys
from collections.abc import Sequence
from typing import Any


def table(
    header: Sequence[str],
    rows: Sequence[Sequence[str]],
    style: str = "simple",
    left: int | None = None,
) -> str:
    """Return a table of the cells, which are not reformatted.

    Args:
        style: a format of tabulate.
        left: if given, only so many columns are aligned left, and the others right.
    """
    from tabulate import tabulate

    options: dict[str, Any] = {}
    if left is not None:
        aligned = ["left"] * left + ["right"] * (len(header) - left)
        options = {"colalign": aligned, "preserve_whitespace": True}
    text = tabulate(rows, header, style, disable_numparse=True, **options)
    return "\n".join(line.rstrip() for line in text.splitlines())


def number(value: float) -> str:
    """Format a number for people to read: usually to four significant digits, and NaN as "-"."""
    if math.isnan(value):
        return "-"
    if 1e4 <= abs(value) < 1e7:
        return f"{value:,.0f}"
    # Near 1, add digits: what matters in a reliability is its distance from 1.
    return f"{value:.{4 + int(-math.log10(1 - value)) - 1 if 0.99 < value < 1 else 4}g}"


def progress_bar(total: int, noun: str, **options: Any) -> Any:
    """Return a tqdm progress bar on standard error, counting `noun`. The `options` are tqdm's."""
    from tqdm import tqdm

    return tqdm(
        total=total,
        bar_format=(
            f"{{l_bar}}{{bar}}| {{n_fmt}}/{{total_fmt}} {noun}, {{elapsed}} gone, {{remaining}} "
            "left"
        ),
        unit_scale=total >= 1000,
        smoothing=0.5,
        mininterval=0.1 if sys.stderr.isatty() else 10.0,
        **options,
    )
