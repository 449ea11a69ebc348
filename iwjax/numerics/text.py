"""Plain-text tables."""

from collections.abc import Sequence


def table(header: Sequence[str], rows: Sequence[Sequence[str]], style: str = "simple") -> str:
    """Cells are set as they are given. `style` is one of tabulate's formats."""
    from tabulate import tabulate

    text = tabulate(rows, header, style, disable_numparse=True)
    return "\n".join(line.rstrip() for line in text.splitlines())
