"""Checks the columns that have no role. The reader asks about any that could matter.

A column cannot matter if it is constant or an identifier; or if it could not be a status, a count
or a bound on the times, and the lifetimes do not depend on it.
"""

import re
from collections.abc import Iterator

import numpy as np

from iwjax.io import names
from iwjax.io.cells import Column, as_text, quoted
from iwjax.io.dependence import p_value
from iwjax.io.groups import describes_failures, labels_of
from iwjax.io.layout import SMALL_COUNT, Layout
from iwjax.io.outcomes import STILL_WORKING
from iwjax.io.questions import Option, Question
from iwjax.io.rows import Rows

_COUNTS = ("count", "failures", "survivors", "inspected")
_DESCRIPTIONS = ("unit", "group", "stress")
# The significance levels: how often a column with no effect is asked about. A stress gets a higher
# one, since it is expected to have an effect.
_FALSE_ALARMS, _FALSE_ALARMS_FOR_STRESS = 0.01, 0.05
_MANY_ROWS = 20
_SHIFTS = "goes with longer or shorter lifetimes"
_LEAST_ENTRY = 0.05  # ages at entry below this share of the times would change little


def check_unused(layout: Layout, rows: Rows, asks_about_covariates: bool) -> None:
    """Ask one question about all the columns that could matter."""
    causes, options = [], []
    for column in () if layout.hints.ignore_rest else layout.unused:
        doubts = dict(_Unused(column, layout, rows, asks_about_covariates).doubts())
        causes += [f"{quoted(column.name)} {' and '.join(doubts)}."] if doubts else []
        roles = (role for roles in doubts.values() for role in roles if not layout.has(role))
        options += [layout.option(**{role: column}) for role in roles]
        if _SHIFTS in doubts:
            options += layout.options_for_effect(
                column, 2 * len(column.distinct) <= len(column.cells)
            )
    if causes:
        rest = Option("the other columns do not matter", {"ignore_rest": True})
        advice = (
            "For the number on test, where only failures are listed, give --ignore-rest and --n."
        )
        is_asked = any(names.is_of_counts(c.name) and len(c.distinct) == 1 for c in layout.unused)
        raise Question(" ".join(causes[:4]), [*options, rest], advice * is_asked)


def _is_monotone(steps: np.ndarray) -> bool:
    return bool(np.all(steps > 0) or np.all(steps < 0))


