"""Which column is which. Where that cannot be told, the error names the flag that settles it."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from iwjax.io import names, values
from iwjax.io.cells import Column, Table, is_missing, listed, quoted
from iwjax.io.hints import ROLES, Hints, flag
from iwjax.io.names import TimeName
from iwjax.io.outcomes import codes_in, is_in_words

Roles = dict[str, Column]
# The kinds of name to which each is preferred, unasked, as that of the time.
_PREFERRED_TO: dict[TimeName | None, set[TimeName]] = {
    TimeName.PLAINLY: set(TimeName) - {TimeName.PLAINLY},
    TimeName.BY_LETTER: {TimeName.LOOSELY, TimeName.BY_CALENDAR},
    TimeName.BY_UNIT: {TimeName.BY_CALENDAR},
}


class Layout(NamedTuple):
    """The times are in "time"; or "lower" and "upper"; or "start_date" and "end_date". With none
    of these, "failures" and "survivors" are lists of times, and otherwise they are counts.

    `unused` are the columns that have no role, and that the user did not tell us to ignore.
    """

    roles: Roles
    unused: list[Column]


def find_layout(table: Table, hints: Hints) -> Layout:
    finder = _Finder(table, hints)
    finder.find_dates()
    finder.find_outcome_columns()
    if not finder.found.keys() & {"failures", "survivors", "inspected"}:
        finder.find_status()
    for role in ("entry", "limit"):
        finder.take(role, finder.named(role))
    if not finder.is_two_lists:
        finder.find_count()
        if not finder.found.keys() & {"time", "start_date"}:
            finder.find_times()
    if hints.names_statuses and "status" not in finder.found:
        raise ValueError(
            "--failed and --survived need a column of statuses: name it with --status."
        )
    return Layout(finder.found, finder.free)


def is_label(column: Column) -> bool:
    """Whether it only tells rows apart."""
    is_nameless = column.name.startswith("column ") and values.is_serial(column)
    return is_nameless or (
        names.is_named(column.name, "label") and not names.time_name(column.name)
    )


def _names_of(columns: Sequence[Column]) -> str:
    return listed([column.name for column in columns], 12)


class _Finder:
    def __init__(self, table: Table, hints: Hints) -> None:
        self.table, self.hints, self.is_two_lists = table, hints, False
        self.found: Roles = {role: self._given(name) for role, name in hints.columns().items()}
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
            if len(same) == 1 and len({*map(names.unit_in, (name, same[0].name))} - {None}) < 2:
                return same[0]
        if name.isdecimal() and 1 <= int(name[:9]) <= len(columns):
            return columns[int(name) - 1]
        raise ValueError(f"No one column is called {quoted(name)}. There are {_names_of(columns)}.")

    def where(self, fits: Callable[[Column], Any]) -> list[Column]:
        return [column for column in self.free if fits(column)]

    def named(self, role: str) -> list[Column]:
        return self.where(lambda c: names.is_named(c.name, role) and values.is_numeric(c))

    def take(self, role: str, candidates: list[Column]) -> None:
        if role in self.found or not candidates:
            return
        if len(candidates) > 1:
            choice = (
                f"Choose with {flag(role)}." if role in ROLES else "Leave one out with --ignore."
            )
            raise ValueError(
                f"Any of {_names_of(candidates)} could be the {role.replace('_', ' ')}. {choice}"
            )
        self.found[role] = candidates[0]
        self.free = self.where(lambda column: column is not candidates[0])

    def _timed(self) -> list[Column]:
        """The columns that both their names and their values allow to be the times."""

        def is_timed(column: Column) -> bool:
            kind = names.time_name(column.name)
            if kind is None or not values.has_numbers(column) or values.is_flag(column):
                return False
            return not (kind is TimeName.BY_CALENDAR and values.is_calendar_year(column))

        return self.where(is_timed)

    def _has_times(self, but: Sequence[Column] = ()) -> bool:
        known = [*self._timed(), *self.named("lower"), *self.named("upper")]
        others = [column for column in known if all(column is not c for c in but)]
        return bool(others or self.found.keys() & {"time", "lower", "upper", "start_date"})

    def find_dates(self) -> None:
        dated, given = self.where(values.has_dates), self.found.keys() & {"start_date", "end_date"}
        if not given and self.hints.as_of is None and (len(dated) < 2 or self._has_times()):
            return
        if self.found.keys() & {"time", "lower", "upper"}:
            raise ValueError("Give either times or dates: --as-of goes with two columns of dates.")
        failing = self.where(
            lambda c: names.is_of_failure(c.name) and (values.has_dates(c) or not values.filled(c))
        )
        is_plain = len(failing) == 1 or "status" in self.found or any(self.where(self._is_status))
        if len(failing) == 1:
            self.take("end_date", failing)
        dated = self.where(values.has_dates)
        if "end_date" not in self.found and is_plain and len(dated) + len(given) == 2:
            gapped = [column for column in dated if any(map(is_missing, column.cells))]
            self.take("end_date", gapped or dated[-1:])
        if "end_date" not in self.found or not (dated or given):
            raise ValueError(
                "Name the date of entering service with --start-date, and that of failure with "
                f"--end-date. There are {_names_of(self.table.columns)}."
            )
        self.take("start_date", self.where(values.has_dates))
        if "start_date" not in self.found:
            raise ValueError("Name the date of entering service with --start-date.")

    def find_outcome_columns(self) -> None:
        """Failures and survivors, each in a column: a life table, inspections, or two lists."""
        if "status" in self.found or "start_date" in self.found:
            return
        given = self.found.keys() & {"failures", "survivors", "inspected"}
        failures, survivors, inspected = (
            [self.found[role]] if role in given else self.named(role)
            for role in ("failures", "survivors", "inspected")
        )
        pair = [*failures, *survivors]
        if not (given or (failures and (survivors or inspected))):
            return
        are_counts = all(
            names.time_name(c.name) is None and (values.may_count(c) or not values.filled(c))
            for c in pair
        )
        if self._has_times(but=pair) or inspected:
            if given or (are_counts and not self.where(self._is_worded_status)):
                self.take("failures", failures)
                self.take("survivors", survivors)
                self.take("inspected", inspected if "survivors" not in self.found else [])
            return
        others = self.where(lambda c: all(c is not x for x in pair) and values.has_numbers(c))
        others = [
            c
            for c in others
            if not (is_label(c) or any(names.is_named(c.name, r) for r in ("count", "condition")))
        ]
        if others and are_counts and not any(is_missing(c.cells[-1]) for c in pair):
            raise ValueError(
                f"{_names_of(pair)} may be two lists of times, or count the units at the times in "
                f"{quoted(others[0].name)}. For counts give --time; for lists, --ignore that "
                "column."
            )
        if failures and survivors and not any(map(values.is_flag, pair)):
            self._take_lists(failures, survivors)

    def _take_lists(self, failures: list[Column], survivors: list[Column]) -> None:
        """A list's counts stand next to it, and end where it does."""
        if len(failures) > 1 or len(survivors) > 1:
            failures, survivors = (
                [c for c in each if not names.has_count_word(c.name)]
                for each in (failures, survivors)
            )
        self.take("failures", failures)
        self.take("survivors", survivors)
        self.is_two_lists = True
        counts = self.where(
            lambda c: (
                values.has_numbers(c)
                and (names.is_named(c.name, "count") or names.has_count_word(c.name))
            )
        )
        places = {id(column): index for index, column in enumerate(self.table.columns)}

        def fits(count: Column, role: str) -> bool:
            times = self.found[role]
            is_beside = abs(places[id(count)] - places[id(times)]) == 1
            return is_beside and list(map(is_missing, count.cells)) == list(
                map(is_missing, times.cells)
            )

        orders = itertools.permutations(("failures", "survivors"), min(len(counts), 2))
        ways = [order for order in orders if all(map(fits, counts, order))]
        is_lopsided = len(counts) == 1 and not any(
            is_missing(self.found[r].cells[-1]) for r in ("failures", "survivors")
        )
        if len(ways) != 1 or len(counts) > 2 or is_lopsided or "count" in self.found:
            raise ValueError(
                "It is unclear which list the counts belong to. Put a column of counts after "
                "each list."
            )
        for count, role in zip(counts, ways[0], strict=True):
            self.take(f"count of {role}", [count])

    def _is_worded_status(self, column: Column) -> bool:
        return not values.is_numeric(column) and self._is_status(column)

    def _is_status(self, column: Column) -> bool:
        if names.is_named(column.name, "count") or values.has_dates(column):
            return False
        if names.status_kind(column.name) is None:
            return not values.is_numeric(column) and is_in_words(codes_in(column) - {""})
        if not values.is_numeric(column):
            # As with a failure's mode or date, a name alone is not enough.
            return names.words(column.name).split()[-1:] not in (["mode"], ["date"], ["cause"])
        if names.has_count_word(column.name) or len(self.table.columns) == 1:
            return False
        if names.time_name(column.name):
            return values.is_flag(column)
        is_plural = names.is_named(column.name, "failures") or names.is_named(
            column.name, "survivors"
        )
        codes = codes_in(column)
        return (
            codes <= {"", "-1", "0", "1", "2"}
            or (not is_plural and all(len(code) < 2 for code in codes))
            or names.words(column.name) == "status"
        )

    def find_status(self) -> None:
        self.take("status", [] if "status" in self.found else self.where(self._is_status))

    def find_count(self) -> None:
        if self.found.keys() & {"count", "failures", "survivors"}:
            return
        candidates = self.named("count")
        if not candidates and "status" in self.found:
            # Beside a status, a "number of events" counts units of either kind.
            events = [c for c in self.named("failures") if names.has_count_word(c.name)]
            candidates = [c for c in events if values.may_count(c) and "0" not in codes_in(c)]
        for column in candidates:
            name = names.words(column.name.lower())
            is_vague = (
                not names.has_count_word(name)
                and len(column.cells) > 3
                and values.is_serial(column)
            )
            is_odd = name.startswith("fre") and not values.may_count(column)
            if is_vague or is_odd or name.startswith("weight"):
                raise ValueError(
                    f"{quoted(column.name)} may or may not count units. Give --count or --ignore."
                )
        self.take("count", candidates)

    def find_times(self) -> None:
        is_given = "lower" in self.found
        named = {end: self.named(end) or self._named_with_unit(end) for end in ("lower", "upper")}
        is_pair = all(columns or end in self.found for end, columns in named.items())
        for end, columns in named.items():
            # Alone, a column such as "low" or "r" may as well be a flag or a rank.
            self.take(
                end,
                [c for c in columns if is_pair or not (values.is_flag(c) or values.is_serial(c))],
            )
        ends = [role for role in ("lower", "upper") if role in self.found]
        if len(ends) == 1:
            self._complete_pair(ends[0], self._likeliest(self._timed()))
        elif not ends:
            self._find_time()
        if not self.found.keys() & {"time", "lower"}:
            raise ValueError(
                f"Name the times with --time. There are {_names_of(self.table.columns)}."
            )
        if (
            len(ends) == 2
            and not is_given
            and "status" in self.found
            and names.is_start(self.found["lower"].name)
        ):
            raise self._unclear_start()

    def _named_with_unit(self, end: str) -> list[Column]:
        return self.where(lambda c: names.is_end(c.name, end) and values.is_numeric(c))

    @staticmethod
    def _likeliest(timed: list[Column]) -> list[Column]:
        """The one that is preferred to all others, or else all."""
        for column in timed:
            rivals = {names.time_name(other.name) for other in timed if other is not column}
            if rivals <= _PREFERRED_TO.get(
                names.time_name(column.name), set()
            ) and not values.is_code(column):
                return [column]
        return timed

    def _find_time(self) -> None:
        timed = self._likeliest(self._timed())
        numeric = self.where(
            lambda c: values.has_numbers(c) and not is_label(c) and not values.is_flag(c)
        )
        if len(timed) == 1 and (
            names.time_name(timed[0].name) not in _PREFERRED_TO
            or values.is_code(timed[0])
            or values.is_serial(timed[0])
        ):
            # So loose a name does not beat one that we do not know.
            timed += [
                c
                for c in numeric
                if not (
                    names.time_name(c.name)
                    or names.is_named(c.name, "condition")
                    or values.is_code(c)
                    or values.is_serial(c)
                    or names.has_count_word(c.name)
                )
            ]
        if not self.table.has_header and len(self.where(values.has_numbers)) > 1:
            raise ValueError(
                "There is no header to say what the columns are. Name them by number, as in "
                "--time 1 --status 2 --failed 1. If all the numbers are times, give --wrapped; if "
                "commas lie within numbers, --decimal."
            )
        if (
            not (timed or numeric)
            and len(self.free) == 1
            and not ("0" in codes_in(self.free[0]) and values.is_flag(self.free[0]))
        ):
            numeric = self.free
        if len(candidates := timed or numeric) > 1:
            pairs = itertools.permutations(candidates[:12], 2)
            entry = ", and if another is the age at entry add --entry" * any(
                itertools.starmap(values.comes_before, pairs)
            )
            raise ValueError(
                f"Any of {_names_of(candidates)} could be the time. Choose with --time{entry}. "
                "For the ends of intervals give --lower and --upper."
            )
        self.take("time", candidates)

    def _complete_pair(self, end: str, timed: list[Column]) -> None:
        own = self.found[end]
        earlier = self.where(
            lambda c: (
                values.has_numbers(c)
                and not (is_label(c) or values.is_code(c) or names.is_named(c.name, "condition"))
                and values.comes_before(c, own)
            )
        )
        if end == "upper" and not (timed or earlier or any(map(is_missing, own.cells))):
            self.found["time"] = self.found.pop(end)
        elif end == "lower" and names.is_start(self.found[end].name):
            if not timed or names.words(timed[0].name) != "stop":
                raise self._unclear_start()
            # With a status, these are R's Surv(start, stop, event).
            if "status" in self.found:
                self.found["entry"] = self.found.pop(end)
            self.take("time" if "status" in self.found else "upper", timed)
        else:
            is_plain = names.is_named(own.name, end) or getattr(self.hints, end) is not None
            plain = [c for c in timed if is_plain and names.time_name(c.name) in _PREFERRED_TO]
            self.take("upper" if end == "lower" else "lower", plain if plain == timed else [])
            if not {"lower", "upper"} <= self.found.keys():
                raise ValueError(
                    f"{quoted(own.name)} may be one end of an interval. Give both, with "
                    "--lower and --upper; or else --time."
                )

    def _unclear_start(self) -> ValueError:
        return ValueError(
            f"{quoted(self.found['lower'].name)} may be the age at entry, or the start of an "
            "interval of failure. Give --entry and --time, or --lower and --upper, or --ignore."
        )
