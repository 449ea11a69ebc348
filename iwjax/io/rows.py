"""Columns with their roles to the rows of a `Sample`."""

from typing import NamedTuple

import numpy as np

from iwjax._core.checks import BrokenRule
from iwjax.data.sample import Sample
from iwjax.io.cells import Table, quoted
from iwjax.io.layout import Hints, Layout
from iwjax.io.numbers import decimal_mark, numbers_of
from iwjax.io.outcomes import Outcome, outcomes_of


class Rows(NamedTuple):
    """`source` gives, for each row of the sample, its row in the table."""

    sample: Sample
    source: np.ndarray


def rows_of(table: Table, layout: Layout, hints: Hints) -> Rows:
    reader = _Reader(table, layout, hints)
    source = np.arange(len(table.lines))
    if "failures" in layout:
        lower, upper, source = reader.two_lists()
    else:
        lower, upper = reader.times() if "time" in layout else reader.intervals()
    count = reader.required("count") if "count" in layout else np.ones(len(table.lines))
    truncation = {
        role: np.where(np.isnan(values) | (values == -np.inf), idle, values)[source]
        for role, idle in (("entry", 0.0), ("limit", np.inf))
        if role in layout and (values := reader.plain(role)) is not None
    }
    try:
        return Rows(Sample(lower, upper, count[source], **truncation), source)
    except BrokenRule as broken:
        complaint = broken.complaint
        if "lower" not in layout:
            complaint = complaint.replace("lower must", "the time must")
            complaint = complaint.replace("give lower=0 and upper=t", 'write it as "<t"')
        raise table.error(source[broken.index[-1]], complaint) from None


class _Reader:
    def __init__(self, table: Table, layout: Layout, hints: Hints) -> None:
        self.table, self.layout = table, layout
        numeric = {role: column for role, column in layout.items() if role not in ("status", "by")}
        stated = {"point": ".", "comma": ","}.get(hints.decimal or "")
        decimal = stated or decimal_mark(table, list(numeric.values()))
        self.numbers = {
            role: numbers_of(table, column, decimal) for role, column in numeric.items()
        }
        self.outcomes = None
        if "status" in layout:
            self.outcomes = outcomes_of(table, layout["status"], hints.failed, hints.survived)

    def refuse(self, where: np.ndarray, complaint: str) -> None:
        if where.any():
            raise self.table.error(int(where.argmax()), complaint)

    def name(self, role: str) -> str:
        return quoted(self.layout[role].name)

    def plain(self, role: str) -> np.ndarray:
        values, side = self.numbers[role]
        self.refuse(side != 0, f"{self.name(role)} takes plain numbers, without +, < or >.")
        return values

    def required(self, role: str) -> np.ndarray:
        self.refuse(np.isnan(self.numbers[role].values), f"{self.name(role)} has no value.")
        return self.numbers[role].values if role == "time" else self.plain(role)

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
        self.refuse(no_end & ~survived, f"a failure needs a time in {self.name('upper')}.")
        complaint = (
            f"a failure needs a time in {self.name('lower')}: the same again if it is exact, or 0 "
            "if it may have been any earlier time."
        )
        self.refuse(no_start & (self.outcomes == Outcome.FAILED), complaint)
        self.refuse(upper < lower, f"{self.name('upper')} is before {self.name('lower')}.")
        lower = np.select([before, survived & ~no_end], [0.0, upper], lower)
        return lower, np.where(survived, np.inf, upper)

    def two_lists(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if others := self.layout.keys() & {"count", "entry", "limit"}:
            raise ValueError(
                f"{self.name(others.pop())} could belong to the failures or to the survivors. Use "
                "one column of times and one of statuses."
            )
        failures, survivors = self.plain("failures"), self.numbers["survivors"].values
        failed, survived = np.flatnonzero(~np.isnan(failures)), np.flatnonzero(~np.isnan(survivors))
        lower = np.concatenate([failures[failed], survivors[survived]])
        upper = np.concatenate([failures[failed], np.full(len(survived), np.inf)])
        return lower, upper, np.concatenate([failed, survived])
