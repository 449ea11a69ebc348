"""Decides which column has which role, such as the time, the status or the count.

A column gets a role from the user's hints, or from a name that leaves no doubt. If several columns
could fill a role, the reader asks.

The times are in "time"; or in "lower" and "upper"; or in "start_date" and "end_date". With none of
these, "failures" and "survivors" are two lists of times. Otherwise they are counts.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from iwjax.io import names
from iwjax.io.cells import RANGE, Column, Table, as_text, listed, quoted
from iwjax.io.dates import may_be_serial_dates
from iwjax.io.hints import Hints, column_called, reference
from iwjax.io.outcomes import code_of, codes_in, is_in_words
from iwjax.io.questions import Option, Question

SMALL_COUNT = 30  # a column of counts nearly always has one below this
_FEW_GROUPS = 6  # with more, pooling is offered in place of a comparison
_TIMES = ("time", "lower", "start_date")
_MEANINGS = {
    "time": "is the time",
    "lower": "is the start of an interval of failure",
    "upper": "is the end of an interval of failure",
    "status": "says which units failed",
    "count": "counts the units in each row",
    "entry": "is the age at which each unit came under observation",
    "limit": "is the age after which a failure would not be in the file",
    "renewed": "is as new after each failure, and the times add up",
    "failures": "has the failures",
    "survivors": "has the survivors",
    "inspected": "counts units that were each inspected once",
    "start_date": "is the date of entering service",
    "end_date": "is the date of failure",
    "by": "forms groups, with a fit for each",
}


def own_sample(table: Table, hints: Hints) -> Table:
    """Drop any longer samples that stand beside the one whose times the user has named."""
    named = [column_called(table, name) for name in hints.columns().values()]
    length = max((np.flatnonzero(c.filled).max(initial=-1) + 1 for c in named), default=0)
    longer = {column.number: column for column in table.columns if column.filled[length:].any()}
    # Another sample starts with its times, which its status and counts may follow.
    firsts = [c for number, c in longer.items() if number - 1 not in longer and not c.is_serial]
    firsts = firsts or [column for column in longer.values() if not column.is_serial][:1]
    if hints.time is None or not (length and firsts and all(map(_may_be_times, firsts))):
        return table
    kept = [column for column in table.columns if column.number not in longer]
    return table._replace(columns=kept).keeping(range(length))


def _may_be_times(column: Column) -> bool:
    """Return whether a column has numbers, and nothing shows them to be other than times."""
    is_other = names.role_of(column.name) in ("unit", "stress", "mode", "share") or _counts(column)
    return column.has_numbers and not (column.is_code or column.is_serial or is_other)


def _are_periods(column: Column) -> bool:
    """Return whether a column of 1, 2, 3 could be the times of counts, and not row numbers."""
    return column.is_serial and names.role_of(column.name) is None and column.name != "column 1"


def _counts(column: Column) -> bool:
    """Return whether a column has numbers, and a name that suggests counts."""
    return column.has_numbers and (names.is_of_counts(column.name) or column.name == "n")


def _is_timed(column: Column) -> bool:
    """Return whether both its name and its values allow a column to be the times."""
    if not (names.speaks_of_time(column.name) and column.has_numbers):
        return False
    values = column.values[column.filled]
    are_years = "year" in column.name.lower() and np.all((values > 1900) & (values < 2100))
    is_flag = column.is_code and values.max() < 2
    return not (are_years or is_flag or names.role_of(column.name) in ("entry", "limit"))


def _is_status(column: Column) -> bool:
    """Return whether a column's name or its values show it to be a status."""
    codes = codes_in(column) - {""}
    is_named = names.status_kind(column.name) and names.role_of(column.name) not in (
        "mode",
        "share",
    )
    if column.has_numbers:
        is_code = codes <= {"-1", "0", "1", "2"} or names.words(column.name) == "status"
        return bool(is_named and is_code and not _counts(column))
    return is_in_words(codes) or bool(is_named and 0 < len(codes) <= 4 and not column.has_dates)


