"""Columns with no role: an error if one probably changes the answer, and a warning if it may."""

from collections.abc import Iterator

import numpy as np

from iwjax.io import names, values
from iwjax.io.cells import Cell, Column, as_text, is_missing, listed, quoted
from iwjax.io.layout import Layout, is_label
from iwjax.io.outcomes import codes_in, is_in_words, looks_like_censoring
from iwjax.io.rows import Rows

_SMALL_COUNT = 30  # a column of counts nearly always has one below this


def check_censoring(layout: Layout) -> None:
    """Never ignore a column that may say who survived."""
    roles = layout.roles
    for column in (column for column in layout.unused if not is_label(column)):
        name = quoted(column.name)
        if "status" not in roles and _counts_an_outcome(column, layout):
            kind = "failures" if names.is_named(column.name, "failures") else "survivors"
            reading = (
                "the failures at each time"
                if kind == "failures"
                else "the units withdrawn at each failure"
            )
            raise ValueError(
                f"{name} holds {listed(sorted(codes_in(column)))}. If it counts {reading}, "
                f"give --{kind}; "
                "if it is a code, --status and --failed; otherwise --ignore."
            )
        if len(
            counted := roles.keys() & {"failures", "survivors", "inspected"}
        ) == 1 and _may_be_counts(column):
            other = "survivors" if "failures" in counted else "failures"
            raise ValueError(
                f"{name} may count the {other}. Give --{other} if it does, "
                + "--inspected if it counts all the units that were inspected then, "
                * (counted == {"failures"} and "time" in roles)
                + "or else --ignore."
            )
        if "status" not in roles and _may_say_who_survived(column, _shows_survivors(layout)):
            raise ValueError(
                f"{name} looks like censoring. Use it with --status and --failed, or leave it "
                "out with --ignore."
                + " If it counts each outcome, give --failures and --survivors."
                * values.may_count(column)
            )


def check_units(layout: Layout) -> None:
    """Never ignore a column that gives the times of one group several units."""
    by = layout.roles.get("by")
    for column in layout.unused if "start_date" not in layout.roles else ():
        if _holds_units(column):
            found: dict[Cell, set[str]] = {}
            for row, cell in enumerate(column.cells):
                if unit := _unit_of(cell):
                    found.setdefault(by.cells[row] if by else "", set()).add(unit)
            if len(units := max(found.values(), key=len)) > 1:
                raise ValueError(
                    f"By {quoted(column.name)} the times are in {' and '.join(sorted(units))}. "
                    "Use one unit; or if that column is not about the times, --ignore it."
                )


def doubts(layout: Layout, rows: Rows) -> list[str]:
    """A sentence for each kind of column that could change the answer."""
    kinds: dict[str, list[str]] = {}
    for column in layout.unused:
        if not is_label(column) and values.filled(column):
            for doubt in _judged(column, layout, rows):
                kinds.setdefault(doubt, []).append(column.name)
    return [
        f"Not used: {listed(found)}. {doubt} --ignore silences this."
        for doubt, found in kinds.items()
    ]


def _unit_of(cell: Cell) -> str | None:
    return names.UNITS.get(as_text(cell).lower().rstrip("."))


def _holds_units(column: Column) -> bool:
    """Letters alone may be the names of machines, if they are capitals."""
    words = {as_text(cell) for cell in set(column.cells) if not is_missing(cell)}
    return all(map(_unit_of, words)) and any(len(word) > 1 or word.islower() for word in words)


def _may_be_counts(column: Column) -> bool:
    is_other = names.time_name(column.name) or any(
        names.is_named(column.name, role) for role in ("condition", "at risk")
    )
    return values.may_count(column) and not is_other and not values.is_serial(column)


def _shows_survivors(layout: Layout) -> bool:
    return "time" not in layout.roles or bool(layout.roles.keys() & {"survivors", "inspected"})


def _counts_an_outcome(column: Column, layout: Layout) -> bool:
    is_named = names.is_named(column.name, "failures") or names.is_named(column.name, "survivors")
    return is_named and values.may_count(column) and "failures" not in layout.roles


def _may_say_who_survived(column: Column, is_told: bool) -> bool:
    """`is_told` is whether the columns in use show the survivors."""
    is_named = names.status_kind(column.name) is not None
    if is_told or not values.filled(column):
        return is_named and values.has_numbers(column) and not names.time_name(column.name)
    # A failure's mode, cause or date is left empty for a survivor.
    is_of_failures = is_named or names.words(column.name).endswith(("mode", "cause"))
    codes = codes_in(column)
    is_code = is_named and values.may_count(column) and not names.time_name(column.name)
    return (
        is_code or (is_of_failures and any(map(is_missing, codes))) or looks_like_censoring(codes)
    )


