"""`read`: from a user's file or data frame to a `Sample`.

The stages are:

1. `text` or `workbook` splits a file into a grid of cells.
2. `header` finds the column names, which gives a table. `frames` makes one from data in memory, and
   `nevada` from a Nevada chart.
3. `layout` gives the columns their roles, such as time and status.
4. `rows` builds the sample from those columns, and `groups` splits it if asked to. `covariates`
   adds any that the user named.

`totals`, `unused` and `run_outs` look for signs that this reading is wrong. Wherever the file could
mean several things, the reader asks and does not guess (see `questions`).
"""

import functools
import os
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from iwjax._core.struct import replace
from iwjax.data.sample import Sample
from iwjax.io.cells import Grid, Table, as_text, quoted
from iwjax.io.covariates import name_of_groups, with_covariates
from iwjax.io.frames import table_of_object
from iwjax.io.groups import groups_of, levels_of
from iwjax.io.header import table_of
from iwjax.io.hints import Hints
from iwjax.io.layout import Layout, own_sample
from iwjax.io.nevada import looks_like_nevada, table_of_nevada
from iwjax.io.outcomes import retired_rows
from iwjax.io.questions import Option, Question, answered
from iwjax.io.rows import rows_of
from iwjax.io.run_outs import check_run_outs
from iwjax.io.text import decode, grid_of_text
from iwjax.io.totals import check_totals
from iwjax.io.unused import check_unused
from iwjax.io.workbook import grid_of_workbook, is_workbook

MOST_BYTES = 100_000_000
_PARSING = ("sheet", "encoding", "decimal", "skip", "skip_line")


class Reading(NamedTuple):
    """The result of reading a file.

    Attributes:
        sample: all the data.
        groups: each group's sample. It is empty unless groups were asked for.
        are_modes: whether the groups are competing failure modes.
        columns: the name of the column in each role.
        left_out: descriptions of what was not used.
        unit: the unit of time, if the file states it.
        terms: the kind of term of each stress, by its column's name.
        is_joint: whether the groups are to be fitted together.
        in_service: the sample without its retired units, or None if none is known to be.
    """

    sample: Sample
    groups: dict[str, Sample]
    are_modes: bool
    columns: dict[str, str]
    left_out: list[str]
    unit: str | None
    terms: dict[str, str]
    is_joint: bool
    in_service: Sample | None


def read(source: Any, **hints: Any) -> Sample:
    """Read the sample in a file, a pandas or Polars frame, a dict of columns or `CensoredData`.

    A file is a path or an open file: CSV, TSV, a list of numbers, xlsx, xls or ods. Where it could
    mean several things, a `ValueError` gives the cause and a complete call for each reading, with
    some of these keywords:

        time, status, count, lower, upper, entry, limit   a column's name, or its number from 1
        failures, survivors, inspected   likewise, for columns that count each outcome
        start_date, end_date, as_of      two columns of dates, and the date of the data
        date_order             "dmy" or "mdy"
        covariates, modes      a list of columns that describe each unit; the column of causes
        renewed                the column of systems whose times add up over their failures
        failed, survived, failed_before, failed_between   a status, or a list of them
        retired                likewise, for survivors that have left service
        survivor_mark          a character that marks a survivor's time, such as "*"
        run_out, all_failed    the time at which units survived; or True if none did
        ignore, ignore_rest    columns to leave out; or True for all that have no role
        nevada, warranty       True for a Nevada chart, and the periods for which it has returns
        cumulative             whether its returns are running totals
        wrapped                True for a list with several times a line
        skip                   how many lines to pass over at the top
        skip_line, keep_line   the numbers of lines that are no unit's, or that are
        decimal                "point" or "comma"
        sheet, encoding        of a workbook, and of text

    Args:
        source: the file, frame, dict or `CensoredData`.
        hints: the keywords above.

    >>> import io, iwjax as iw
    >>> iw.read(io.StringIO("Hours;State\\n12,5;F\\n30;S\\n41,2;F"))
    Sample(3 rows, 3 units, 2 failures)
    """
    if "by" in hints:
        raise ValueError("To read groups, use read_groups(source, by).")
    return reading_of(source, _hints_of(hints)).sample


def read_groups(source: Any, by: Any, **hints: Any) -> dict[str, Sample]:
    """Read a sample for each value in the column `by`. `Sample.stack` makes a batch of them.

    If the values are failure modes, each one's sample has the other failures as survivors.

    Args:
        source: as for `read`.
        by: the column's name, or its number from 1; or a list of columns.
        hints: as for `read`; and `competing`, which says whether the values are failure modes.
    """
    return reading_of(source, _hints_of(hints | {"by": by})).groups


def _hints_of(given: dict[str, Any]) -> Hints:
    """Return the keywords as `Hints`, or raise a TypeError for an unknown one."""
    if unknown := [name for name in given if name not in Hints.__dataclass_fields__]:
        raise TypeError(
            f"read has no keyword {unknown[0]!r}; help(iwjax.read) lists them. To add the "
            "survivors that a file leaves out, use a scheme's observe."
        )
    return Hints(**given)