class Layout:
    """The role of each column in a table. The constructor finds them, or raises a `Question`.

    Attributes:
        table: the table.
        hints: what the user said of it.
        roles: the column in each role that is filled.
        by: the columns that form groups.
        covariates: the columns that describe each unit, with the term of each that is a stress.
        modes: the column of causes, if the user named one.
        unused: the columns that have no role, and that the user did not ask to ignore.
    """

    def __init__(self, table: Table, hints: Hints) -> None:
        self.table, self.hints = table, hints
        self.roles = {role: column_called(table, name) for role, name in hints.columns().items()}
        self.by = [column_called(table, name) for name in hints.by]
        self.covariates = {column_called(table, name): "" for name in hints.covariates}
        self.covariates |= {column_called(table, name): term for name, term in hints.terms}
        self.modes = [] if hints.modes is None else [column_called(table, str(hints.modes))]
        taken = [*self.roles.values(), *(column_called(table, name) for name in hints.ignore)]
        taken += self.covariates
        is_repeated = len(self.covariates) < len(hints.covariates + hints.stress)
        if len(set(taken)) < len(taken) or is_repeated or self.covariates.keys() & self.by:
            raise ValueError("One column is named for two purposes.")
        self.unused = [
            column for column in table.columns if column not in taken + self.by + self.modes
        ]
        self._find_dates()
        self._find_bounds()
        self._find_counted_outcomes()
        if self.has_all("failures", "survivors") and not (self.has_times or self._where(_is_timed)):
            self._find_counts_of_lists()
            return
        self._find_status()
        for role in ("entry", "limit"):
            self._take(role, self._named(role))
        self._find_count()
        self._find_time()
        if self.has("time") + self.has("lower", "upper") + self.has("start_date") > 1:
            raise ValueError("Give only one of --time, --lower with --upper, and two dates.")

    def has(self, *roles: str) -> bool:
        """Return whether any of these roles is filled."""
        return any(role in self.roles for role in roles)

    def has_all(self, *roles: str) -> bool:
        return all(role in self.roles for role in roles)

    @property
    def has_times(self) -> bool:
        return self.has(*_TIMES)

    def option(self, **roles: Column) -> Option:
        """Return the reading in which these columns have these roles."""
        if ("lower" in roles) != ("upper" in roles):  # the time becomes the other end
            roles = {"lower": self.roles["time"], "upper": self.roles["time"]} | roles
        meaning = ", ".join(f"{quoted(c.name)} {_MEANINGS[role]}" for role, c in roles.items())
        hints: dict[str, Any] = {role: reference(self.table, c) for role, c in roles.items()}
        hints |= {"by": (hints["by"],)} if "by" in hints else {}
        return Option(meaning, hints | {"time": None} if "lower" in hints else hints)

    def options_for_effect(self, column: Column, has_groups: bool) -> Iterator[Option]:
        """Yield the readings of a column on which the lifetimes depend."""
        name, shown = reference(self.table, column), quoted(column.name)
        if has_groups:
            yield self.option(by=column)
        if column.has_numbers and names.role_of(column.name) not in ("unit", "group"):
            is_hot = names.is_of_temperature(column.name) and not names.is_other_degrees(
                column.name
            )
            term = "arrhenius" if is_hot else "power" if np.nanmin(column.values) > 0 else "linear"
            yield Option(f"{shown} is a stress, in one fit", {"stress": (f"{name}:{term}",)})
        if has_groups and not (self.by or names.role_of(column.name) == "stress"):
            flag = "compare" if len(column.distinct) <= _FEW_GROUPS else "pool"
            yield Option(f"{shown} forms groups to {flag}, in one fit", {"by": (name,), flag: True})

    def _where(self, fits: Callable[[Column], Any]) -> list[Column]:
        """Return the unused columns that pass a test."""
        return list(filter(fits, self.unused))

    def _named(self, role: str) -> list[Column]:
        """Return the unused columns, numeric or empty, whose names suggest this role."""
        named = self._where(lambda column: names.role_of(column.name) == role)
        return [column for column in named if column.has_numbers or not column.filled.any()]

    def _own(self, role: str) -> list[Column]:
        """Return the column that has this role, or else those whose names suggest it."""
        return [self.roles[role]] if self.has(role) else self._named(role)

    def _take(self, role: str, candidates: list[Column]) -> None:
        """Give a role that is still open to its only candidate. Ask if there are several."""
        if self.has(role) or not candidates:
            return
        if len(candidates) > 1:
            shown = listed([column.name for column in candidates])
            options = (self.option(**{role: column}) for column in candidates)
            raise Question(f"Any of {shown} could be the {role.replace('_', ' ')}.", options)
        self.roles[role] = candidates[0]
        self.unused = self._where(lambda column: column is not candidates[0])

    def _find_dates(self) -> None:
        """Find the dates of entering service and of failure, if the ages come from dates."""

        def dated() -> list[Column]:
            return self._where(lambda column: column.has_dates or may_be_serial_dates(column))

        is_named = any(c.has_dates or names.is_of_dates(c.name) for c in dated() if c.filled.any())
        is_implied = (
            len(dated()) > 1 and is_named and not (self.has_times or self._where(_is_timed))
        )
        if self.has("start_date", "end_date") or self.hints.as_of is not None or is_implied:
            ends = [column for column in dated() if names.is_of_failure(column.name)]
            if not ends and len(dated()) == 2 and any(map(_is_status, self.unused)):
                ends = dated()[1:]
            self._take("end_date", ends or dated() * (len(dated()) > 1 or self.has("start_date")))
            self._take("start_date", [column for column in dated() if column.filled.any()])
            if not self.has_all("start_date", "end_date"):
                raise ValueError("Name two columns of dates, with --start-date and --end-date.")

    def _find_bounds(self) -> None:
        """Find the columns for the two ends of intervals of failure, if there are any."""
        is_given, lower, upper = self.has("lower", "upper"), self._own("lower"), self._own("upper")
        timed = [column for column in self._where(_is_timed) if column not in lower + upper]
        # R writes "time, time2", and Weibull++ "Last Inspected, State End Time".
        if upper and not lower and "2" in upper[0].name:
            lower, timed = timed, []
        elif lower and not upper and names.words(lower[0].name).startswith("last"):
            upper, timed = timed, []
        if is_given and not (lower and upper):
            raise ValueError("Give both ends of the intervals, with --lower and --upper.")
        if not is_given and (self.has_times or timed or not (lower and upper)):
            return
        if names.is_start(lower[0].name) and not is_given:
            self._check_start(lower[0], upper[0])
        self._take("lower", lower)
        self._take("upper", upper)

    def _check_start(self, start: Column, end: Column) -> None:
        """Ask whether a column called "start" opens an interval of failure, if that is in doubt.

        Inspections share their times. Starts that all differ may be the starts of service instead.
        """
        has_status = self.has("status") or any(map(_is_status, self.unused))
        are_dates = may_be_serial_dates(start) and may_be_serial_dates(end)
        are_shared = (
            np.isin(start.values, [0, *end.values]).any()
            or len(start.distinct) < len(start.cells) > 1
        )
        if (
            are_dates
            or (has_status and end.filled.all())
            or (len(start.cells) > 3 and not are_shared)
        ):
            dates = [self.option(start_date=start, end_date=end)] if are_dates else []
            raise Question(
                f"{quoted(start.name)} may be the age at entry, or the start of an interval.",
                [*dates, self.option(entry=start, time=end), self.option(lower=start, upper=end)],
                "If they are readings of a meter, give their differences instead.",
            )

    def _find_counted_outcomes(self) -> None:
        """Find a life table's or an inspection's counts, or else two lists of times."""
        failures, survivors, inspected = map(self._own, ("failures", "survivors", "inspected"))
        if self.has("failures", "survivors", "inspected") or self._are_outcomes(
            failures, survivors
        ):
            for role, columns in (("failures", failures), ("survivors", survivors)):
                self._take(role, [column for column in columns if not _counts(column)] or columns)
            self._take("inspected", [] if survivors else inspected)
            self._take("at risk", [] if survivors or inspected else self._named("at risk"))

    def _are_outcomes(self, failures: list[Column], survivors: list[Column]) -> bool:
        """Return whether columns named for failures and survivors hold counts or times.

        Otherwise such a column may be a status.
        """
        is_worded = any(_is_status(column) and not column.has_numbers for column in self.unused)
        if (
            self.has("status", "start_date")
            or is_worded
            or any(self.hints.statuses)
            or not failures
        ):
            return False
        pair, rest = failures + survivors, self._where(lambda c: c not in failures + survivors)
        may_count = all(column.is_whole or not column.filled.any() for column in pair)
        if times := [*filter(_is_timed, rest), *(c for r, c in self.roles.items() if r in _TIMES)]:
            are_classes = self.has("lower") or bool(RANGE.match(as_text(times[0].cells[0])))
            is_alone = are_classes and not _is_status(failures[0])
            return may_count and bool(
                survivors or self._named("inspected") or self._named("at risk") or is_alone
            )
        others = [column for column in rest if _may_be_times(column) or _are_periods(column)]
        if survivors and others and may_count and all(column.filled[-1] for column in pair):
            lists = self.option(failures=failures[0], survivors=survivors[0])
            raise Question(
                f"{listed([column.name for column in pair])} may be counts, or two lists of times.",
                [*(self.option(time=column) for column in others), lists],
            )
        return bool(survivors) and not any(column.is_code for column in pair)

    def _find_counts_of_lists(self) -> None:
        """Pair each list of times with its counts, if it has any.

        A list's counts stand beside it, on the same side for both lists, and end where it does.
        """
        counts = self._where(_counts)
        lists = {role: self.roles[role] for role in ("failures", "survivors")}
        for side in (1, -1):
            beside = {
                role: count
                for (role, times), count in itertools.product(lists.items(), counts)
                if count.number == times.number + side and all(count.filled == times.filled)
            }
            is_lopsided = len(counts) == 1 and all(times.filled[-1] for times in lists.values())
            if len(beside) == len(counts) and not is_lopsided:
                for role, count in beside.items():
                    self._take(f"count of {role}", [count])
                return
        raise ValueError("It is unclear which list the counts belong to. Put them after each list.")

    def _find_status(self) -> None:
        is_sought = not self.has("failures", "survivors") and len(self.table.columns) > 1
        candidates = self._where(_is_status) * is_sought
        # A column of known words or of codes is preferred to one of remarks.
        plain = [c for c in candidates if c.has_numbers or is_in_words(codes_in(c) - {""})]
        told = {code_of(value) for values in self.hints.statuses for value in values}
        holding = [c for c in self.unused + self.by + self.modes if told and told <= codes_in(c)]
        self._take(
            "status", [c for c in candidates if c in holding] or plain or candidates or holding
        )
        if told and not self.has("status"):
            raise ValueError("--failed and --survived need a status: name it with --status.")

    def _find_count(self) -> None:
        def is_count(column: Column) -> bool:
            if names.has_count_word(column.name) and "fre" not in column.name.lower():
                return True
            # N may be cycles or newtons, a number a serial number, and a frequency one in hertz.
            values = column.values[column.filled]
            is_small = column.is_whole and values.min() <= SMALL_COUNT and "(" not in column.name
            is_regular = len(values) > 3 and (column.is_serial or values.min() == values.max() > 1)
            return is_small and not is_regular and bool(self.has_times or self._where(_is_timed))

        candidates = self._named("count")
        if self.has("status") and not candidates:  # then a "number of events" counts all units
            candidates = [c for c in self._named("failures") if _counts(c) and 0 not in c.values]
        if not self.has("failures", "survivors"):
            self._take("count", list(filter(is_count, candidates)))

    def _find_time(self) -> None:
        """Find the one column that can be the times. Ask if there are several."""
        if self.has_times:
            return
        candidates, numeric = self._where(_is_timed), self._where(lambda column: column.has_numbers)
        if any(names.is_plainly_time(column.name) for column in candidates):
            candidates = [
                c
                for c in candidates
                if names.is_plainly_time(c.name) or not names.is_of_calendar(c.name)
            ]
        else:
            others = (c for c in self._where(_may_be_times) if names.role_of(c.name) != "group")
            candidates += [column for column in others if column not in candidates]
            if all(c.is_whole and np.nanmin(c.values) <= SMALL_COUNT for c in candidates):
                candidates += [
                    column for column in self._where(_are_periods) if column not in candidates
                ]
        if not self.table.has_header or not candidates:
            candidates = [c for c in numeric if not (c.is_code and self.table.has_header)]
        if len(candidates) > 1:
            cause = f"Any of {listed([column.name for column in candidates])} could be the time."
            no_header = "There is no header. " if not self.table.has_header else ""
            raise Question(no_header + cause, self._readings_of_time(candidates))
        self._take("time", candidates or self.unused * (len(self.unused) == 1))
        if not self.has_times:
            known = listed([column.name for column in self.table.columns], 12)
            raise ValueError(f"Name the times with --time. There are {known}.")

    def _readings_of_time(self, candidates: list[Column]) -> Iterator[Option]:
        """Yield each way in which these columns could give the times."""
        yield from (self.option(time=column) for column in candidates if not column.is_code)
        for first, second in itertools.permutations(candidates[:6], 2):
            if may_be_serial_dates(first) and may_be_serial_dates(second):
                yield self.option(start_date=first, end_date=second)
            if not second.filled.all():
                yield self.option(lower=first, upper=second)
            if first.filled[-1] != second.filled[-1]:
                yield self.option(failures=first, survivors=second)
        if not self.table.has_header:
            yield Option("every number is a time", {"wrapped": True})
            for mark in (
                ("comma", "point") if self.hints.decimal is None and len(candidates) == 2 else ()
            ):
                yield Option(f"each line is one number, with a decimal {mark}", {"decimal": mark})
