"""Parses labels of calendar periods, such as 2024-01, Jan 24 or Q1, as consecutive numbers."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from iwjax.io.cells import Cell, as_text, is_date
from iwjax.io.dates import day_of, month_called

_YEAR = r"(?:19|20)\d\d"


class Periods(NamedTuple):
    """A sequence of calendar periods.

    Attributes:
        numbers: the number of each period. Consecutive periods differ by 1.
        per_year: the number of periods in a year.
        has_years: whether the labels state years. If not, the numbers count on from the first.
    """

    numbers: np.ndarray
    per_year: int
    has_years: bool


def _period(cell: Cell) -> tuple[int | None, int, int] | None:
    """Return the label's year if it has one, its period within the year, and periods a year."""
    text = as_text(cell).strip().lower()
    years = re.findall(rf"(?<!\d){_YEAR}", text)
    rest = re.findall(r"\d+|[^\W\d_]+", re.sub(rf"(?<!\d){_YEAR}|[ t]00:00.*", " ", text))
    year = int(years[0]) if years else None
    if not rest or len(rest) > 3:
        return None
    if len(rest) > 1 and rest[0] == "q" and rest[1].isdecimal():
        return (
            year or (2000 + int(rest[2]) if "".join(rest[2:]).isdecimal() else None),
            int(rest[1]),
            4,
        )
    if months := [month for month in map(month_called, rest) if month]:
        short = [2000 + int(part) for part in rest if re.fullmatch(r"[1-9]\d", part)]
        return year or (short[-1] if short else None), months[0], 12
    if year and all(map(str.isdecimal, rest)):  # a month, perhaps with its first or last day
        month = (
            int(rest[0])
            if text.startswith(years[0])
            else max(map(int, rest), key=lambda n: (n <= 12, n))
        )
        return (year, month, 12) if month <= 12 else None
    return None


def is_period(cell: Cell) -> bool:
    return _period(cell) is not None


def _days_or_weeks(labels: Sequence[Cell]) -> Periods | None:
    """Return the periods if the labels are dates a day or some weeks apart, and else None.

    Both orders of day and month are tried.
    """
    for order in ("dmy", "mdy"):
        days = np.array(
            [day_of(label, order) if is_date(label) else None for label in labels], float
        )
        steps = np.diff(np.unique(days))
        if len(steps) and np.all(steps % 7 == 0) and steps.min() < 28:
            return Periods((days // steps.min()).astype(int), int(365 // steps.min()), True)
        # Read the wrong way round, the first days of a year's months would pass for days.
        if (
            len(steps)
            and np.median(steps) == 1
            and (len(steps) > 11 or re.match(_YEAR, as_text(labels[0])))
        ):
            return Periods(days.astype(int), 365, True)
    return None


def periods_of(labels: Sequence[Cell]) -> Periods | None:
    """Return the labels' periods, or None unless all are days, weeks, months or quarters alike."""
    if found := _days_or_weeks(labels):
        return found
    parsed = [found for found in map(_period, labels) if found is not None]
    if len(parsed) < max(len(labels), 1) or len({per_year for *_, per_year in parsed}) > 1:
        return None
    years, within, (per_year, *_) = zip(*parsed, strict=True)
    if all(years):
        return Periods(np.array(years) * per_year + within, per_year, True)
    # Each step is the shortest one round the year, so the labels may also run backwards.
    steps = (np.diff(within) + per_year // 2 - 1) % per_year - per_year // 2 + 1
    return Periods(within[0] + np.r_[0, np.cumsum(steps)].astype(int), per_year, False)
