"""Hints: what the user says about a file, as keywords of `read` or flags of the command."""

import dataclasses
from typing import Any

from iwjax._core.checks import as_positive, as_whole
from iwjax.io.cells import Column, Table, listed, quoted
from iwjax.io.names import unit_in, words
from iwjax.models.terms import TERMS

ROLES = (
    *("time", "lower", "upper", "status", "count", "entry", "limit", "renewed"),
    *("failures", "survivors", "inspected", "start_date", "end_date"),
)
_TEXT_LISTS = (
    "by",
    "covariates",
    "stress",
    "ignore",
    "failed",
    "survived",
    "retired",
    "failed_before",
    "failed_between",
)
_LINE_LISTS = ("skip_line", "keep_line")
_COMPLETE = ({"time", "status"}, {"lower", "upper"}, {"start_date", "end_date"})


@dataclasses.dataclass(frozen=True, kw_only=True)
class Hints:
    """The user's hints about one file. `read` explains each field.

    A column is given by its name, or by its number from 1.
    """

    time: Any = None
    lower: Any = None
    upper: Any = None
    status: Any = None
    count: Any = None
    entry: Any = None
    limit: Any = None
    renewed: Any = None
    failures: Any = None
    survivors: Any = None
    inspected: Any = None
    start_date: Any = None
    end_date: Any = None
    by: Any = ()
    competing: bool | None = None
    covariates: Any = ()
    modes: Any = None
    # The command's ways to name covariates: each "COLUMN:TERM" of `stress`, and the groups of `by`.
    stress: Any = ()
    compare: bool = False
    pool: bool = False
    ignore: Any = ()
    ignore_rest: bool = False
    failed: Any = ()
    survived: Any = ()
    retired: Any = ()
    failed_before: Any = ()
    failed_between: Any = ()
    survivor_mark: str | None = None
    run_out: float | None = None
    all_failed: bool = False
    as_of: Any = None
    date_order: str | None = None
    nevada: bool = False
    warranty: int | None = None
    cumulative: bool | None = None
    wrapped: bool = False
    skip: int = 0
    skip_line: Any = ()
    keep_line: Any = ()
    decimal: str | None = None
    sheet: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, "point", "comma"):
            raise ValueError(f'decimal must be "point" or "comma", not {self.decimal!r}')
        if self.date_order not in (None, "dmy", "mdy"):
            raise ValueError(f'date_order must be "dmy" or "mdy", not {self.date_order!r}')
        if (self.warranty, self.cumulative) != (None, None) and not self.nevada:
            raise ValueError("--warranty, --cumulative and --per-period go with --nevada.")
        if self.competing is not None and not self.by:
            raise ValueError("--competing and --separate go with --by.")
        if self.run_out is not None:
            as_positive(self.run_out, "run_out")
        for name, least in (("skip", 0), ("warranty", 1)):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, as_whole(getattr(self, name), name, least))
        for name in (*_TEXT_LISTS, *_LINE_LISTS):
            given = getattr(self, name)
            values = given if isinstance(given, list | tuple | set) else [given]
            kind = str if name in _TEXT_LISTS else int
            object.__setattr__(self, name, tuple(kind(v) for v in values if v is not None))
        if (self.compare or self.pool) and (not self.by or self.compare == self.pool):
            raise ValueError("Give one of --compare and --pool, with --by to name the groups.")
        if self.nevada and (
            self.by
            or self.covariates
            or self.stress
            or self.modes
            or self.columns().keys() - {"count"}
        ):
            raise ValueError("In a Nevada chart only --count, the units shipped, can be named.")

    def adding(self, more: dict[str, Any]) -> "Hints":
        """Return these hints with more. A tuple extends the existing list; other values replace."""
        joined = {k: getattr(self, k) + v for k, v in more.items() if isinstance(v, tuple)}
        return dataclasses.replace(self, **more | joined)

    def columns(self) -> dict[str, str]:
        """Return the column that the user named for each role."""
        return {role: str(getattr(self, role)) for role in ROLES if getattr(self, role) is not None}

    @property
    def terms(self) -> list[tuple[str, str]]:
        """The column and the kind of term of each stress."""
        pairs = [
            (name, term.strip().lower())
            for name, _, term in (x.rpartition(":") for x in self.stress)
        ]
        if not all(name and term in TERMS for name, term in pairs):
            raise ValueError(
                f"--stress takes COLUMN:TERM, as in celsius:arrhenius. A term is one of "
                f"{', '.join(TERMS)}."
            )
        return pairs

    @property
    def statuses(self) -> tuple[tuple[str, ...], ...]:
        """The statuses that the user gave for each outcome, in the order of `Outcome`."""
        return self.failed, self.survived, self.failed_before, self.failed_between

    @property
    def names_outcomes(self) -> bool:
        """Whether the user has named the columns that hold both the times and who failed."""
        return any(roles <= self.columns().keys() for roles in _COMPLETE)


def column_called(table: Table, name: str) -> Column:
    """Find the column that the user means, in spite of letter case and punctuation."""
    for key in (str, str.casefold, words):
        same = [column for column in table.columns if key(column.name) == key(name.strip())]
        if len(same) == 1 and len({*map(unit_in, (name, same[0].name))} - {None}) < 2:
            return same[0]
    for column in table.columns:
        if name == str(column.number):
            return column
    known = listed([column.name for column in table.columns], 12)
    raise ValueError(f"No one column is called {quoted(name)}. There are {known}.")


def reference(table: Table, column: Column) -> str:
    """Return the column's name if it can be typed and is the only one, and else its number."""
    is_alone = sum(other.name == column.name for other in table.columns) == 1
    can_be_typed = table.has_header and column.name.isprintable() and len(column.name) <= 40
    return column.name if is_alone and can_be_typed else str(column.number)