def reading_of(source: Any, hints: Hints) -> Reading:
    """Read a path, an open file or data in memory. Raise a `Question` if it is ambiguous."""
    if isinstance(source, str | os.PathLike):
        with open(source, "rb") as file:
            return reading_of(file, hints)
    is_file = callable(getattr(type(source), "read", None))
    table_for = _tables_of_file(source) if is_file else _tables_of_object(source)
    sizes = [0]

    def attempt(tried: Hints) -> Reading:
        with np.errstate(all="ignore"):  # a column of any numbers at all may be tried in any role
            table = table_for(tried)
            sizes.append(len(table.lines))
            return _reading(table, tried, asks_about_covariates=not hints.names_outcomes)

    return answered(attempt, hints, lambda: max(sizes))


def _reading(whole: Table, hints: Hints, *, asks_about_covariates: bool) -> Reading:
    """Take a table through the stages from roles to groups, under one set of hints."""
    if not whole.lines:
        raise ValueError("There are no rows of data.")
    if hints.nevada:
        layout = Layout(table := whole, Hints())
    else:
        check_totals(table := own_sample(whole, hints), hints)
        layout = Layout(table, hints)
    sample, source, unit, _ = rows = rows_of(layout)
    check_unused(layout, rows, asks_about_covariates)
    groups, are_modes = groups_of(layout, sample, source) if layout.by else ({}, False)
    check_run_outs(layout, sample, groups or levels_of(layout, sample, source))
    if layout.covariates or layout.modes or hints.compare or hints.pool:
        sample = with_covariates(layout, rows)
        groups = groups_of(layout, sample, source)[0] if groups else groups

    used = [*layout.roles.values(), *layout.by, *layout.covariates, *layout.modes]
    unused = [
        c for c in whole.columns if c.number not in {u.number for u in used} and c.filled.any()
    ]
    left_out = [f"{len(table.titles)} line(s) of text"] if table.titles else []
    left_out += [f"column {quoted(column.name)}" for column in unused]
    columns = {role.replace("_", " "): column.name for role, column in layout.roles.items()}
    columns |= {"groups": name_of_groups(layout)} if layout.by else {}
    columns |= {"modes": layout.modes[0].name} if layout.modes else {}
    if hints.nevada:
        columns, unit = {}, "periods"
    terms = {column.name: term for column, term in layout.covariates.items() if term}
    is_joint = hints.compare or hints.pool
    return Reading(
        sample,
        groups,
        are_modes,
        columns,
        left_out,
        unit,
        terms,
        is_joint,
        _in_service(layout, hints, sample, source),
    )


def _in_service(layout: Layout, hints: Hints, sample: Sample, source: np.ndarray) -> Sample | None:
    """Leave out the survivors that are retired, or that are past a Nevada chart's warranty."""
    if hints.nevada:
        is_gone = sample.lower >= (hints.warranty or np.inf)
    elif layout.has("status"):
        is_gone = retired_rows(layout.roles["status"], hints)[source]
    elif hints.retired:
        raise ValueError("--retired names a status, but there is no column of them. Give --status.")
    else:
        return None
    is_gone = is_gone & (sample.upper == np.inf) & (sample.count > 0)
    return replace(sample, count=sample.count * ~is_gone) if is_gone.any() else None


def _tables_of_object(source: Any) -> Callable[[Hints], Table]:
    """Return a function from hints to the table, for data in memory."""
    table = table_of_object(source)

    def table_for(hints: Hints) -> Table:
        kept = [row for row in table.lines if row not in hints.skip_line]
        if not hints.nevada:
            return table.keeping(kept) if hints.skip_line else table
        rows = ([column.cells[row] for column in table.columns] for row in kept)
        return table_of_nevada(Grid([[c.name for c in table.columns], *rows], [-1, *kept]), hints)

    return table_for


def _tables_of_file(file: Any) -> Callable[[Hints], Table]:
    """Return a function from hints to the table. It parses the file again only if it must."""
    content = file.read(MOST_BYTES + 1)
    if len(content) > MOST_BYTES:
        raise ValueError(f"The file is larger than {MOST_BYTES // 10**6} MB.")

    @functools.lru_cache(2)
    def grid_for(hints: Hints) -> tuple[Grid, list[str]]:
        if isinstance(content, bytes) and is_workbook(content):
            grid = grid_of_workbook(content, hints.sheet)
        else:
            text = content if isinstance(content, str) else decode(content, hints.encoding)
            grid = grid_of_text(text, hints.decimal, hints.skip)
        kept = [i for i, n in enumerate(grid.lines) if n > hints.skip and n not in hints.skip_line]
        notes = (row for row, n in zip(grid.rows, grid.lines, strict=True) if n in hints.skip_line)
        return grid.keeping(kept), [" ".join(map(as_text, row)) for row in notes]

    @functools.lru_cache(2)
    def table_with(parsing: Hints, wanted: frozenset[str], is_wrapped: bool) -> Table:
        grid, notes = grid_for(parsing)
        if not (wanted or is_wrapped) and looks_like_nevada(grid):
            raise Question(
                "This looks like a Nevada chart of shipments and returns.",
                [Option("it is one", {"nevada": True})],
                "If not, name the times with --time.",
            )
        table = table_of(grid, wanted, is_wrapped)
        return table._replace(titles=[*table.titles, *notes])

    def table_for(hints: Hints) -> Table:
        parsing = Hints(**{name: getattr(hints, name) for name in _PARSING})
        if hints.nevada:
            return table_of_nevada(grid_for(parsing)[0], hints)
        return table_with(parsing, frozenset(hints.columns().values()), hints.wrapped)

    return table_for
