"""Which column is which. Where that cannot be told, the error names the flag that settles it."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

from iwjax.io import names
from iwjax.io.cells import Cell, Column, Table, as_text, is_missing, is_numeral, quoted
from iwjax.io.outcomes import codes_in, is_in_words, looks_like_censoring

ROLES = ("time", "lower", "upper", "status", "count", "entry", "limit", "by")
_SAMPLED = 200

Layout = dict[str, Column]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Hints:
    """The keywords of `read`, which are also flags. A column is a name, or a number from 1."""

    time: Any = None
    lower: Any = None
    upper: Any = None
    status: Any = None
    count: Any = None
    entry: Any = None
    limit: Any = None
    by: Any = None
    ignore: Any = ()
    failed: Any = ()
    survived: Any = ()
    decimal: str | None = None
    sheet: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, "point", "comma"):
            raise ValueError(f'decimal must be "point" or "comma", not {self.decimal!r}')
        for name in ("ignore", "failed", "survived"):
            given = getattr(self, name)
            values = given if isinstance(given, list | tuple | set) else [given]
            object.__setattr__(self, name, [str(value) for value in values if value is not None])

    def columns(self) -> dict[str, str]:
        return {role: str(getattr(self, role)) for role in ROLES if getattr(self, role) is not None}


def find_layout(table: Table, hints: Hints) -> Layout:
    """Roles to columns: "time"; or "lower" and "upper"; or "failures" and "survivors"; and more."""
    finder = _Finder(table, hints)
    finder.find_status()
    for role in ("entry", "limit"):
        finder.take(role, finder.named(role))
    finder.find_count()
    if not finder.found.keys() & {"time", "failures"}:
        finder.find_times()
    finder.check_rest()
    if (hints.failed or hints.survived) and "status" not in finder.found:
        raise ValueError(
            "--failed and --survived need a column of statuses: name it with --status."
        )
    return finder.found


def _filled(column: Column) -> list[Cell]:
    step = max(len(column.cells) // _SAMPLED, 1)
    return [cell for cell in column.cells[::step] if not is_missing(cell)]


def _is_numeric(column: Column) -> bool:
    """Mostly: a spoiled cell is better reported by its line than taken for another kind."""
    cells = _filled(column)
    return 2 * sum(map(is_numeral, cells)) >= len(cells)


def _may_say_who_survived(column: Column, is_told: bool) -> bool:
    """`is_told` is whether the times themselves show the survivors."""
    is_named = names.status_kind(column.name) is not None
    if is_told or not _filled(column):
        return is_named and _is_numeric(column) and bool(_filled(column))
    # A failure's mode, cause or date is left empty for a survivor.
    is_of_failures = is_named or names.words(column.name).endswith(("mode", "cause"))
    codes = codes_in(column)
    return (is_of_failures and any(map(is_missing, codes))) or looks_like_censoring(codes)


def _listed(columns: Sequence[Column]) -> str:
    return ", ".join(quoted(column.name) for column in columns[:12]) + ", ..." * (len(columns) > 12)


class _Finder:
    def __init__(self, table: Table, hints: Hints) -> None:
        self.table = table
        self.found: Layout = {role: self._given(name) for role, name in hints.columns().items()}
        taken = [*self.found.values(), *map(self._given, hints.ignore)]
        if len(set(map(id, taken))) < len(taken):
            raise ValueError("One column is named for two purposes.")
        if "time" in self.found and self.found.keys() & {"lower", "upper"}:
            raise ValueError("Give --time, or --lower and --upper, but not both.")
        self.free = [column for column in table.columns if all(column is not c for c in taken)]

    def _given(self, name: str) -> Column:
        columns = self.table.columns
        for key in (str, str.casefold, names.words):
            same = [column for column in columns if key(column.name) == key(name.strip())]
            if len(same) == 1:
                return same[0]
        if name.isdecimal() and 1 <= int(name[:9]) <= len(columns):
            return columns[int(name) - 1]
        raise ValueError(f"No one column is called {quoted(name)}. There are {_listed(columns)}.")

    def where(self, fits: Callable[[Column], Any]) -> list[Column]:
        return [column for column in self.free if fits(column)]

    def named(self, role: str) -> list[Column]:
        return self.where(lambda c: names.is_named(c.name, role) and _is_numeric(c))

    def take(self, role: str, candidates: list[Column]) -> None:
        if role in self.found or not candidates:
            return
        if len(candidates) > 1:
            flag = f"--{role}" if role in ROLES else "--ignore"
            raise ValueError(
                f"Any of {_listed(candidates)} could be the {role}. Choose with {flag}."
            )
        self.found[role] = candidates[0]
        self.free = self.where(lambda column: column is not candidates[0])

    def find_status(self) -> None:
        def holds_times(column: Column) -> bool:
            return _is_numeric(column) and not codes_in(column) <= {"", "-1", "0", "1", "2"}

        failures, survivors = self.named("failures"), self.named("survivors")
        others = self.where(lambda c: names.is_known(c.name) and _is_numeric(c))
        is_alone = len(others) == len(failures + survivors) and "status" not in self.found
        is_alone &= not self.found.keys() & {"time", "lower"}
        if is_alone and survivors and any(map(holds_times, failures)):
            self.take("failures", failures)
            self.take("survivors", survivors)
            return

        def is_status(column: Column) -> bool:
            if names.is_named(column.name, "count"):
                return False
            if names.status_kind(column.name) is None:
                return not _is_numeric(column) and is_in_words(codes_in(column) - {""})
            if _is_numeric(column):
                is_time = names.time_rank(column.name) is not None or len(self.table.columns) == 1
                return not is_time and not (is_alone and holds_times(column))
            # As with a failure's mode or date, a name alone is not enough.
            return names.words(column.name).split()[-1:] not in (["mode"], ["date"], ["cause"])

        self.take("status", self.where(is_status))

    def find_count(self) -> None:
        candidates = [] if "count" in self.found else self.named("count")
        for column in candidates:
            name, cells = names.words(column.name.lower()), list(map(as_text, column.cells))
            is_serial = len(cells) > 3 and cells == [str(i + 1) for i in range(len(cells))]
            is_vague = name in ("n", "number", "units") and is_serial
            if is_vague or name.startswith("weight"):
                raise ValueError(
                    f"{quoted(column.name)} may or may not count units. Give --count or --ignore."
                )
        self.take("count", candidates)

    def find_times(self) -> None:
        is_given = "lower" in self.found
        for role in ("lower", "upper"):
            self.take(role, self.named(role))
        ranks = {id(c): names.time_rank(c.name) for c in self.where(_is_numeric) if _filled(c)}
        best = min((rank for rank in ranks.values() if rank is not None), default=None)
        timed = self.where(lambda column: best is not None and ranks.get(id(column)) == best)
        ends = [role for role in ("lower", "upper") if role in self.found]
        if len(ends) == 1:
            self._complete_pair(ends[0], timed)
        elif not ends:
            numeric = self.where(lambda c: id(c) in ranks and not names.is_named(c.name, "label"))
            if not (timed or numeric) and len(self.free) == 1:
                numeric = self.free
            if not timed and len(numeric) > 1 and not self.table.has_header:
                raise ValueError(
                    "There is no header to say what the columns are. Name them by number, as in "
                    "--time 1 --status 2 --failed 1; or, if commas lie within numbers, "
                    "give --decimal."
                )
            self.take("time", timed or numeric)
        if not self.found.keys() & {"time", "lower"}:
            raise ValueError(
                f"Name the times with --time. There are {_listed(self.table.columns)}."
            )
        if len(ends) == 2 and not is_given and "status" in self.found and self._starts("lower"):
            raise self._unclear_start()

    def _starts(self, role: str) -> bool:
        return any(word in names.words(self.found[role].name) for word in ("start", "begin"))

    def _complete_pair(self, end: str, timed: list[Column]) -> None:
        if not timed and end == "upper":
            self.found["time"] = self.found.pop(end)
        elif end == "lower" and self._starts(end):
            if not timed or names.words(timed[0].name) != "stop":
                raise self._unclear_start()
            # With a status, these are R's Surv(start, stop, event).
            if "status" in self.found:
                self.found["entry"] = self.found.pop(end)
            self.take("time" if "status" in self.found else "upper", timed)
        else:
            self.take("upper" if end == "lower" else "lower", timed)
            if not {"lower", "upper"} <= self.found.keys():
                raise ValueError("An interval needs both its ends: give --lower and --upper.")

    def _unclear_start(self) -> ValueError:
        return ValueError(
            f"{quoted(self.found['lower'].name)} may be the age at entry, or the start of an "
            "interval of failure. Give --entry and --time, or --lower and --upper, or --ignore."
        )

    def check_rest(self) -> None:
        """Never ignore a column that may say who survived."""
        if "status" in self.found:
            return
        is_told = "time" not in self.found
        for column in self.where(lambda column: not names.is_named(column.name, "label")):
            if _may_say_who_survived(column, is_told):
                name = quoted(column.name)
                raise ValueError(
                    f"{name} looks like censoring. Use it with --status and --failed, or leave it "
                    "out with --ignore."
                )