class _Unused:
    """Tests of whether one unused column could change the sample that the others gave."""

    def __init__(self, column: Column, layout: Layout, rows: Rows, asks: bool) -> None:
        self.column, self.layout, self.asks_about_covariates = column, layout, asks
        self.sample, self.source = rows.sample, rows.source
        self.role, self.values = names.role_of(column.name), column.values[rows.source]
        self.failed = self.sample.upper < np.inf
        self.time = np.where(self.failed, self.sample.upper, self.sample.lower)

    def doubts(self) -> Iterator[tuple[str, list[str]]]:
        """Yield each thing that the column may be, and the roles that it could then have."""
        column = self.column
        # These three matter even if they are constant, or differ in every row.
        if column.has_numbers and re.search("trun|limit|entry", names.words(column.name)):
            yield "may be an age of truncation", ["entry", "limit"]
        elif self._has_several_units():
            yield "gives the times several units", ["by"]
        elif self._may_count():
            yield "may count units", [self.role] if self.role in _COUNTS[1:] else [*_COUNTS]
        if self._contradicts_failures():
            yield "may say which units survived", ["status"]
        if len(column.distinct) == 1 or self._is_identifier() or self._is_another_sample():
            return
        steps = np.diff(self.values[np.argsort(self.time)])
        are_fractions = len(steps) > 1 and _is_monotone(steps) and np.all(np.abs(self.values) <= 1)
        if self.role == "share" or are_fractions:
            if not self.layout.has("status", "failures"):
                yield "may hold fractions or running totals: list each time's own count instead", []
            return
        if self._may_be_status():
            yield "may say which units survived", ["status"]
        if bounds := self._as_bound():
            yield "may bound the times", bounds
        if self._is_repeated_unit():
            yield "repeats, as it would if a unit failed several times", ["renewed"]
        if self.asks_about_covariates and self._shifts_lifetimes():
            yield _SHIFTS, []

    def _labels(self, *columns: Column) -> np.ndarray:
        """Return, for each row of the sample, an index of its group and its values in these."""
        grouping = [*self.layout.by, *self.layout.covariates, *columns]
        return labels_of(self.layout.table, grouping)[1][self.source]

    def _is_identifier(self) -> bool:
        """Return whether the column only numbers or names the rows."""
        column = self.column
        is_unique = len(column.distinct) == len(column.cells)
        tags = (re.fullmatch(r"[^\d\s]* ?\S*\d\S*", as_text(cell)) for cell in column.cells[:200])
        are_tags = not column.has_numbers and all(tags)
        return column.is_serial or (is_unique and (self.role == "unit" or are_tags))

    def _is_another_sample(self) -> bool:
        """Return whether it is a shorter list of times, beside the one that the user named."""
        column, changes = self.column, np.diff(self.column.filled.astype(int))
        is_list = (
            column.has_numbers and not column.is_code and changes[changes != 0].tolist() == [-1]
        )
        return bool(self.layout.hints.time and is_list and self.role is None)

    def _has_several_units(self) -> bool:
        """Return whether the column gives different units of time within one group."""
        texts = [as_text(cell).rstrip(".") for cell in self.column.distinct[:100] if cell != ""]
        # Capital letters alone may be the names of machines.
        if not all(text.lower() in names.UNITS for text in texts) or "".join(texts).isupper():
            return False
        units = self.column.each(lambda cell: names.UNITS.get(as_text(cell).lower().rstrip(".")))
        pairs = zip(self._labels(), np.array(units)[self.source], strict=True)
        stated = {(group, unit) for group, unit in pairs if unit}
        return len(stated) > len(dict(stated))

    def _may_count(self) -> bool:
        """Return whether the column's name or values suggest that it counts units."""
        column, layout = self.column, self.layout
        if not (column.has_numbers and np.any(self.values > 1)) or self.role == "share":
            return False
        if self.role == "at risk":
            return bool(self.values[0] != self.sample.units)
        has_survivors = layout.has("survivors", "inspected", "at risk")
        if layout.has("count") or has_survivors:
            return self.role in ("failures", "survivors") and not layout.has("status")
        if self.role in _COUNTS or names.is_of_counts(column.name):
            return True
        is_full = layout.has("failures") or column.filled.all()
        is_other = column.is_serial or names.speaks_of_time(column.name)
        return bool(column.is_whole and is_full and not is_other and self._looks_like_counts())

    def _looks_like_counts(self) -> bool:
        """Return whether whole numbers have the pattern of counts.

        The more columns the user has named, the clearer the pattern must be.
        """
        counts, failed, layout = self.values, self.failed, self.layout
        least, most = np.nanmin(counts), np.nanmax(counts)
        # Under any name: few units fail at a time, and many survive.
        is_censored = 0 < failed.mean() < 1 and least <= SMALL_COUNT
        if is_censored and counts[~failed].mean() > 3 * counts[failed].mean():
            return True
        is_description = self.role not in (None, "unit") or (self.role and self._is_identifier())
        if is_description or (layout.has("status") and most < 1.5 * least):
            return False
        # Counted rows are sorted, or mostly ones; or else few and distinct.
        is_usual = _is_monotone(np.diff(self.time[failed])) or np.mean(counts == 1) >= 0.5
        if not self.asks_about_covariates:
            return bool(is_usual and 1 <= least <= 10)
        are_few = len(set(zip(self.time, failed, strict=True))) == len(failed) < _MANY_ROWS
        is_small = least <= (SMALL_COUNT if layout.hints.time else 999)
        return bool(is_small and (layout.has("failures") or is_usual or are_few))

    def _contradicts_failures(self) -> bool:
        """Return whether a word such as "suspended" is in a row that was read as a failure."""
        is_told = self.layout.hints.all_failed or not self.asks_about_covariates
        if self.column.has_numbers or is_told:
            return False
        says_so = self.column.each(lambda cell: bool(STILL_WORKING.search(as_text(cell))))
        return bool(np.any(np.array(says_so)[self.source] & self.failed))

    def _may_be_status(self) -> bool:
        """Return whether the column may mark survivors, in a file where nothing else does."""
        column, layout = self.column, self.layout
        # A date of leaving service shows that a unit left, but not that it failed.
        end = layout.roles.get("end_date")
        only_left = end is not None and not names.is_of_failure(end.name)
        is_told = layout.has("status", "failures", "survivors") or layout.hints.all_failed
        if is_told or not (self.failed.all() or only_left) or self.role in _DESCRIPTIONS:
            return False
        if column.has_dates or self.role == "mode":  # each is left empty for a survivor
            return only_left or not column.filled.all() or 0 in column.values
        is_measured = column.has_numbers and column.filled.all() and not column.is_code
        return not is_measured or (
            names.status_kind(column.name) is not None and not self._may_count()
        )

    def _as_bound(self) -> list[str]:
        """Return the roles in which it could lie before or after the times."""
        is_named = self.role in ("lower", "upper")
        is_possible = (
            self.layout.has("time") and self.column.has_numbers and not self.column.is_code
        )
        if not (is_possible and (is_named or (self.asks_about_covariates and self.role is None))):
            return []
        share = np.nansum(self.values) / self.time[~np.isnan(self.values)].sum()
        if not np.any(self.values > self.time) and (is_named or share > _LEAST_ENTRY):
            return ["entry", "lower"]
        is_later = not np.any(self.values < self.time) and (is_named or share < 3)
        return ["upper", "limit"] if is_later else []

    def _is_repeated_unit(self) -> bool:
        """Return whether the column may identify units that failed several times."""
        if self.role not in ("unit", None) or self.layout.has("renewed", *_COUNTS):
            return False
        # With ages at entry, a unit may have a row for each stretch of its life.
        counted = self.column.filled[self.source] & (self.failed | (not self.layout.has("entry")))
        unit = self._labels(self.column)
        order = np.flatnonzero(counted)[np.argsort(unit[counted], kind="stable")]
        steps = np.diff(self.time[order])[np.diff(unit[order]) == 0]
        if re.search(r"\b(id|serial|sn)\b", names.words(self.column.name)):
            return len(steps) > 0 and (self.asks_about_covariates or _is_monotone(steps))
        # A repaired unit's times run in order, but that is no sign if the whole file is sorted.
        is_sorted = self.role is None and np.all(np.diff(self.time[self.failed]) >= 0)
        return len(steps) > 3 and _is_monotone(steps) and not is_sorted

    def _shifts_lifetimes(self) -> bool:
        """Return whether the lifetimes depend on the column, by their order or by an F test."""
        column, values, filled = self.column, self.values, self.column.filled[self.source]
        labels = self._labels(column)
        # What only failures have, such as a cause or a cost, describes no population.
        is_note = self.role is None and not (column.has_numbers and filled[~self.failed].any())
        if (
            column.has_dates
            or self.role in ("mode", "at risk")
            or (is_note and describes_failures(self.sample, labels))
        ):
            return False
        if len(values) > (2 if self.role == "stress" else 4) and _is_monotone(
            np.diff(values[np.argsort(self.time)])
        ):
            return True
        is_trend = column.has_numbers and (self.role == "stress" or len(column.distinct) > 6)
        values = values if is_trend else np.where(filled, labels, np.nan)
        level = _FALSE_ALARMS_FOR_STRESS if self.role == "stress" else _FALSE_ALARMS
        return p_value(self.sample, self._labels(), values, is_trend=is_trend) < level
