"""Builds a `Sample` from a table's columns, once they have their roles."""

from typing import NamedTuple

import numpy as np

from iwjax._core.checks import BrokenRule
from iwjax.data.sample import Sample
from iwjax.io import names
from iwjax.io.cells import as_text, quoted
from iwjax.io.dates import as_date, day_of_flag, days_of
from iwjax.io.groups import labels_of
from iwjax.io.layout import Layout
from iwjax.io.numbers import decimal_mark, marking_survivors, numbers_of
from iwjax.io.outcomes import Outcome, codes_in, outcomes_of
from iwjax.io.questions import Blank, Option, Question

_TIMES = ("time", "lower", "upper", "entry", "limit")
_Bounds = tuple[np.ndarray, np.ndarray]
# Bounds, counts, and each one's row in the table.
_Parts = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


class Rows(NamedTuple):
    """A sample, and where its rows came from.

    Attributes:
        sample: the sample.
        source: for each row of the sample, the index of its row in the table.
        unit: the unit of time, if the file states it.
        decimal: the file's decimal mark.
    """

    sample: Sample
    source: np.ndarray
    unit: str | None
    decimal: str


def rows_of(layout: Layout) -> Rows:
    """Build the sample. An error about an invalid row names its line in the file."""
    reader = _Reader(layout)
    if not layout.has_times:
        lower, upper, count, source = reader.two_lists()
    elif layout.has("failures", "survivors", "inspected"):
        lower, upper, count, source = reader.counted_outcomes()
    else:
        (lower, upper), count = reader.bounds(), reader.counts("count")
        source = np.arange(len(count))
    if layout.has("renewed"):
        lower, upper = reader.since_renewal(lower, upper)
    truncation = {
        role: np.where(np.isfinite(values), values, idle)[source]
        for role, idle in (("entry", 0.0), ("limit", np.inf))
        if layout.has(role) and (values := reader.plain(role)) is not None
    }
    try:
        sample = Sample(
            lower, upper, count, entry=truncation.get("entry"), limit=truncation.get("limit")
        )
    except BrokenRule as broken:
        complaint = broken.complaint
        if not layout.has("lower"):
            complaint = complaint.replace("lower must", "the time must")
            complaint = complaint.replace("give lower=0 and upper=t", 'write it as "<t"')
        raise ValueError(layout.table.at(source[broken.index[-1]], complaint)) from None
    if not sample.units > 0:
        raise ValueError("There are no units: every count is 0.")
    return Rows(sample, source, reader.unit(), reader.decimal)


