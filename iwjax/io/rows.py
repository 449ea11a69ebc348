"""Columns with their roles to the rows of a `Sample`."""

from typing import NamedTuple

import numpy as np

from iwjax._core.checks import BrokenRule
from iwjax.data.sample import Sample
from iwjax.io import names
from iwjax.io.cells import Table, quoted
from iwjax.io.dates import day_of_flag, days_of
from iwjax.io.hints import Hints
from iwjax.io.layout import Roles
from iwjax.io.numbers import decimal_mark, numbers_of
from iwjax.io.outcomes import Outcome, codes_in, outcomes_of

_TIMES = ("time", "lower", "upper", "entry", "limit")
# Bounds, counts, and each one's row in the table.
_Parts = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


class Rows(NamedTuple):
    """`source` gives, for each row of the sample, its row in the table. `unit` is that of time."""

    sample: Sample
    source: np.ndarray
    unit: str | None


def rows_of(table: Table, layout: Roles, hints: Hints) -> Rows:
    reader = _Reader(table, layout, hints)
    if not layout.keys() & {"time", "lower", "start_date"}:
        lower, upper, count, source = reader.two_lists()
    elif layout.keys() & {"failures", "survivors", "inspected"}:
        lower, upper, count, source = reader.counted_outcomes()
    else:
        read = (
            reader.times
            if "time" in layout
            else reader.intervals
            if "lower" in layout
            else reader.dates
        )
        (lower, upper), count, source = read(), reader.counts("count"), np.arange(len(table.lines))
    truncation = {
        role: np.where(np.isnan(values) | (values == -np.inf), idle, values)[source]
        for role, idle in (("entry", 0.0), ("limit", np.inf))
        if role in layout and (values := reader.plain(role)) is not None
    }
    try:
        return Rows(Sample(lower, upper, count, **truncation), source, reader.unit())
    except BrokenRule as broken:
        complaint = broken.complaint
        if "lower" not in layout:
            complaint = complaint.replace("lower must", "the time must")
            complaint = complaint.replace("give lower=0 and upper=t", 'write it as "<t"')
        raise table.error(source[broken.index[-1]], complaint) from None


