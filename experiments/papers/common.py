"""What the papers' scripts share: their flags, and where tables and figures go."""

import argparse
import time
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from tabulate import tabulate

import iwjax as iw


class Output:
    def __init__(self, folder: Path, quick: bool) -> None:
        self.folder, self.quick, self.tables = folder, quick, {}

    def some(self, cases: list[Any]) -> list[Any]:
        """A quick run takes only the first of the cases that each need compiling."""
        return cases[:1] if self.quick else cases

    def replicates(self, in_paper: int) -> int:
        return 40 if self.quick else in_paper

    def table(self, title: str, header: list[str], rows: Iterable[Iterable[Any]]) -> None:
        self.tables[title] = [list(row) for row in rows]
        text = f"## {title}\n\n{tabulate(self.tables[title], header, 'pipe', floatfmt='.6g')}\n\n"
        print(text, end="", flush=True)
        with open(self.folder / "tables.md", "a", encoding="utf-8") as file:
            file.write(text)

    def figure(self, name: str, *panels: Callable[[Any], Any]) -> None:
        """Each panel draws on the axes that it is given."""
        figure = Figure(figsize=(5.5 * len(panels), 4), layout="constrained")
        for draw, ax in zip(panels, figure.subplots(1, len(panels), squeeze=False)[0], strict=True):
            draw(ax)
        figure.savefig(self.folder / f"{name}.png", dpi=120)


def cell(result: iw.StudyResult, first: str, second: str, **labels: str) -> str:
    """Two measures, as the papers print them; and how many replicates had no answer."""
    (one,), (other,) = (result.select(measure=name, **labels) for name in (first, second))
    failed = f" [{one.failed} failed]" if one.failed else ""
    return f"{one.value:.4f} ({other.value:.4f}){failed}"


def run(reproduce: Callable[[Output], None], arguments: list[str] | None = None) -> Output:
    parser = argparse.ArgumentParser(description=reproduce.__doc__)
    parser.add_argument("--quick", action="store_true", help="a few replicates of a few cases")
    parser.add_argument("--out", type=Path, required=True, help="the folder to write to")
    options = parser.parse_args(arguments)
    options.out.mkdir(parents=True, exist_ok=True)
    (options.out / "tables.md").write_text("")
    output, start = Output(options.out, options.quick), time.perf_counter()
    # The tables count or show whatever has no answer.
    with warnings.catch_warnings(action="ignore", category=iw.AnswerWarning):
        reproduce(output)
    print(f"{time.perf_counter() - start:.0f} s in all")
    return output
