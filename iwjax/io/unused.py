"""Columns with no role. Each plainly cannot matter, or the reader asks about it.

A column cannot matter if it is constant, or an identifier; or if it could not be a status, a count
or a bound on the times, and the lifetimes do not depend on it.
"""

import re
from collections.abc import Iterator

import numpy as np

from iwjax.io import names
from iwjax.io.cells import Column, as_text, quoted
from iwjax.io.dependence import p_value
from iwjax.io.groups import describes_failures, labels_of
from iwjax.io.hints import reference
from iwjax.io.layout import SMALL_COUNT, Layout
from iwjax.io.outcomes import STILL_WORKING, codes_in
from iwjax.io.questions import Option, Question
from iwjax.io.rows import Rows

_DESCRIBING = ("unit", "group", "stress")
# How often a column with no effect is asked about. A stress is expected to have one.
_FALSE_ALARMS, _FALSE_ALARMS_FOR_STRESS = 0.01, 0.05
_LEAST_EXPOSURE = 0.05  # ages at entry below this share of the times would change little


# What a column may be, and the roles that it could then have. "by" gives each value its own fit.
_Doubt = tuple[str, list[str]]


def check_unused(layout: Layout, rows: Rows, asks_about_covariates: bool) -> None:
    """Ask one question about all the columns that could matter."""
    causes, options = [], []
    for column in () if layout.hints.ignore_rest else layout.unused:
        doubts = list(_Unused(column, layout, rows, asks_about_covariates).doubts())
        causes += [f"{quoted(column.name)} {cause}." for cause, _ in doubts[:1]]
        roles = (role for _, roles in doubts for role in roles if not layout.has(role))
        options += [_option(layout, column, role) for role in dict.fromkeys(roles)]
    if causes:
        rest = Option("the other columns do not matter", {"ignore_rest": True})
        raise Question(" ".join(causes[:4]), [*options, rest])


def _option(layout: Layout, column: Column, role: str) -> Option:
    if role == "by":
        meaning = f"each value of {quoted(column.name)} gets a fit of its own"
        return Option(meaning, {"by": (reference(layout.table, column),)})
    other_end = {"lower": "upper", "upper": "lower"}.get(role)
    return layout.option(**{role: column}, **{other_end: layout.roles["time"]} if other_end else {})


def _is_monotone(steps: np.ndarray) -> bool:
    return len(steps) > 0 and bool(np.all(steps > 0) or np.all(steps < 0))