class _Reader:
    def __init__(self, table: Table, layout: Roles, hints: Hints) -> None:
        self.table, self.layout, self.hints = table, layout, hints
        numeric = {
            role: column
            for role, column in layout.items()
            if role not in ("status", "by", "start_date", "end_date")
        }
        decimal = decimal_mark(table, list(numeric.values()), hints.decimal)
        self.numbers = {
            role: numbers_of(table, column, decimal) for role, column in numeric.items()
        }
        self.outcomes = None
        if "status" in layout:
            self.outcomes = outcomes_of(table, layout["status"], hints)

    def refuse(self, where: np.ndarray, complaint: str) -> None:
        if where.any():
            raise self.table.error(int(where.argmax()), complaint)

    def name(self, role: str) -> str:
        return quoted(self.layout[role].name)

    def plain(self, role: str, allowed: int = 0) -> np.ndarray:
        return self.numbers[role].plain(self.table, self.layout[role], allowed)

    def required(self, role: str) -> np.ndarray:
        self.refuse(np.isnan(self.numbers[role].values), f"{self.name(role)} has no value.")
        return self.numbers[role].values if role == "time" else self.plain(role)

    def counts(self, role: str, if_empty: float | None = None) -> np.ndarray:
        if role not in self.layout:
            return np.ones(len(self.table.lines))
        if self.layout[role].is_merged:
            raise ValueError(
                f"{self.name(role)} has merged cells, whose count may be for each row or for "
                "all. Split them."
            )
        if if_empty is None:
            return self.required(role)
        counts = self.plain(role)
        return np.where(np.isnan(counts), if_empty, counts)

    def unit(self) -> str | None:
        if "start_date" in self.layout:
            return "days"
        timed = [role for role in _TIMES if role in self.layout] or ["failures", "survivors"]
        units = {
            unit
            for role in timed
            for unit in (self.numbers[role].unit, names.unit_in(self.layout[role].name))
            if unit
        }
        if len(units) > 1 and (len(timed) > 1 or self.numbers[timed[0]].unit):
            raise ValueError(f"The times are in {' and '.join(sorted(units))}. Use one unit.")
        return min(units, default=None)

    def times(self) -> tuple[np.ndarray, np.ndarray]:
        times, outcomes = self.required("time"), self.numbers["time"].side
        if self.outcomes is not None:
            clash = (outcomes != 0) & (outcomes != self.outcomes)
            self.refuse(clash, f"the time's mark contradicts {self.name('status')}.")
            outcomes = self.outcomes
        complaint = "a failure between two times needs both: give --lower and --upper."
        self.refuse(outcomes == Outcome.FAILED_BETWEEN, complaint)
        self.refuse(times < 0, f"{self.name('time')} must not be negative.")
        return (
            np.where(outcomes == Outcome.FAILED_BEFORE, 0.0, times),
            np.where(outcomes == Outcome.SURVIVED, np.inf, times),
        )

    def intervals(self) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = self.plain("lower"), self.plain("upper")
        no_start, no_end = np.isnan(lower) | (lower == -np.inf), np.isnan(upper) | (upper == np.inf)
        self.refuse(no_start & no_end, "there is neither a lower nor an upper time.")
        lower, upper = np.where(no_start, 0.0, lower), np.where(no_end, np.inf, upper)
        if self.outcomes is None:
            return lower, upper
        survived, before = self.outcomes == Outcome.SURVIVED, self.outcomes == Outcome.FAILED_BEFORE
        # The one time of a failure before an inspection may stand in either column.
        upper, no_end = np.where(before & no_end, lower, upper), no_end & ~before
        self._check_censored_intervals(
            survived & ~no_end & ~no_start & (lower < upper), (lower < upper) & ~survived
        )
        survived |= no_end & (self.outcomes == Outcome.FAILED_BETWEEN)
        self.refuse(no_end & ~survived, f"a failure needs a time in {self.name('upper')}.")
        complaint = (
            f"a failure needs a time in {self.name('lower')}: the same again if it is exact, or 0 "
            "if it may have been any earlier time."
        )
        self.refuse(no_start & (self.outcomes == Outcome.FAILED), complaint)
        self.refuse(upper < lower, f"{self.name('upper')} is before {self.name('lower')}.")
        lower = np.select([before, survived & ~no_end], [0.0, upper], lower)
        return lower, np.where(survived, np.inf, upper)

    def _check_censored_intervals(self, doubtful: np.ndarray, failed_between: np.ndarray) -> None:
        """In lifelines' files an event of 0 marks any row that is not an exact failure."""
        is_worded = codes_in(self.layout["status"]) & {
            "s",
            "suspended",
            "suspension",
            "right",
            "right censored",
        }
        if not (self.hints.survived or is_worded or failed_between.any()):
            complaint = (
                f"by {self.name('status')} this unit may have survived its upper time, or failed "
                "between the two. For the first give --survived with that status; for the second, "
                "--ignore that column."
            )
            self.refuse(doubtful, complaint)

    def dates(self) -> tuple[np.ndarray, np.ndarray]:
        columns = [self.layout[role] for role in ("start_date", "end_date")]
        start, end = days_of(self.table, columns, self.hints.date_order)
        is_open = np.isnan(end)
        self.refuse(np.isnan(start), f"{self.name('start_date')} has no value.")
        self.refuse(end < start, f"{self.name('end_date')} is before {self.name('start_date')}.")
        if self.hints.as_of is None:
            self.refuse(
                is_open, "this unit is still in service. Give the date of the data with --as-of."
            )
        else:
            as_of = day_of_flag(self.hints.as_of)
            self.refuse(np.floor(np.fmax(start, end)) > as_of, "a date is after that of --as-of.")
            end = np.where(is_open, np.maximum(as_of, start), end)
        outcomes = is_open.astype(int) if self.outcomes is None else self.outcomes
        self.refuse(
            is_open & (outcomes != Outcome.SURVIVED),
            f"a failure needs a date in {self.name('end_date')}.",
        )
        self.refuse(
            outcomes == Outcome.FAILED_BETWEEN,
            "a failure between two dates needs ages: give --lower and --upper.",
        )
        age = end - start
        # A failure on the day of entering service came within that day.
        upper = np.where(outcomes == Outcome.SURVIVED, np.inf, np.where(age == 0, 1.0, age))
        return np.where(outcomes == Outcome.FAILED_BEFORE, 0.0, age), upper

    def counted_outcomes(self) -> _Parts:
        """A life table, whose survivors leave at the row's end; or units inspected once."""
        if others := self.layout.keys() & {"count", "status"}:
            raise ValueError(
                f"{self.name(others.pop())} does not go with counts of failures and survivors."
            )
        lower, upper = self.times() if "time" in self.layout else self.intervals()
        failed = self.counts("failures", 0.0)
        survived = self.counts("survivors", 0.0) if "survivors" in self.layout else 0 * failed
        if "inspected" in self.layout:
            survived = self._passed(failed)
            lower = np.zeros_like(lower)
        self.refuse((failed > 0) & (upper == np.inf), "a failure needs an upper time.")
        lower = np.concatenate([lower, np.where(upper < np.inf, upper, lower)])
        upper, count = np.concatenate([upper, upper + np.inf]), np.concatenate([failed, survived])
        kept = np.flatnonzero(count != 0) if count.any() else np.arange(len(failed), len(count))
        return lower[kept], upper[kept], count[kept], kept % len(failed)

    def _passed(self, failed: np.ndarray) -> np.ndarray:
        if "failures" not in self.layout or "time" not in self.layout:
            raise ValueError("--inspected goes with --time and --failures.")
        inspected = self.counts("inspected")
        self.refuse(failed > inspected, "more units failed than were inspected.")
        left = inspected - failed
        are_followed = np.all(inspected[1:] <= left[:-1]) or (
            np.ptp(inspected) == 0 and np.all(np.diff(failed) >= 0)
        )
        if are_followed and len(failed) > 1 and self.hints.inspected is None:
            raise ValueError(
                f"{self.name('inspected')} may count other units in each row, or the same ones "
                "again. If each "
                "unit was inspected once, give --inspected. Otherwise list each interval's "
                "lower and "
                "upper time, failures and survivors."
            )
        return left

    def two_lists(self) -> _Parts:
        if others := self.layout.keys() & {"entry", "limit"}:
            raise ValueError(
                f"{self.name(others.pop())} could belong to the failures or to the survivors. Use "
                "one column of times and one of statuses."
            )
        parts = []
        for role in ("failures", "survivors"):
            times = self.plain(role, Outcome.FAILED if role == "failures" else Outcome.SURVIVED)
            rows = np.flatnonzero(~np.isnan(times))
            upper = times[rows] + (0 if role == "failures" else np.inf)
            parts.append((times[rows], upper, self.counts(f"count of {role}", 0.0)[rows], rows))
        lower, upper, count, source = map(np.concatenate, zip(*parts, strict=True))
        return lower, upper, count, source
