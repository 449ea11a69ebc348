"""Flags that several commands share, and what their values mean."""

import contextlib
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click

Decorator = Callable[[Any], Any]
PROBABILITY = click.FloatRange(0, 1, min_open=True, max_open=True)
# Each family's name on the command line, and its name in a sentence.
FAMILY_NAMES = {
    "weibull": "Weibull",
    "inverse-weibull": "inverse Weibull",
    "log-normal": "log-normal",
    "log-logistic": "log-logistic",
}


def together(*decorators: Decorator) -> Decorator:
    """Combine decorators into one, as if they were written above a function in this order."""

    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def _column(name: str, meaning: str) -> Decorator:
    """Declare a flag that names a column of the file."""
    return click.option(f"--{name}", metavar="COLUMN", help=meaning)


file_options = together(
    click.argument("file", type=click.Path(dir_okay=False, allow_dash=True)),
    _column("time", "The times: a name, or a number from 1."),
    _column("status", "Says which rows failed."),
    click.option("--failed", multiple=True, metavar="VALUE", help="The status of a failure."),
    click.option("--survived", multiple=True, metavar="VALUE", help="The status of a survivor."),
    click.option(
        "--retired", multiple=True, metavar="VALUE", help="That of one no longer in service."
    ),
    click.option(
        "--failed-before",
        multiple=True,
        metavar="VALUE",
        help="The status of a failure before the row's time.",
    ),
    click.option(
        "--failed-between",
        multiple=True,
        metavar="VALUE",
        help="The status of one between its two times.",
    ),
    click.option("--survivor-mark", metavar="MARK", help="Marks a survivor's time, such as *."),
    click.option("--run-out", type=float, metavar="TIME", help="Units at this time survived."),
    click.option("--all-failed", is_flag=True, help="No row is a survivor."),
    _column("count", "Units in each row."),
    _column("lower", "Start of each interval of failure."),
    _column("upper", "Its end; empty for a survivor."),
    _column("entry", "Age at entry (left truncation)."),
    _column("limit", "Latest age at which a failure is seen (right truncation)."),
    _column("failures", "Counts the failures at each time."),
    _column("survivors", "Counts the survivors that leave then."),
    _column("inspected", "Counts the units inspected then, each only once."),
    _column("renewed", "Names systems that are as new after each failure."),
    _column("start-date", "Dates of entering service."),
    _column("end-date", "Dates of failure; empty for a survivor."),
    click.option(
        "--as-of", metavar="DATE", help="When the survivors were last seen, as 2024-12-31."
    ),
    click.option("--date-order", type=click.Choice(["dmy", "mdy"]), help="Day or month first."),
    click.option("--nevada", is_flag=True, help="The file is a chart of shipments and returns."),
    click.option(
        "--warranty",
        type=click.IntRange(1),
        metavar="PERIODS",
        help="The age up to which the chart has returns.",
    ),
    click.option(
        "--cumulative/--per-period", default=None, help="Whether the chart has running totals."
    ),
    click.option("--wrapped", is_flag=True, help="Every number in the file is a time."),
    click.option(
        "--skip",
        type=click.IntRange(0, 10**6),
        default=0,
        metavar="LINES",
        help="Pass over the first lines.",
    ),
    click.option("--skip-line", type=int, multiple=True, metavar="N", help="Leave out this line."),
    click.option(
        "--keep-line", type=int, multiple=True, metavar="N", help="This line is no total."
    ),
    click.option("--ignore", multiple=True, metavar="COLUMN", help="Leave it out."),
    click.option("--ignore-rest", is_flag=True, help="Leave out all columns that have no role."),
    click.option("--decimal", type=click.Choice(["point", "comma"]), help="The decimal mark."),
    click.option("--sheet", metavar="NAME", help="Of a workbook."),
    click.option("--encoding", metavar="NAME", help="Of a text file, such as cp1250."),
)
sampler_options = together(
    click.option("--seed", type=click.IntRange(0, 2**63 - 1), default=0, help="For random draws."),
    click.option("--draws", type=click.IntRange(8, 10**6), default=1000, help="In each chain."),
    click.option("--chains", type=click.IntRange(1, 64), default=4, help="Of a sampler."),
)
level_option = click.option(
    "--level", type=PROBABILITY, default=0.95, show_default=True, help="Of every interval."
)
page_options = together(
    click.option(
        "--report", type=click.Path(dir_okay=False, path_type=Path), help="Write an HTML page."
    ),
    click.option("--title", metavar="TEXT", help="Of that page."),
    click.option("--unit", metavar="NAME", help="Of the times, such as hours."),
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print only JSON.")


def check_report_folder(report: Path | None) -> None:
    """Raise an error, before any work is done, if the report's folder does not exist."""
    if report is not None and not report.parent.is_dir():
        raise ValueError(f"--report: there is no folder {report.parent}.")


def parsed(flag: str, parse: Callable[..., Any], *args: Any) -> Any:
    """Return `parse(*args)`. If that raises a ValueError, add the flag's name to the message."""
    try:
        return parse(*args)
    except ValueError as error:
        raise ValueError(f"--{flag}: {error}") from None


def numbers(flag: str, text: str, sizes: tuple[int, ...] = ()) -> list[float]:
    """Parse a flag's comma-separated numbers. If `sizes` is given, their count must be in it."""
    from iwjax.io.notation import parse_numbers

    values = parsed(flag, parse_numbers, text)
    if not values or (sizes and len(values) not in sizes):
        wanted = " or ".join(map(str, sizes)) or "some"
        raise ValueError(f"--{flag} takes {wanted} numbers with commas between them, not {text!r}")
    return values


@contextlib.contextmanager
def collected_warnings() -> Iterator[Callable[[], list[str]]]:
    """Capture all warnings, and yield a function that lists the distinct `AnswerWarning`s.

    Those become part of the output. No other warning reaches the user.
    """
    from iwjax._core.status import AnswerWarning

    with warnings.catch_warnings(record=True, action="always") as caught:
        yield lambda: sorted({str(w.message) for w in caught if w.category is AnswerWarning})