class _Unused:
    """One column, set beside the sample that the others gave."""

    def __init__(self, column: Column, layout: Layout, rows: Rows, is_wary: bool) -> None:
        self.column, self.layout, self.sample, self.is_wary = column, layout, rows.sample, is_wary
        self.role, self.source = names.role_of(column.name), rows.source
        self.failed = self.sample.upper < np.inf
        self.time = np.where(self.failed, self.sample.upper, self.sample.lower)
        self.is_named_count = column.has_numbers and (
            self.role in ("count", "failures", "survivors", "inspected")
            or (names.has_count_word(column.name) and not names.speaks_of_time(column.name))
            or names.words(column.name) in ("weight", "weights")
        )

    def _labels(self, *columns: Column) -> np.ndarray:
        """Return, for each row of the sample, the index of its group and its value of these."""
        return labels_of(self.layout.table, [*self.layout.by, *columns])[1][self.source]

    def doubts(self) -> Iterator[_Doubt]:
        column, values = self.column, self.column.values
        is_constant = len(column.distinct) == 1
        if column.has_numbers and re.search("trun|limit|entry", names.words(column.name)):
            yield "may be an age of truncation", ["entry", "limit"]
        elif self.role == "at risk" and column.has_numbers:
            if self.layout.by or values[0] != self.sample.units:
                yield "may count survivors that no other column lists", []
        elif self._has_several_units():
            yield "gives the times several units", ["by"]
        elif column.filled.any() and not (
            is_constant or self._is_identifier() or self._is_another_sample()
        ):
            yield from self._as_status()
            if not column.has_dates:
                yield from self._as_counts()
                yield from self._as_bound()
                yield from self._as_repeated_unit()
                yield from self._as_covariate()
        elif self.is_named_count and np.any(values > 1):
            yield from self._as_counts()

    def _has_several_units(self) -> bool:
        texts = [as_text(cell).rstrip(".") for cell in self.column.distinct[:100] if cell != ""]
        # Capital letters alone may be the names of machines.
        if not all(text.lower() in names.UNITS for text in texts) or not re.search(
            "[a-z]", "".join(texts)
        ):
            return False
        units = self.column.each(lambda cell: names.UNITS.get(as_text(cell).lower().rstrip(".")))
        pairs = {
            (group, units[row])
            for group, row in zip(self._labels(), self.source, strict=True)
            if units[row]
        }
        return len(pairs) > len(dict(pairs))

    def _is_identifier(self) -> bool:
        column = self.column
        is_unique = len(column.distinct) == len(column.cells)
        if column.has_numbers:  # the first may be the index of a frame from which rows were dropped
            is_index = column.name == "column 1" and _is_monotone(np.diff(column.values))
            return column.is_serial or (is_unique and (self.role == "unit" or is_index))
        has_digits = all(
            re.fullmatch(r"[^\d\s]* ?\S*\d\S*", as_text(c)) for c in column.cells[:200]
        )
        return is_unique and (self.role == "unit" or has_digits)

    def _is_another_sample(self) -> bool:
        """Whether it is a shorter list of times, beside the one that the user has named."""
        column, ends_early = self.column, not self.column.filled[-1]
        is_list = column.has_numbers and ends_early and np.all(np.diff(column.filled * 1) <= 0)
        is_plain = self.role is None and not (column.is_code or self.is_named_count)
        return bool(self.layout.hints.time and is_list and is_plain)

    def _as_status(self) -> Iterator[_Doubt]:
        column, layout = self.column, self.layout
        # A date of leaving service shows that a unit left, but not that it failed.
        only_left = layout.has("end_date") and not names.is_of_failure(
            layout.roles["end_date"].name
        )
        is_told = layout.has("status", "failures", "survivors") or layout.hints.all_failed
        if self.is_wary and not column.has_numbers:
            says_survived = np.array(column.each(lambda c: bool(STILL_WORKING.search(as_text(c)))))
            if np.any(says_survived[self.source] & self.failed):
                yield "suggests that some of the failures are survivors", ["status"]
        if is_told or not (self.failed.all() or only_left) or self.role in _DESCRIBING:
            return
        if column.has_dates or self.role == "mode":  # each is left empty for a survivor
            if not column.filled.all() or "0" in codes_in(column) or only_left:
                yield "may say which units survived", ["status"] * (not column.has_dates)
        elif column.is_code or not column.has_numbers:
            yield "may say which units survived", ["status"]
        elif "%" in column.name or (names.status_kind(column.name) and not column.is_whole):
            yield "may hold fractions failed, which cannot be fitted without counts", []
        elif not column.filled.all():
            yield "is empty for some units, which may be survivors", []

    def _as_counts(self) -> Iterator[_Doubt]:
        layout, column = self.layout, self.column
        if not (self.is_named_count or self._looks_like_counts()) or "%" in column.name:
            return
        if layout.has("failures", "survivors"):
            if not (layout.has_all("failures", "survivors") or layout.has("inspected")):
                yield "may count more units", ["failures", "survivors", "inspected"]
        elif self.role in ("failures", "survivors") and not layout.has("status"):
            yield f"may count the {self.role} at each time", [str(self.role)]
        elif not layout.has("count"):
            is_table = sum(other.is_whole and not other.is_serial for other in layout.unused) > 1
            outcomes = ["failures"] * is_table + ["survivors"] * (0 in column.values)
            yield "may count units", ["count", *outcomes * (not layout.has("status"))]

    def _looks_like_counts(self) -> bool:
        """The more columns the user has named, the more a column must look like counts."""
        column, counts, failed = self.column, self.column.values[self.source], self.failed
        is_full = column.filled.all() or self.layout.has("failures", "survivors")
        is_other = self.role or names.speaks_of_time(column.name) or not np.any(counts > 1)
        least = np.nanmin(counts, initial=np.inf)
        if is_other or not (column.is_whole and is_full):
            return False
        if self.is_wary or least > SMALL_COUNT:
            return bool(least <= (SMALL_COUNT if self.layout.hints.time else 999))
        # Few fail and many survive; or else counted rows are distinct, and sorted or mostly ones.
        many_survive = (
            counts[~failed].sum() * failed.sum() > 3 * counts[failed].sum() * (~failed).sum()
        )
        are_distinct = len(np.unique(self.time[failed])) == failed.sum()
        is_usual = _is_monotone(np.diff(self.time[failed])) or np.mean(counts == 1) >= 0.5
        return bool(
            many_survive or (are_distinct and is_usual and 1 <= least <= 10 < 4 * counts.max())
        )

    def _as_bound(self) -> Iterator[_Doubt]:
        column, values, is_named = (
            self.column,
            self.column.values[self.source],
            self.role in ("lower", "upper"),
        )
        is_possible = self.layout.has("time") and column.has_numbers and not column.is_code
        if not (is_possible and (is_named or (self.is_wary and self.role is None))):
            return
        share = np.nansum(values) / self.time[~np.isnan(values)].sum()
        if not np.any(values > self.time) and (is_named or share > _LEAST_EXPOSURE):
            yield "never exceeds the time, so it may be a start", ["entry", "lower"]
        elif not np.any(values < self.time) and (is_named or share < 3):
            yield "is never below the time, so it may be an end", ["upper", "limit"]

    def _as_repeated_unit(self) -> Iterator[_Doubt]:
        if self.role not in ("unit", None) or self.layout.has("renewed", "count", "failures"):
            return
        # With ages at entry, a unit may have a row for each stretch of its life.
        counted = self.column.filled[self.source] & (self.failed | (not self.layout.has("entry")))
        unit = self._labels(self.column)
        order = np.flatnonzero(counted)[np.argsort(unit[counted], kind="stable")]
        repeats = np.diff(unit[order]) == 0
        adds_up = _is_monotone(np.diff(self.time[order])[repeats])
        if self.role == "unit":
            is_id = self.is_wary and re.search(r"\b(id|serial|sn)\b", names.words(self.column.name))
            is_repeated = (adds_up and repeats.sum() > 1) or (is_id and repeats.any())
        else:  # the order must not be that of chance, nor of the whole file
            is_sorted = np.all(np.diff(self.time[self.failed]) >= 0)
            only_last_survives = self.failed[order][:-1][repeats].all()
            is_repeated = adds_up and repeats.sum() > 4 and only_last_survives and not is_sorted
        if is_repeated:
            yield "repeats, as it would if a unit failed several times", ["renewed"]

    def _as_covariate(self) -> Iterator[_Doubt]:
        column, filled = self.column, self.column.filled[self.source]
        if not self.is_wary or self.role == "mode":
            return
        labels, values = self._labels(column), column.values[self.source]
        # What only failures have, such as a cause or a cost, describes no population.
        is_note = not (column.has_numbers and filled[~self.failed].any())
        if self.role not in _DESCRIBING and is_note and describes_failures(self.sample, labels):
            return
        follows_time = len(values) > 4 and _is_monotone(np.diff(values[np.argsort(self.time)]))
        is_trend = column.has_numbers and (self.role == "stress" or len(column.distinct) > 6)
        values = values if is_trend else np.where(filled, labels, np.nan)
        level = _FALSE_ALARMS_FOR_STRESS if self.role == "stress" else _FALSE_ALARMS
        if follows_time or p_value(self.sample, self._labels(), values, is_trend=is_trend) < level:
            has_groups = 2 * len(column.distinct) <= len(column.cells)
            yield "goes with longer or shorter lifetimes", ["by"] * has_groups