def _judged(column: Column, layout: Layout, rows: Rows) -> Iterator[str]:
    roles, name = layout.roles, quoted(column.name)
    if not values.is_numeric(column):
        if "status" not in roles:
            yield from _judged_words(column, layout, rows)
        return
    time = roles.get("time")
    if "trun" in names.words(column.name):
        raise ValueError(
            f"{name} looks like truncation. Give --entry if units were seen only after that age, "
            "--limit if only failures before it were, or --ignore."
        )
    if names.is_named(column.name, "at risk") and "failures" in roles:
        if "by" not in roles and values.rough_numbers(column, 1)[0] != rows.sample.units:
            raise ValueError(
                f"{name} does not start with the {rows.sample.units:,.0f} units that the other "
                "columns count. "
                "List every survivor in a column of survivors."
            )
        return
    is_earlier = time is not None and "entry" not in roles and values.comes_before(column, time)
    if is_earlier and time is not None and _are_akin(column.name, time.name):
        raise ValueError(
            f"{name} comes before {quoted(time.name)} in every row. If it is the age at entry give "
            "--entry; if failures lie between the two, --lower and --upper; otherwise --ignore."
        )
    is_counted = any(role.startswith("count") for role in roles) or (
        _shows_survivors(layout) and "time" in roles
    )
    if names.time_name(column.name):
        yield f"If it is the time, give --time{'; if the age at entry, --entry' * is_earlier}."
    elif names.is_named(column.name, "condition"):
        if len(set(column.cells)) > 1:
            yield "All its values are pooled; to fit each, give --by."
    elif values.is_serial(column) and len(column.cells) > 3:
        return
    elif values.may_count(column) and not is_counted and not values.is_flag(column):
        if _is_likely_count(column, rows):
            raise ValueError(
                f"{name} may count the units in each row. Give --count if it does; --failures "
                "and --survivors if it counts one outcome; or else --ignore."
            )
        yield "If it counts the units in each row, give --count."
    elif "status" not in roles and values.is_code(column):
        yield "If it says who survived, give --status."
    elif len(set(column.cells)) > 1:
        yield "If it tells groups apart, give --by."


def _judged_words(column: Column, layout: Layout, rows: Rows) -> Iterator[str]:
    """An end date shows that a unit left, but not that it failed."""
    kinds = len(set(column.cells))
    has_few = 2 <= kinds <= 3 < len(column.cells)
    if has_few and not _shows_survivors(layout) and _marks_the_oldest(column, rows):
        raise ValueError(
            f"{quoted(column.name)} may say who survived. Give --status and --failed, or --ignore."
        )
    may_hide_survivors = not _shows_survivors(layout) or "end_date" in layout.roles
    has_status = any(len(code) > 1 and is_in_words({code}) for code in codes_in(column))
    if (has_few and may_hide_survivors) or (kinds > 1 and has_status):
        yield "If it says who survived, give --status."


def _marks_the_oldest(column: Column, rows: Rows) -> bool:
    """As when a test ends, and the survivors share its last time."""
    oldest = rows.source[rows.sample.lower == rows.sample.lower.max()]
    return len(oldest) > 1 and len({column.cells[row] for row in oldest}) == 1


def _are_akin(first: str, second: str) -> bool:
    """As "age in" and "age out", or "t0" and "t1"; or the first speaks of a start."""
    own, other = (set(names.words(name, whole=True).split()) for name in (first, second))
    is_numbered = first.rstrip("0123456789") == second.rstrip("0123456789") and bool(
        names.time_name(first.rstrip("0123456789"))
    )
    shares_word = len(own) == len(other) > 1 and len(own - other) == 1
    return is_numbered or (shares_word and not first.startswith("column ")) or names.is_start(first)


def _is_likely_count(column: Column, rows: Rows) -> bool:
    """Counted rows are distinct. Mostly they are sorted too, or few fail and many survive."""
    counts = values.rough_numbers(column)
    seen = rows.source < len(counts)
    lower = rows.sample.lower[seen]
    upper = rows.sample.upper[seen]
    counts = counts[rows.source[seen]]
    if names.is_named(column.name, "failures") or names.is_named(column.name, "survivors"):
        return True
    if not np.nanmin(counts, initial=np.inf) <= _SMALL_COUNT or len(set(column.cells)) == 1:
        return False
    survived = upper == np.inf
    if (
        survived.any()
        and not survived.all()
        and np.nan_to_num(counts[survived]).mean() > 3 * np.nan_to_num(counts[~survived]).mean()
    ):
        return True
    kind = np.select([survived, lower == upper, lower == 0], [1, 2, 3])
    times = np.where(survived, lower, upper)
    steps = np.concatenate([np.diff(times[kind == each]) for each in range(4)])
    is_sorted = min(np.sum(steps < 0), np.sum(steps > 0)) <= len(steps) / 5 and not np.any(
        (steps == 0) & (kind != 0).all()
    )
    is_distinct = len(set(zip(lower, upper, strict=True))) == len(lower)
    return is_sorted or (is_distinct and np.mean(counts == 1) >= 0.5 and np.nanmax(counts) > 2)
