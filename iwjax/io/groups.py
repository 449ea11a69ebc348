"""Splits a sample into groups of rows, each with a sample of its own.

Groups are usually separate populations. Failure modes are not: they compete in every unit, so for
one mode a unit that failed by another is a survivor.
"""

from collections.abc import Sequence

import jax
import numpy as np

from iwjax._core.struct import replace
from iwjax.data.sample import Sample
from iwjax.io import names
from iwjax.io.cells import Column, Table, as_text, listed, quoted
from iwjax.io.hints import reference
from iwjax.io.layout import Layout
from iwjax.io.outcomes import NO_FAILURE, STILL_WORKING, codes_in
from iwjax.io.questions import Option, Question

_MOST_MODES = 100  # each mode's sample has every row, so this limits memory


def labels_of(table: Table, columns: Sequence[Column]) -> tuple[list[str], np.ndarray]:
    """Return the distinct labels that the columns form together, and the index of each row's.

    Labels that differ only in their spaces, or as words in their letter case, are one. It is
    spelled as it first occurs.
    """
    tidy = [column.each(lambda cell: " ".join(as_text(cell).split())) for column in columns]
    found: dict[tuple[str, ...], tuple[int, str]] = {}
    places = {}
    for label in dict.fromkeys(zip(*tidy, strict=True)):
        key = tuple((part.casefold() if len(part) > 2 else part).replace(" ", "") for part in label)
        places[label] = found.setdefault(key, (len(found), ", ".join(label)))[0]
    index = [places[label] for label in zip(*tidy, strict=True)] or [0] * len(table.lines)
    return [label for _, label in found.values()], np.array(index)


def describes_failures(sample: Sample, labels: np.ndarray) -> bool:
    """Return whether there are survivors, none of which shares a label with a failure."""
    survived = sample.upper == np.inf
    return bool(survived.any() and not np.isin(labels[survived], labels[~survived]).any())


def groups_of(layout: Layout, sample: Sample, source: np.ndarray) -> tuple[dict[str, Sample], bool]:
    """Return each group's sample, and whether the groups are competing failure modes."""
    table, failed = layout.table, sample.upper < np.inf
    if failed.all() and not (layout.has("status") or layout.hints.all_failed):
        for column in layout.by:
            check_for_survivors(layout, column)
    mode = _column_of_modes(layout, sample, source)
    for column in layout.by:
        needs_label = np.isin(range(len(table.lines)), source[failed] if column is mode else source)
        is_empty = np.array(column.cells, object) == ""
        table.refuse(is_empty & needs_label, f"{quoted(column.name)} has no value.")
    labels, index = labels_of(table, layout.by)
    if mode is None:
        groups = _populations(sample, index[source])
    else:
        others = [column for column in layout.by if column is not mode]
        groups = _modes(sample, index[source], labels_of(table, others)[1][source])
    return {labels[number]: group for number, group in groups.items()}, mode is not None


def levels_of(layout: Layout, sample: Sample, source: np.ndarray) -> dict[str, Sample]:
    """Return the rows at each value of the covariates, if they take few values."""
    labels, index = labels_of(layout.table, list(layout.covariates))
    if not 0 < len(labels) <= _MOST_MODES:
        return {}
    return {labels[i]: group for i, group in _populations(sample, index[source]).items()}


def _populations(sample: Sample, index: np.ndarray) -> dict[int, Sample]:
    """Split the rows by their group's `index`, leaving out groups with no units."""
    order = np.argsort(index, kind="stable")
    members = np.split(order, np.flatnonzero(np.diff(index[order])) + 1)
    return {index[rows[0]]: _rows_at(sample, rows) for rows in members if sample.count[rows].any()}


def _modes(sample: Sample, index: np.ndarray, population: np.ndarray) -> dict[int, Sample]:
    """Return a sample for each mode, with all its population's units but only its own failures."""
    failed = (sample.upper < np.inf) & (sample.count > 0)
    if np.any(failed & (sample.lower < sample.upper)) or sample.limit is not None:
        raise ValueError("Failure modes can be fitted one by one only from exact failure times.")
    modes = np.unique(index[failed])
    if not 0 < len(modes) <= _MOST_MODES:
        raise ValueError(f"There are {len(modes):,} failure modes. Give 1 to {_MOST_MODES}.")
    groups = {}
    for own in modes:
        censored = replace(sample, upper=np.where(index == own, sample.upper, np.inf))
        groups[own] = _rows_at(censored, population == population[index == own][0])
    return groups


def check_for_survivors(layout: Layout, column: Column) -> None:
    """Ask if a label such as "none" may mark survivors, in a file where nothing else does."""
    is_named = names.role_of(column.name) != "group"
    codes = [
        c
        for c in sorted(codes_in(column))
        if STILL_WORKING.search(c) or (c in NO_FAILURE and is_named and not column.has_numbers)
    ]
    if codes:
        hints = {"status": reference(layout.table, column), "survived": tuple(codes)}
        raise Question(
            f"In {quoted(column.name)}, {listed(codes)} may mark survivors.",
            [Option("that is so", hints), Option("every unit failed", {"all_failed": True})],
        )


def _column_of_modes(layout: Layout, sample: Sample, source: np.ndarray) -> Column | None:
    """Return the column of `by` that holds failure modes, or ask if one may."""
    competing, has_survivors = layout.hints.competing, np.any(sample.upper == np.inf)
    for column in layout.by if competing is not False else ():
        role, is_of_failure = names.role_of(column.name), names.is_of_failure(column.name)
        labels = labels_of(layout.table, [column])[1][source]
        spares_survivors = describes_failures(sample, labels)
        if role == "mode" and (spares_survivors or (is_of_failure and not has_survivors)):
            return column
        # Populations are listed block by block or in turn, and modes as they happen to come.
        is_mixed = np.count_nonzero(np.diff(labels)) > labels.max()
        is_irregular = is_mixed and np.ptp(np.bincount(labels)) > 0 and not column.has_numbers
        may_be_modes = role == "mode" or (role is None and is_irregular)
        if spares_survivors or is_of_failure or (may_be_modes and not has_survivors):
            if competing:
                return column
            together = {"modes": reference(layout.table, column), "by": None}
            raise Question(
                f"{quoted(column.name)} may hold failure modes.",
                [
                    Option("every unit could have failed by each of them", {"competing": True}),
                    Option("each is a population of its own", {"competing": False}),
                    *[Option("they are modes, in one fit of the system", together)]
                    * (len(layout.by) == 1),
                ],
            )
    return layout.by[-1] if competing else None


def _rows_at(sample: Sample, rows: np.ndarray) -> Sample:
    return jax.tree.map(lambda column: column[rows], sample)