class _Reader:
    """Parses the columns that have roles, with a method for each way of giving the times."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.roles, self.hints = layout, layout.roles, layout.hints
        table, self.refuse = layout.table, layout.table.refuse
        textual = ("status", "renewed", "start_date", "end_date")
        numeric = {role: column for role, column in self.roles.items() if role not in textual}
        measured = [
            c for c, term in layout.covariates.items() if term != "factor" and c.has_numbers
        ]
        self.decimal = decimal = decimal_mark(
            table, [*numeric.values(), *measured], self.hints.decimal
        )
        self.numbers = {
            role: numbers_of(
                table, c, decimal, self.hints.survivor_mark if role == "time" else None
            )
            for role, c in numeric.items()
        }
        self.outcomes = None
        if layout.has("status"):
            self.outcomes = outcomes_of(table, self.roles["status"], self.hints)

    def name(self, role: str) -> str:
        return quoted(self.roles[role].name)

    def plain(self, role: str) -> np.ndarray:
        """Return the numbers of the column in this role, which may have no marks or ranges."""
        return self.numbers[role].plain(self.layout.table, self.roles[role])

    def counts(self, role: str, *, may_be_empty: bool = False) -> np.ndarray:
        """Return the counts in this role, or ones if no column has it. An allowed blank is 0."""
        if role not in self.roles:
            return np.ones(len(self.layout.table.lines))
        if self.roles[role].is_merged:
            raise ValueError(
                f"{self.name(role)} has merged cells, whose count may be for each row or for "
                "all. Split them."
            )
        counts = self.plain(role)
        self.refuse(np.isnan(counts) & (not may_be_empty), f"{self.name(role)} has no value.")
        return np.where(np.isnan(counts), 0.0, counts)

    def unit(self) -> str | None:
        """Return the unit that the cells or headings state. Raise an error if they disagree."""
        if "start_date" in self.roles:
            return "days"
        timed = [role for role in _TIMES if role in self.roles] or ["failures", "survivors"]
        in_cells = {self.numbers[role].unit for role in timed}
        units = {*in_cells, *(names.unit_in(self.roles[role].name) for role in timed)} - {None}
        if len(units) > 1:
            raise ValueError(f"The times are in {' and '.join(sorted(map(str, units)))}.")
        return units.pop() if units else None

    def bounds(self) -> _Bounds:
        """Return each row's lower and upper times."""
        if self.hints.run_out is not None and "time" not in self.roles:
            raise ValueError("--run-out goes with one column of times.")
        if "time" in self.roles:
            return self.times()
        return self.intervals() if "lower" in self.roles else self.dates()

    def times(self) -> _Bounds:
        """Return the bounds from one column of times, with its marks and any status."""
        lower, upper, _ = self.numbers["time"]
        self.refuse(np.isnan(lower), f"{self.name('time')} has no value.")
        if (lower < 0).any():
            complaint = self.layout.table.at(
                int(lower.argmin()), f"{self.name('time')} must not be negative."
            )
            raise Question(
                complaint, ([marking_survivors("-")] if not self.hints.survivor_mark else [])
            )
        self._check_classes(lower, upper)
        if self.outcomes is not None:
            survived = self.outcomes == Outcome.SURVIVED
            clash = (lower < upper) & (survived != (upper == np.inf))
            self.refuse(clash, f"the time's mark contradicts {self.name('status')}.")
            complaint = "a failure between two times needs both: give --lower and --upper."
            self.refuse((self.outcomes == Outcome.FAILED_BETWEEN) & (lower == upper), complaint)
            lower = np.where(self.outcomes == Outcome.FAILED_BEFORE, 0.0, lower)
            upper = np.where(survived, np.inf, upper)
        return lower, np.where(lower >= (self.hints.run_out or np.inf), np.inf, upper)

    def _check_classes(self, lower: np.ndarray, upper: np.ndarray) -> None:
        """Refuse ranges such as 1-3, 4-6, which may mean (0, 3], (3, 6] or [1, 4), [4, 7)."""
        is_range = (lower < upper) & (upper < np.inf)
        starts, ends = np.unique(lower[is_range]), np.unique(upper[is_range])
        if len(starts) == len(ends) > 2 and np.all(starts[1:] - ends[:-1] == 1):
            first, second = as_text(ends[0]), as_text(starts[1])
            raise ValueError(
                f"The ranges in {self.name('time')} leave gaps, as from {first} to {second}. "
                "Write them so that each starts where the last one ends."
            )

    def intervals(self) -> _Bounds:
        """Return the bounds from columns of lower and upper times, and any status."""
        lower, upper = self.plain("lower"), self.plain("upper")
        no_start, no_end = ~np.isfinite(lower), ~np.isfinite(upper)
        self.refuse(no_start & no_end, "there is neither a lower nor an upper time.")
        lower, upper = np.where(no_start, 0.0, lower), np.where(no_end, np.inf, upper)
        if self.outcomes is None:
            return lower, upper
        survived, before = self.outcomes == Outcome.SURVIVED, self.outcomes == Outcome.FAILED_BEFORE
        # The one time of a failure before an inspection may stand in either column.
        upper, no_end = np.where(before & no_end, lower, upper), no_end & ~before
        if not ((lower < upper) & ~survived).any():
            self._check_censored_intervals(survived & ~no_end & ~no_start & (lower < upper))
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

    def _check_censored_intervals(self, doubtful: np.ndarray) -> None:
        """Ask whether a censored row with two times survived, or failed between them.

        In lifelines' files an event of 0 marks any row that is not an exact failure.
        """
        status = self.roles["status"]
        is_worded = any(code.startswith(("s", "right")) for code in codes_in(status))
        if doubtful.any() and not (self.hints.survived or is_worded):
            row = int(doubtful.argmax())
            code = (as_text(status.cells[row]),)
            raise Question(
                self.layout.table.at(row, f"{self.name('status')} could mean two things here."),
                [
                    Option("such a unit survived its upper time", {"survived": code}),
                    Option("it failed between the two times", {"ignore": (str(status.number),)}),
                ],
            )

    def dates(self) -> _Bounds:
        """Return the bounds in days, from dates of entering service and of failure."""
        columns = [self.roles[role] for role in ("start_date", "end_date")]
        start, end = days_of(self.layout.table, columns, self.hints.date_order)
        is_open = np.isnan(end)
        self.refuse(np.isnan(start), f"{self.name('start_date')} has no value.")
        self.refuse(end < start, f"{self.name('end_date')} is before {self.name('start_date')}.")
        if self.hints.as_of is not None:
            as_of = day_of_flag(self.hints.as_of)
            self.refuse(np.floor(np.fmax(start, end)) > as_of, "a date is after that of --as-of.")
            end = np.where(is_open, np.maximum(as_of, start), end)
        elif is_open.any():
            latest = Blank(as_date(np.fmax(start, end).max()))
            raise Question(
                self.layout.table.at(int(is_open.argmax()), "this unit is still in service."),
                [Option("you fill in the date of the data", {"as_of": latest})],
            )
        outcomes = is_open.astype(int) if self.outcomes is None else self.outcomes
        complaint = f"a failure needs a date in {self.name('end_date')}."
        self.refuse(is_open & (outcomes != Outcome.SURVIVED), complaint)
        complaint = "a failure between two dates needs ages: give --lower and --upper."
        self.refuse(outcomes == Outcome.FAILED_BETWEEN, complaint)
        age = end - start
        # A failure on the day of entering service came within that day.
        upper = np.where(outcomes == Outcome.SURVIVED, np.inf, np.where(age == 0, 1.0, age))
        return np.where(outcomes == Outcome.FAILED_BEFORE, 0.0, age), upper

    def since_renewal(self, lower: np.ndarray, upper: np.ndarray) -> _Bounds:
        """Turn each system's running times into the times since its last failure."""
        is_interval = (lower < upper) & (upper < np.inf)
        if self.roles.keys() - {"time", "status", "renewed"} or is_interval.any():
            raise ValueError("--renewed takes exact times, with a status or without.")
        _, system = labels_of(self.layout.table, [*self.layout.by, self.roles["renewed"]])
        order = np.lexsort((upper, lower, system))
        follows = np.r_[False, np.diff(system[order]) == 0]
        renewal, is_late = np.zeros_like(lower), np.zeros(len(lower), bool)
        renewal[order] = follows * np.roll(lower[order], 1)
        is_late[order] = follows & np.roll(upper[order] == np.inf, 1)
        self.refuse(is_late, "this system's observation had already ended.")
        return lower - renewal, upper - renewal

    def counted_outcomes(self) -> _Parts:
        """Read a life table, whose survivors leave at the row's end, or units inspected once."""
        if others := self.roles.keys() & {"count", "status"}:
            raise ValueError(
                f"{self.name(others.pop())} does not go with counts of failures and survivors."
            )
        lower, upper = self.bounds()
        failed = self.counts("failures", may_be_empty=True)
        survived = self.counts("survivors", may_be_empty=True) * ("survivors" in self.roles)
        if "at risk" in self.roles:
            at_risk = self.counts("at risk")
            survived = at_risk - failed - np.r_[at_risk[1:], 0]
            self.refuse(survived < 0, f"{self.name('at risk')} does not fall by the failures.")
        elif len(failed) > 2 and self.layout.has_all("failures", "survivors") and failed[1:].any():
            survived = self._withdrawn(failed, survived)
        if "inspected" in self.roles:
            survived, lower = self._passed(failed), np.zeros_like(lower)
        lower = np.concatenate([lower, np.where(upper < np.inf, upper, lower)])
        upper, count = np.concatenate([upper, upper + np.inf]), np.concatenate([failed, survived])
        kept = np.flatnonzero(count != 0) if count.any() else np.arange(len(failed), len(count))
        return lower[kept], upper[kept], count[kept], kept % len(failed)

    def _withdrawn(self, failed: np.ndarray, survived: np.ndarray) -> np.ndarray:
        """Return the number of survivors that leave at each row of a life table.

        If the survivors fall by each row's failures, they are the same units, and leave at the end.
        """
        if np.all(np.diff(survived) == -failed[1:]):
            return survived * (np.arange(len(failed)) == len(failed) - 1)
        if (
            np.ptp(failed + survived) == 0
            and np.all(np.diff(failed) >= 0)
            and not self.hints.failures
        ):
            raise Question(
                "The failures and survivors add up alike in every row, as running totals do.",
                [self.layout.option(failures=self.roles["failures"])],
                "If they are running totals, list each time's own failures instead.",
            )
        return survived

    def _passed(self, failed: np.ndarray) -> np.ndarray:
        """Return the units that passed each inspection. Ask if they may be the same units."""
        if not self.layout.has_all("failures", "time"):
            raise ValueError("--inspected goes with --time and --failures.")
        inspected = self.counts("inspected")
        self.refuse(failed > inspected, "more units failed than were inspected.")
        passed = inspected - failed
        may_be_same_units = np.all(inspected[1:] <= passed[:-1]) or (
            np.ptp(inspected) == 0 and np.all(np.diff(failed) >= 0)
        )
        if may_be_same_units and len(failed) > 1 and self.hints.inspected is None:
            raise Question(
                f"{self.name('inspected')} may count other units in each row, or the same again.",
                [self.layout.option(inspected=self.roles["inspected"])],
                "If they are the same, list each interval's ends, failures and survivors.",
            )
        return passed

    def two_lists(self) -> _Parts:
        """Read a column of failure times and a separate column of survivors' times."""
        if others := self.roles.keys() & {"entry", "limit"}:
            raise ValueError(
                f"{self.name(others.pop())} could belong to the failures or to the survivors. Use "
                "one column of times and one of statuses."
            )
        times, upper, _ = self.numbers["survivors"]
        complaint = f"{self.name('survivors')} takes plain numbers, without < or ranges."
        self.refuse((times < upper) & (upper < np.inf), complaint)
        lower = np.r_[self.plain("failures"), times]
        upper = np.r_[self.plain("failures"), times + np.inf]
        count = np.concatenate(
            [
                self.counts(f"count of {role}", may_be_empty=True)
                for role in ("failures", "survivors")
            ]
        )
        kept = np.flatnonzero(~np.isnan(lower))
        return lower[kept], upper[kept], count[kept], kept % len(times)
